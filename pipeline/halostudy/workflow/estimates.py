"""What a study will take in time, memory and disk, from its size alone.

The rates are those measured for docs/performance.md, and hold to about a factor of three.
"""

import math
import os
import shutil
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import psutil

from halostudy.errors import StudyError
from halostudy.stages.dispersion.settings import DispersionSection
from halostudy.stages.sweep.settings import SweepSection
from halostudy.store.files import nearest_folder
from halostudy.study.schema import Study
from halostudy.workflow.plan import Plan

START_S, PROCESS_MB, WORKER_MB = 3.0, 300.0, 250.0
"""Of each stage, whatever its size."""
CELL_S, DATED_CELL_S = 0.008, 0.03
FEW_IMPULSES, FEW_IMPULSES_FACTOR = 2, 5.0
"""A limit this low mostly binds, and then the impulses' times are searched for."""
CASE_MB, CASE_DISK_MB = 7e-4, 5e-4
MEMORY_MARGIN, TIME_MARGIN, LEAST_MINUTES = 2.0, 4.0, 10
"""For what a rule asks of a batch system, which ends a job that takes more."""


class Work(NamedTuple):
    alone_s: float = 0.0
    shared_s: float = 0.0
    """CPU time that the workers divide among them."""
    cases: float = 0.0
    """Cells of a sweep, or what takes as much room."""


class Estimate(NamedTuple):
    seconds: float
    memory_mb: float
    """Of the stage and its workers on this machine, together."""
    disk_mb: float


def _cell_s(section: SweepSection | DispersionSection, *, is_dated: bool) -> float:
    limits = section.max_maneuvers if isinstance(section, SweepSection) else [section.max_maneuvers]
    search = fmean(FEW_IMPULSES_FACTOR if limit <= FEW_IMPULSES else 1.0 for limit in limits)
    return (DATED_CELL_S if is_dated else CELL_S) * search * (2.0 if section.cone else 1.0)


def _corrections(study: Study, name: str) -> Work:
    is_dated = bool(study.trajectory) or name.startswith("mission")
    if name.endswith("dispersion"):
        assert study.dispersion
        cases, plans = study.dispersion.cases, 1 + len(study.dispersion.cleanup_days or ())
        return Work(0.0, cases * plans * _cell_s(study.dispersion, is_dated=is_dated), cases)
    assert study.sweep
    cells, grid = study.sweep.cells, study.sweep.moi_map
    checked = 4 * min(cells, study.sensitivity.checked_cells)
    solved = {
        "sweep": cells,
        "sensitivity": checked,
        "mission_sweep": cells + checked,
        "moi_map": 4 * len(grid.t0_days or range(4)) * len(grid.ts_days or range(12)),
    }[name]
    return Work(0.0, solved * _cell_s(study.sweep, is_dated=is_dated), cells * (name != "moi_map"))


def _work(study: Study, name: str) -> Work:
    if name.endswith(("sweep", "sensitivity", "dispersion", "moi_map")):
        return _corrections(study, name)
    work = Work(1.0)
    if name == "trajectory" and study.trajectory and study.trajectory.file:
        rows = study.trajectory.file.stat().st_size / 100
        work = Work(1.0 + 2.5e-5 * rows, cases=0.4 * rows)
    elif name == "manifold":
        work = Work(0.0, 0.01 * study.manifold.phases, 150 * study.manifold.phases)
    elif name == "nominal" and study.nominal and study.nominal.design:
        work = Work(0.0, 5.0 + 0.002 * study.nominal.design.scouts)
    elif name == "returns" and study.returns:
        samples = sum(search.samples for search in study.returns.searches)
        optimised = 3 * study.returns.optimised * len(study.returns.searches)
        work = Work(0.0, 10.0 + samples / 25_000 + optimised, 100 * optimised)
    elif name == "mission":
        work = Work(20.0)
    elif name == "launch_period" and study.mission and study.mission.launch_period:
        period = study.mission.launch_period
        work = Work(0.0, (1 + len(period.month_shifts_days or ())) * (5.0 + 0.8 * period.days))
    elif name == "low_thrust" and (low := study.low_thrust):
        cells = len(low.thrust_n) * len(low.flight_days) * len(low.target.phase or [0])
        work = Work(0.0, 20.0 * cells * (1 + 2 * low.neighbours + low.limits), 1000 * cells)
    elif name == "report":
        sections = study.sweep and study.sweep.cells, study.dispersion and study.dispersion.cases
        cases = sum(each or 0 for each in sections)
        work = Work(2.0 + 4e-5 * cases, cases=cases)
    return work


