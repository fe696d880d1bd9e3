# yaml-language-server: $schema=study.schema.json
# The slow way to the Gateway's orbit, as CAPSTONE went: out to where the Sun's tide does the work.
name: nrho-mission

system: earth-moon-mean
halo: {point: L2, branch: south, resonance: "9:2"}

mission:
  transfer: ballistic
  launch: {date: 2027-06-01, slip_days: 14, altitude_km: 200, inclination_deg: 28.5}
  forces: {j2: true}
  end_date: 2028-12-01

sweep:
  techniques: HOI
  max_maneuvers: 6
  min_maneuver_m_s: 0
  launch_error_m_s: [-2, 0, 2]
  tcm1_min_days: [1, 2]

# These errors are assumed. One burn a revolution, at apolune.
station_keeping:
  interval_days: 6.56235
  strategies: [crossing, lqr]
  samples: 500
  orbit_determination: {position_sigma_km: 1, velocity_sigma_m_s: 0.01}
  execution: {proportional_magnitude_percent: 1, proportional_pointing_deg: 0.5}
