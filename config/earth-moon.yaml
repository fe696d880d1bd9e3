# yaml-language-server: $schema=study.schema.json
# From low Earth orbit straight to a halo around the Earth-Moon L1 point.
name: earth-moon

system: earth-moon

halo:
  point: L1
  branch: north
  az_km: 15000

nominal:
  design:
    launch_body: primary
    parking_altitude_km: 200
    inclination_deg: 28.5
    max_transfer_days: 6

sweep:
  techniques: [HOI, MOI]
  max_maneuvers: [2, 4]
  launch_error_m_s: {start: -6, stop: 6, step: 2}
  tcm1_min_days: [0.25, 0.5, 1, 2]
  budget_m_s: 700
