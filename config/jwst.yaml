# yaml-language-server: $schema=study.schema.json
# A mission like JWST's: a Sun-Earth L2 halo of its size, and a first correction from half a day.
name: jwst

system: sun-earth

halo:
  point: L2
  branch: south
  az_km: 440000

nominal:
  design:
    parking_altitude_km: 200
    max_transfer_days: 120

sweep:
  techniques: [HOI, MOI]
  max_maneuvers: 4
  launch_error_m_s: {start: -10, stop: 10, step: 2}
  tcm1_min_days: [0.5, 1, 1.5, 2.5, 4]
  budget_m_s: 100
