# yaml-language-server: $schema=study.schema.json
# The same mission on the dates that Genesis flew, with more of the real forces.
name: genesis-august

system: sun-earth

halo:
  point: L1
  branch: north
  az_km: 360000

mission:
  forces: {planets: [venus, jupiter], j2: true, area_to_mass_m2_kg: 0.02}
  launch: {date: 2001-08-08 16:00, altitude_km: 200, inclination_deg: 28.5}
  insertion: {date: 2001-11-16}
  burns:
    - {date: 2004-04-22}
  entry:
    date: 2004-09-08 12:00
    altitude_km: 125
    flight_path_deg: -7.9
    latitude_deg: 40.6
    longitude_deg: -114.0
