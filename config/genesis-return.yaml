# yaml-language-server: $schema=study.schema.json
# The way home from a Genesis-like halo, by the two searches of the target shooting paper.
# A time unit is 58.13235 days; the paper's 1e-3 in speed is 29.78 m/s, and its 1e-4 is 14,960 km.
name: genesis-return

system:
  mu: 3.040423398444176e-6
  length_km: 149597870.7
  speed_km_s: 29.78473711
  secondary_radius_km: 6378.137

halo:
  point: L1
  branch: north
  az_km: 360000

returns:
  seed: 1
  target: {within_km: 14959.787, within_km_s: 5.956947}
  searches:
    - name: one jump
      departures: 100
      jumps:
        - {after_days: 174.397, velocity_m_s: 29.7847, samples: 3000}
      last_leg_days: 232.529
    - name: two jumps
      departures: 50
      jumps:
        - {after_days: 116.265, velocity_m_s: 29.7847, samples: 40}
        - {after_days: 116.265, velocity_m_s: 29.7847, samples: 128}
      last_leg_days: 232.529
  entry_altitude_km: 125
  connect_az_km: [200000, 360000, 500000]
