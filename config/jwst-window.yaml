# yaml-language-server: $schema=study.schema.json
# When could JWST's ascent have flown? A year of days, over five hours. The limits are illustrative.
name: jwst-window

system: sun-earth

launch_window:
  point: L2
  dates: {start: 2021-12-01, stop: 2022-11-30}
  times_utc: {start: "10:30", stop: "15:30", step_minutes: 15}
  # JWST's perigee, found by flying its first published state backward.
  injection:
    after_minutes: 18.482
    altitude_km: 313.45
    latitude_deg: -0.8033
    longitude_deg: -2.8621
    azimuth_deg: 93.963
  forces: {j2: true}
  orbit_days: [100, 365]
  limits:
    max_ay_km: 832000
    max_az_km: 532000
    max_eclipse_minutes: 0
    min_moon_distance_km: 50000
