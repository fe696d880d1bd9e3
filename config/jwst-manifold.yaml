# yaml-language-server: $schema=study.schema.json
# The servicer starts from real GEO, and thrusts only as far as the halo's stable manifold.
name: jwst-manifold

system: sun-earth

halo:
  point: L2
  branch: south
  az_km: 441422

low_thrust:
  mass_kg: 400
  thrust_n: 0.25
  exhaust_speed_km_s: 29.4198
  flight_days: 90
  start:
    # The equator is inclined to the ecliptic.
    circle: {radius_km: 42164, inclination_deg: 23.44, node_deg: 0}
  target:
    phase: 0
    coast_days: 170
