# yaml-language-server: $schema=study.schema.json
# The Genesis mission as designed for January 2001, in the real ephemeris.
name: genesis-mission

system: sun-earth

halo:
  point: L1
  branch: north
  az_km: 360000

mission:
  launch: {date: 2001-01-15 12:00, altitude_km: 200, inclination_deg: 28.5}
  lissajous: {epoch: JD 2452123.23 TDB}
  # A burn with no size_m_s is free, and is kept small.
  insertion: {date: 2001-05-03}
  burns:
    - {date: 2003-04-10}
    - {date: 2003-06-11}
  entry:
    date: 2003-08-21 12:00
    altitude_km: 125
    flight_path_deg: -7.9
    latitude_deg: 40.6
    longitude_deg: -114.0
  launch_period:
    days: 14
    month_shifts_days: [-28, 28]
    budget_m_s: 90

# With a mission, the sweep runs in the ephemeris too. This nominal is the CR3BP's, to compare with.
nominal:
  design: {parking_altitude_km: 200, max_transfer_days: 108, scouts: 500}

sweep:
  techniques: HOI
  max_maneuvers: 4
  launch_error_m_s: {start: -7, stop: 7, step: 1}
  tcm1_min_days: [1, 3, 5]
  latest_maneuver_days: 140
  budget_m_s: 150

# Only the report reads what follows. Delete it if you change the mission.
published:
  source: >-
    K. C. Howell, B. T. Barden, R. S. Wilson and M. W. Lo, "Trajectory design using a dynamical
    systems approach with application to Genesis" (1997), Tables 1 to 3
  moon_distance_km: {-28 days: 83000, nominal: 106000, +28 days: 124000}
  events:
    nominal:
      launch: [2001-01-15, 3193.82]
      insertion: [2001-05-03, 5.20]
      burn 1: [2003-03-30, 20.00]
      burn 2: [2003-06-11, 20.00]
      entry: [2003-08-21, null]
    chance 2:
      deflection: [2003-08-20, 7.59]
      perigee: [2003-08-21, 38.50]
      apogee: [2003-08-30, 28.32]
      entry: [2003-09-07, null]
    chance 3:
      deflection: [2003-09-06, 4.87]
      perigee: [2003-09-07, 0.00]
      apogee: [2003-09-15, 11.50]
      entry: [2003-09-23, null]
    -28 days:
      launch: [2000-12-18, 3194.56]
      insertion: [2001-04-05, 42.69]
      burn 1: [2003-03-02, 17.57]
      burn 2: [2003-05-04, 19.99]
      entry: [2003-07-24, null]
    +28 days:
      launch: [2001-02-12, 3193.22]
      insertion: [2001-05-31, 10.08]
      burn 1: [2003-04-27, 20.00]
      burn 2: [2003-07-08, 19.41]
      entry: [2003-09-18, null]
