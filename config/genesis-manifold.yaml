# yaml-language-server: $schema=study.schema.json
# The Genesis halo, reached along its stable manifold with no insertion impulse.
name: genesis-manifold

system:
  mu: 3.03591e-6
  length_km: 1.49597927e8
  speed_km_s: 29.80567
  secondary_radius_km: 6378.137

halo:
  point: L1
  branch: north
  az_km: 479824.534

nominal:
  design:
    parking_altitude_km: 200
    # Long enough to wind to within 200 km of the halo.
    max_transfer_days: 230

sweep:
  techniques: [HOI, MOI]
  max_maneuvers: [2, 4]
  launch_error_m_s: {start: -7, stop: 7, step: 1}
  tcm1_min_days: [1, 2, 3, 4, 5]
  # As in genesis.yaml, so that the two studies compare.
  latest_maneuver_days: 140
  budget_m_s: 150
