# yaml-language-server: $schema=study.schema.json
# What the Genesis-like transfer must budget for, with the launcher's 7 m/s error in speed.
name: genesis-dispersion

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
  position_km: [1.496032475412839e8, 1.943203061350240e3, -2.479095822700627e3]
  velocity_km_s: [-4.612683390613825, 9.412034579485869, -3.479627336419212]
  insertion_days: 110.905815

dispersion:
  samples: 2048
  seed: 1
  tcm1_min_days: [0.5, 1, 1.25, 1.5, 3, 5]
  launch_error_sigma_m_s: 7
  latest_maneuver_days: 140
  budget_m_s: 150
  # More sources of error, each optional:
  # launch_pointing_sigma_deg: 0.05
  # orbit_determination: {position_sigma_km: 1, velocity_sigma_m_s: 0.01}
  # execution: {fixed_magnitude_m_s: 0.02, proportional_magnitude_percent: 1, proportional_pointing_deg: 0.5}
  # cleanup_days: [10, 30, 70]
