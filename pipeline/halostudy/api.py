"""Solving one case from Python, with no workflow and no files."""

from pathlib import Path

import xarray as xr

from halostudy.compute.jobs import InProcess
from halostudy.stages.sweep import SWEEP
from halostudy.stages.sweep import build as sweep_stage
from halostudy.study.document import Document
from halostudy.workflow.plan import Plan
from halostudy.workflow.schema import Study, check_study

_last_stores: dict[str, dict[str, xr.Dataset]] = {}


def solve_correction(
    study: Study,
    *,
    launch_error_m_s: float,
    tcm1_min_days: float,
    technique: str | None = None,
    max_maneuvers: int = 4,
) -> xr.Dataset:
    """The cheapest correction of one launch error, under the limits of the study's sweep.

    It returns one cell of `sweep.zarr`, with its trajectory as `state` and its primer history as
    `primer` if it converged. The first call for a study also finds its reference: the
    nominal, the trajectory, or else the mission. The technique is HOI, or BOUNDED for a bare state.
    """
    is_one_state = study.value("trajectory") and not study.value("trajectory.file")
    cell = {
        "launch_error_m_s": launch_error_m_s,
        "tcm1_min_days": tcm1_min_days,
        "techniques": technique or ("BOUNDED" if is_one_state else "HOI"),
        "max_maneuvers": max_maneuvers,
    }
    content = study.model_dump(mode="json", exclude_none=True)
    study = check_study(Document(Path("solve_correction"), content), {"sweep": cell})
    key = study.model_dump_json(exclude={"sweep", "dispersion"})
    if key not in _last_stores:
        stores = _reference_stores(study)
        _last_stores.clear()
        _last_stores[key] = stores
    sweep = SWEEP.load(SWEEP.build)(study, InProcess(), **_last_stores[key])
    found = sweep.squeeze(sweep_stage.CELL_DIMS)
    if not found.sizes["example"]:
        return found.drop_dims("example")
    found = found.squeeze("example").rename(example_state="state", example_primer="primer")
    return found.drop_vars([f"example_{dim}" for dim in sweep_stage.CELL_DIMS])


def _reference_stores(study: Study) -> dict[str, xr.Dataset]:
    plan, stores = Plan(study), dict[str, xr.Dataset]()

    def built(name: str) -> xr.Dataset:
        if name not in stores:
            stage, needs = plan.stages[name], plan.needs[name]
            inputs = {source: built(source) for source in needs.inputs}
            pool = {"pool": InProcess()} if needs.fans_out else {}
            stores[name] = stage.load(stage.build)(study, **inputs, **pool)
        return stores[name]

    sweep = plan.needs["sweep" if "sweep" in plan.needs else "mission_sweep"]
    return {name: built(name) for name in sweep.inputs}
