# yaml-language-server: $schema=study.schema.json
# A 400 kg servicer spirals from near GEO to JWST's halo. The constants and both states are those of
# Yasgur's report on low-thrust transfers to JWST (its Tables 1 and 2).
name: jwst-servicing

system:
  mu: 3.0035e-6
  length_km: 1.49598e8
  speed_km_s: 29.783
  secondary_radius_km: 6378.137

halo:
  point: L2
  branch: south
  az_km: 441422

low_thrust:
  mass_kg: 400
  thrust_n: 0.25
  exhaust_speed_km_s: 29.4198
  flight_days: [65, 80, 110, 140, 180]
  start:
    state: [0.999928426013214, -0.000273918724871, 0.000000004748913,
            0.099829171242128, -0.024990393722611, 0.000004690810464]
  target:
    lies_on: halo
    state: [1.008953576065918, 0.005202255493608, -0.000412795563371,
            0.003423789025103, 0.000391316565629, -0.005172129644120]
