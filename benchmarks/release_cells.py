"""Prints the median CPU ms of an HOI cell with four impulses and with two, in either commit."""

import time
from statistics import median

from halostudy import load_study

study = load_study("config/genesis.yaml")
try:
    from halostudy.references.limits import cell_job
    from halostudy.references.subject import subject_of
    from halostudy.stages.halo import build as halo_stage
    from halostudy.stages.nominal import build as nominal_stage

    halo = halo_stage.build(study)
    job = cell_job(study, subject_of({"halo": halo, "nominal": nominal_stage.build(study, halo)}))
except ImportError:
    from halostudy.stages import halo as halo_stage
    from halostudy.stages import nominal as nominal_stage
    from halostudy.stages.sweep import cell_job

    halo = halo_stage.build(study)
    job = cell_job(study, halo, nominal_stage.build(study, halo))

job.solve(("HOI", 4, 3.5, 3.0))
for most in (4, 2):
    seconds = []
    for error in filter(None, study.sweep.launch_error_m_s):
        for delay in study.sweep.tcm1_min_days:
            began = time.process_time()
            job.solve(("HOI", most, error, delay))
            seconds.append(time.process_time() - began)
    print(1e3 * median(seconds))
