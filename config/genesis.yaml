# yaml-language-server: $schema=study.schema.json
# The study of Serban et al. (2002): launch errors of a Genesis-like transfer to a Sun-Earth L1 halo.
name: genesis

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

sweep:
  techniques: [HOI, MOI]
  max_maneuvers: [2, 4]
  launch_error_m_s: {start: -7, stop: 7, step: 1}
  tcm1_min_days: [1, 2, 3, 4, 5]
  latest_maneuver_days: 140
  min_maneuver_m_s: 0.1
  budget_m_s: 150

# Only the report reads what follows. Delete it if you change the mission.
published:
  source: >-
    R. Serban, W. S. Koon, M. W. Lo, J. E. Marsden, L. R. Petzold, S. D. Ross and R. S. Wilson,
    "Halo orbit mission correction maneuvers using optimal control", Automatica 38 (2002)
  tables:
    - title: Table 1
      technique: HOI
      max_maneuvers: 2
      note: >-
        The table is headed two impulses, but most of its costs for positive errors are those of
        three, and two cannot reach them. A few other cells had not converged. Its costs also scatter
        by about 0.1 m/s: with no error, every delay should give the nominal's 13.354 m/s.
      tcm1_min_days: [1, 2, 3, 4, 5]
      cost_m_s:
        -7: [64.8086, 76.0845, 88.4296, 99.6005, 109.9305]
        -6: [54.0461, 67.0226, 77.7832, 86.8630, 95.8202]
        -5: [47.1839, 57.9451, 66.6277, 74.4544, 81.8284]
        -4: [40.2710, 48.8619, 55.8274, 62.0412, 67.9439]
        -3: [33.4476, 39.8919, 45.0290, 49.6804, 54.1350]
        -2: [26.6811, 30.9617, 34.3489, 37.3922, 40.3945]
        -1: [19.9881, 22.2715, 23.7848, 25.2468, 26.6662]
        0: [13.4831, 13.3530, 13.4606, 13.3465, 13.2919]
        1: [23.1900, 21.9242, 23.2003, 24.4154, 25.5136]
        2: [26.2928, 30.2773, 33.3203, 35.9203, 38.3337]
        3: [34.6338, 38.8496, 43.5486, 47.7200, 51.6085]
        4: [41.4230, 47.5266, 53.9557, 62.3780, 65.1411]
        5: [45.9268, 56.2245, 64.4292, 75.0188, 81.4325]
        6: [53.9004, 64.9741, 76.6978, 83.8795, 95.2313]
        7: [61.4084, 75.9169, 85.4875, 98.4197, 106.0411]
    - title: Table 2
      technique: HOI
      max_maneuvers: 4
      note: >-
        For negative errors the paper keeps two impulses, where a small third one on the last day
        saves up to 0.5 m/s. Its best-converged cells lie about 0.01 m/s below these.
      tcm1_min_days: [1, 2, 3, 4, 5]
      cost_m_s:
        -7: [61.0946, 76.0852, 88.4295, 99.3123, 109.9174]
        -6: [54.0461, 67.0212, 77.7832, 86.8994, 95.8202]
        -5: [47.1389, 57.9277, 66.6277, 74.4513, 81.8572]
        -4: [40.2710, 48.8619, 55.7984, 62.0398, 67.9438]
        -3: [33.3664, 39.8919, 45.0290, 49.6804, 54.1357]
        -2: [26.6720, 30.9617, 34.3489, 37.3911, 40.3945]
        -1: [19.9674, 22.1091, 23.7848, 25.2640, 26.6618]
        0: [13.4598, 13.2902, 13.4428, 13.2907, 13.2919]
        1: [19.8257, 21.9026, 23.2005, 24.4149, 25.4359]
        2: [26.2933, 30.2773, 33.3077, 35.9203, 38.3337]
        3: [32.8151, 38.8496, 43.5486, 47.7200, 51.6085]
        4: [39.3646, 47.5279, 53.9557, 59.7078, 65.1117]
        5: [45.9127, 56.2333, 64.4292, 71.7790, 78.7022]
        6: [52.4968, 64.9741, 74.9477, 83.8795, 92.3090]
        7: [59.0967, 73.7398, 85.4875, 95.9822, 105.8960]
    - title: Table 4
      technique: MOI
      max_maneuvers: 4
      note: >-
        The paper searches near one starting point on the far side of the halo. Here the whole
        manifold is open, so the costs are the same within its scatter, or lower.
      tcm1_min_days: [3, 4, 5]
      cost_m_s:
        -7: [87.3777, 99.3405, 109.2151]
        -6: [76.7144, 85.7667, 94.3630]
        -5: [65.9416, 73.4862, 81.1679]
        -4: [55.6387, 61.5221, 66.8668]
        -3: [45.1427, 49.1817, 53.9072]
