"""The launch-error sweep and its sensitivities in the ephemeris, about the designed mission."""

import xarray as xr

from halostudy.compute.jobs import Fanning
from halostudy.errors import StudyError
from halostudy.stages import sensitivity, sweep
from halostudy.stages.cells import CellJob
from halostudy.stages.labels import ICRF, ROTATING
from halostudy.stages.mission_brief import MissionSpec
from halostudy.study.schema import Study


def build(study: Study, halo: xr.Dataset, mission: xr.Dataset, pool: Fanning) -> xr.Dataset:
    """HOI alone: the target is the mission's own state on the last day."""
    assert study.sweep
    spec = MissionSpec.stored(study, mission)
    insertion_days, *later_days = (burn.time * spec.system.time_days for burn in spec.brief.burns)
    latest_days = sweep.last_day(study, "sweep", insertion_days + float(halo.period_days) / 6)
    end_days = min([*later_days, float(mission.patch_time[-1])])
    if latest_days >= end_days:
        raise StudyError(
            f"sweep.latest_maneuver_days = {latest_days:g}: the mission's next event is on day "
            f"{end_days:.0f}. Give an earlier day."
        )
    job = CellJob(sweep.solver_spec(study, halo, spec, study.sweep), latest_days)
    costs = sweep.solve(
        job, study.sweep.model_copy(update={"techniques": ("HOI",)}), pool, "mission_sweep"
    )
    slopes = sensitivity.solve(job, costs, study.sensitivity, pool, "mission_sensitivity")
    dataset = costs.assign(slopes.data_vars)
    for variable in dataset.variables.values():
        if variable.attrs.get("frame") == ROTATING:
            variable.attrs["frame"] = ICRF
    return dataset
