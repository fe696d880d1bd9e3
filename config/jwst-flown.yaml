# yaml-language-server: $schema=study.schema.json
# JWST from its real state 2.7 hours after liftoff (NASA/JPL Horizons). It cannot thrust toward the
# Sun, so it was launched slow on purpose. Which bias gives the least dV99?
name: jwst-flown

system: sun-earth

trajectory:
  launch_date: 2021-12-25 12:20
  # For your own flight, give `file: flight.oem` in place of the state.
  state:
    date: JD 2459574.125 TDB
    position_km: [24677.3836104308, 36441.90100282979, -1760.6517210559307]
    velocity_km_s: [0.7760851402863732, 4.089082166809601, -0.05253766861284317]
  # Errors and biases are changes to the speed flown at perigee.
  error_at: perigee
  forces: {planets: [venus, mars, jupiter, saturn], j2: true, area_to_mass_m2_kg: 0.048}

sweep:
  techniques: BOUNDED
  max_maneuvers: 2
  launch_error_m_s: {start: -4, stop: 8, step: 1}
  tcm1_min_days: [0.5, 1, 2]
  cone: {axis: anti-sun, half_angle_deg: 90}

dispersion:
  samples: 512
  seed: 1
  tcm1_min_days: 0.54  # As flown.
  launch_error_sigma_m_s: 1.5  # An assumption, not the launcher's figure.
  launch_bias_m_s: [0, 1.5, 2, 2.5, 3, 4]