def estimate(plan: Plan, name: str, cores: int) -> Estimate:
    compute, work = plan.study.compute, _work(plan.study, name)
    is_here = plan.stages[name].fans_out and not (compute.cluster or compute.scheduler_address)
    workers = compute.workers or cores
    at_once = (
        compute.cluster.jobs * compute.cluster.cores if compute.cluster else min(workers, cores)
    )
    return Estimate(
        START_S + work.alone_s + work.shared_s / at_once,
        PROCESS_MB + CASE_MB * work.cases + WORKER_MB * workers * is_here,
        CASE_DISK_MB * work.cases * (0.5 if name in ("report", "sensitivity") else 1.0)
        + (7.0 if name == "report" else 0.3),
    )


def resources(plan: Plan, name: str, cores: int) -> dict[str, int]:
    """By Snakemake's names for them."""
    seconds, memory_mb, _ = estimate(plan, name, cores)
    queue = plan.study.compute.cluster if plan.stages[name].fans_out else None
    minutes = LEAST_MINUTES + TIME_MARGIN * seconds / 60 + (queue.wait_minutes if queue else 0.0)
    return {"mem_mb": math.ceil(MEMORY_MARGIN * memory_mb), "runtime": math.ceil(minutes)}


def whole(plan: Plan, names: list[str], cores: int) -> Estimate:
    """Of these stages, one after another."""
    each = [estimate(plan, name, cores) for name in names]
    return Estimate(
        sum(one.seconds for one in each),
        max((one.memory_mb for one in each), default=0.0),
        sum(one.disk_mb for one in each),
    )


def described(total: Estimate, cores: int) -> str:
    unit, size = next(
        pair
        for pair in [("hours", 3600), ("minutes", 60), ("seconds", 0)]
        if total.seconds >= 2 * pair[1]
    )
    return (
        f"It should take about {float(f'{total.seconds / max(size, 1):.2g}'):,.0f} {unit} on "
        f"{cores} core{'s' * (cores > 1)}, {_size(total.memory_mb)} of memory and "
        f"{_size(total.disk_mb)} of disk."
    )


def _size(megabytes: float) -> str:
    return f"{megabytes / 1000:,.1f} GB" if megabytes >= 1000 else f"{megabytes:.0f} MB"


def check_room(folder: Path, needed_mb: float) -> None:
    free_mb = shutil.disk_usage(nearest_folder(folder)).free / 1e6
    if free_mb < needed_mb:
        raise StudyError(
            f"The disk of {folder.resolve()} has {free_mb:.1f} MB free, and this needs about "
            f"{_size(needed_mb)}. Free some space, or use another folder. Nothing stored has "
            "changed."
        )


def check_memory(needed_mb: float) -> None:
    limit = Path("/sys/fs/cgroup/memory.max")  # A container or a batch job may have less.
    text = limit.read_text().strip() if os.access(limit, os.R_OK) else ""
    own_mb = min(psutil.virtual_memory().total, int(text) if text.isdigit() else math.inf) / 1e6
    if own_mb < needed_mb:
        raise StudyError(
            f"This machine has {_size(own_mb)} of memory, and the study needs about "
            f"{_size(needed_mb)}. Lower compute.workers, or use fewer cells or samples."
        )
