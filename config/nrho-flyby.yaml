# yaml-language-server: $schema=study.schema.json
# The quick way to the Gateway's orbit: six days, with a burn 100 km over the Moon.
name: nrho-flyby

system: earth-moon-mean
halo: {point: L2, branch: south, resonance: "9:2"}

nominal:
  design:
    parking_altitude_km: 200
    max_transfer_days: 10
    flyby: {min_altitude_km: 100}

sweep:
  techniques: HOI
  max_maneuvers: 6
  launch_error_m_s: [-3, -1, 0, 1, 3]
  tcm1_min_days: [0.25, 0.5, 1]

dispersion:
  samples: 128
  tcm1_min_days: 0.5
  launch_error_sigma_m_s: 1
  launch_pointing_sigma_deg: 0.01
