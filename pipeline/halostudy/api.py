"""Solving one case from Python, with no workflow and no files."""

from pathlib import Path

import xarray as xr

from halostudy.compute.jobs import InProcess
from halostudy.stages import halo as halo_stage
from halostudy.stages import nominal as nominal_stage
from halostudy.stages import sweep as sweep_stage
from halostudy.study.document import Document
from halostudy.study.loading import check_study
from halostudy.study.schema import Study

_last_mission: dict[str, tuple[xr.Dataset, xr.Dataset]] = {}


def solve_correction(
    study: Study,
    *,
    launch_error_m_s: float,
    tcm1_min_days: float,
    technique: str = "HOI",
    max_maneuvers: int = 4,
) -> xr.Dataset:
    """The cheapest correction of one launch error, under the limits of the study's sweep.

    It returns one cell of `sweep.zarr`, with its trajectory as `state` and its primer history as
    `primer` if it converged. The first call for a study also finds its halo and its nominal.
    """
    cell = {
        "launch_error_m_s": launch_error_m_s,
        "tcm1_min_days": tcm1_min_days,
        "techniques": technique,
        "max_maneuvers": max_maneuvers,
    }
    content = study.model_dump(mode="json", exclude_none=True)
    study = check_study(Document(Path("solve_correction"), content), {"sweep": cell})
    key = study.model_dump_json(include={"system", "halo", "manifold", "nominal"})
    if key not in _last_mission:
        halo = halo_stage.build(study)
        _last_mission.clear()
        _last_mission[key] = halo, nominal_stage.build(study, halo, InProcess())
    sweep = sweep_stage.build(study, *_last_mission[key], InProcess())
    found = sweep.squeeze(sweep_stage.CELL_DIMS)
    if not found.sizes["example"]:
        return found.drop_dims("example")
    found = found.squeeze("example").rename(example_state="state", example_primer="primer")
    return found.drop_vars([f"example_{dim}" for dim in sweep_stage.CELL_DIMS])
