"""A stored mission, or a cell of its sweep, as a CCSDS OEM."""

import json
from itertools import pairwise
from pathlib import Path as FilePath
from typing import Any

import numpy as np
import xarray as xr

from halostudy.arrays import Floats, norms, running_integral
from halostudy.dynamics.path import Path
from halostudy.errors import CONVERGED, StudyError
from halostudy.formats.oem_writer import DEGREE, oem_text
from halostudy.plan import Plan
from halostudy.stages.mission_brief import MissionSpec
from halostudy.store.datasets import open_store
from halostudy.store.files import replacing, writing
from halostudy.study.schema import Study

STATES_A_STEP = 5
"""For each step of the integrator, which keeps the interpolation's error to centimetres."""
SHORTEST_GAP_S = 5.0


def export(study: Study, target: FilePath, cell: dict[str, float]) -> None:
    """`cell` picks by the sweep's dimensions; empty, it is the mission as designed."""
    if not study.mission:
        raise StudyError("mission is missing: only a mission has the real dates that an OEM needs.")
    if cell and not study.sweep:
        raise StudyError("sweep is missing, so there is no cell to export. Add it and run again.")
    _check_replaceable(target)
    mission = _current(study, "mission")
    spec = MissionSpec.stored(study, mission)
    model, system, trajectory = spec.brief.model, spec.system, spec.trajectory
    edges = trajectory.times[[0, *mission.burn_patch.values, -1]]
    spans = [(trajectory.path, *span) for span in pairwise(edges)]
    if cell:
        legs = _corrected_legs(spec, _pick(_current(study, "mission_sweep"), cell))
        rejoined = legs[-1].end_time
        spans = [(leg, leg.times[0], leg.end_time) for leg in legs] + [
            (path, max(start, rejoined), end) for path, start, end in spans if end > rejoined
        ]
    segments = []
    for path, start, end in spans:
        times = _sample_times(path, start, end, SHORTEST_GAP_S / 86_400 / system.time_days)
        # At a burn the path gives the state that leaves, and this segment needs the one before.
        states = path.at(np.append(times[:-1], np.nextafter(end, -np.inf)))
        segments.append((model.days(times), states * system.state_units))
    with replacing(target) as draft:
        draft.write_text(oem_text(study.name, segments), encoding="ascii")


def _check_replaceable(target: FilePath) -> None:
    """A slip of the hand must not cost a study file or a folder of results."""
    with writing(target):
        if not target.exists():
            return
        if target.is_file():
            with target.open("rb") as old:
                if b"CCSDS_OEM_VERS".startswith(old.read(14)):
                    return
    raise StudyError(f"{target} exists and is not an OEM. Give another name.")


def _current(study: Study, stage: str) -> xr.Dataset:
    plan = Plan(study)
    if not (path := plan.output(stage)).exists():
        raise StudyError(f"There is no {path}. Run the study first, from this folder.")
    store = open_store(path)
    if key := _changed_key(json.loads(store.settings), plan.settings(stage)):
        raise StudyError(f"{key} has changed since {path} was made. Run the study again.")
    return store


def _changed_key(stored: Any, now: Any, key: str = "") -> str:
    """The first that differs. Keys that only a later release has are no change."""
    if isinstance(stored, dict) and isinstance(now, dict):
        parts = [(stored[name], now.get(name), f"{key}.{name}".lstrip(".")) for name in stored]
    elif isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
        parts = [(each, now[index], f"{key}[{index}]") for index, each in enumerate(stored)]
    else:
        return "" if stored == now else key
    return next(filter(None, (_changed_key(*part) for part in parts)), "")


def _pick(sweep: xr.Dataset, cell: dict[str, float]) -> xr.Dataset:
    chosen = {"technique": "HOI", "max_maneuvers": sweep.max_maneuvers.values[-1]} | cell
    for dim in sweep.cost.dims:
        if chosen.get(str(dim)) not in sweep[dim].values.tolist():
            values = ", ".join(f"{value:g}" for value in sweep[dim].values[:30])
            given = f"= {chosen[str(dim)]:g}" if dim in chosen else "is missing"
            raise StudyError(f"--{str(dim).replace('_', '-')} {given}: give one of {values}.")
    found = sweep.sel(chosen)
    if found.status != CONVERGED:
        raise StudyError(f"That cell failed: {found.reason.item()}. Choose another.")
    return found


def _corrected_legs(spec: MissionSpec, cell: xr.Dataset) -> list[Path]:
    """From launch to each maneuver, and on to the last day, where the mission takes over."""
    system, state = spec.system, spec.patches.states[0].copy()
    state[3:] *= 1.0 + cell.launch_error.item() / system.speed_m_s / norms(state[3:])
    burns = cell.dropna("maneuver", subset=["maneuver_time"])
    times = (
        np.array([0.0, *burns.maneuver_time.values, cell.latest_maneuver.item()]) / system.time_days
    )
    legs = []
    for (start, end), impulse in zip(
        pairwise(times), [np.zeros(3), *burns.delta_v.values], strict=True
    ):
        state = state + np.pad(impulse, (3, 0)) / system.speed_m_s
        if end > start:
            legs.append(spec.brief.model.coast(state, start, end))
            state = legs[-1].end_state
    return legs


def _sample_times(path: Path, start: float, end: float, shortest: float) -> Floats:
    """Spaced smoothly, as the pace of the motion asks: uneven spacing spoils interpolation."""
    steps = np.concatenate([[start], path.times[(path.times > start) & (path.times < end)], [end]])
    states = path.at(steps)
    density = norms(states[:, 3:]) / norms(states[:, :3]) + 0.05 * len(steps) / (end - start)
    progress = running_integral(density, steps)
    count = min(
        max(STATES_A_STEP * len(steps), 2 * DEGREE), max(int((end - start) / shortest), DEGREE + 1)
    )
    return np.interp(np.linspace(0.0, progress[-1], count), progress, steps)
