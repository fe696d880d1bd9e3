# yaml-language-server: $schema=study.schema.json
# From GTO to an Earth-Moon L1 halo: the benchmark of Zhang, Topputo, Bernelli-Zazzera and Zhao (2015).
name: gto-spiral

system:
  mu: 1.21506683e-2
  length_km: 384405
  speed_km_s: 1.02323281
  secondary_radius_km: 1737.4
  primary_radius_km: 6378.1

low_thrust:
  mass_kg: 1500
  isp_s: 3000
  thrust_n: 2
  flight_days: 37.9
  start: {state: [-0.019488511458668, -0.016033479812051, 0, 8.918881923678198, -4.081793688818725, 0]}
  target: {state: [0.823385182067467, 0, -0.022277556273235, 0, 0.134184170262437, 0]}
