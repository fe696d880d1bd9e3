# yaml-language-server: $schema=study.schema.json
# Which Sun-Earth L2 halo, and how long a transfer? Insertion and dV99 for 30 variants.
name: halo-trade

system: sun-earth

halo:
  point: L2
  branch: south
  az_km: 400000

nominal:
  design:
    parking_altitude_km: 200
    max_transfer_days: 120

dispersion:
  samples: 256
  seed: 1
  tcm1_min_days: 1
  launch_error_sigma_m_s: 3
  budget_m_s: 100

trade:
  halo.az_km: {start: 100000, stop: 600000, step: 100000}
  nominal.design.max_transfer_days: {start: 60, stop: 120, step: 15}
