# yaml-language-server: $schema=study.schema.json
# A one-way mission like IMAP's plan for April 2025: five years on a small Lissajous orbit about L1.
name: imap

system: sun-earth

mission:
  point: L1
  forces: {j2: true}
  launch: {date: 2025-04-29 20:59, altitude_km: 180, inclination_deg: 28.3}
  # With no date, the insertion falls where it is cheapest.
  lissajous:
    ay_km: 250000
    az_km: 100000
    # Radio links fail near the Sun. In place of this, phase_deg sets the phase outright.
    avoid_sun_deg: 2.5
  end_date: 2030-04-29
  launch_period: {days: 3, budget_m_s: 180}

sweep:
  techniques: HOI
  launch_error_m_s: {start: -6, stop: 6, step: 2}
  tcm1_min_days: [1, 2, 3]
  budget_m_s: 300

dispersion:
  samples: 256
  tcm1_min_days: [1, 2]
  launch_error_sigma_m_s: 2

# These errors are assumed, as is the spacecraft.
station_keeping:
  years: 4.5
  interval_days: [21, 42, 63, 91]
  orbit_determination: {position_sigma_km: 10, velocity_sigma_m_s: 0.01}
  execution: {proportional_magnitude_percent: 2, proportional_pointing_deg: 1}
  solar_pressure: {area_to_mass_m2_kg: 0.01, sigma_percent: 5}
  missed_burn_percent: 1

budget:
  margin_percent: 10
  dry_mass_kg: 750
  isp_s: 220
  propellant_kg: 100
