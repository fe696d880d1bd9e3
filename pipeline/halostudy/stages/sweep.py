"""The cheapest correction in every cell of launch error and delay."""

import itertools
import math

import numpy as np
import xarray as xr

from halostudy.compute.jobs import Fanning
from halostudy.corrections.cone import Cone
from halostudy.corrections.methods import MOST_BURNS
from halostudy.errors import CONVERGED, StudyError
from halostudy.stages.cells import CellJob, ReferenceSpec, SolverSpec
from halostudy.stages.labels import (
    AXIS,
    COMPONENT,
    DAY,
    ROTATING,
    Quantity,
    axis,
    grid_cases,
    grid_dataset,
    state,
)
from halostudy.stages.manifold import libration_distance_km, offset_km
from halostudy.stages.specs import NominalSpec, system_attrs
from halostudy.study.schema import Study
from halostudy.study.sweep import CorrectionSection, SweepSection

CELL_DIMS = ("technique", "max_maneuvers", "launch_error", "tcm1_min")
TOLERANCE_KM = 0.5
EXAMPLE_SAMPLES = 400

QUANTITIES = {
    "cost": Quantity("m/s", "total size of the impulses"),
    "n_maneuvers": Quantity("1", "number of impulses; -1 where the cell failed"),
    "maneuver_time": Quantity(DAY, "time of the impulse from launch", ("maneuver",)),
    "delta_v": Quantity("m/s", "impulse", ("maneuver", "axis"), ROTATING),
    "insertion_time": Quantity(DAY, "time from launch to arrival on the halo"),
    "primer_max": Quantity("1", "largest size of the primer vector; 1 if no impulse would help"),
    "optimal": Quantity("1", "false where the cost is only an upper bound, or the cell failed"),
    "miss": Quantity("km", "distance from the target after the last impulse"),
    "multiplier_launch_error": Quantity("(m/s)/(m/s)", "Lagrange multiplier of the launch error"),
    "multiplier_tcm1_min": Quantity("(m/s)/day", "Lagrange multiplier of the delay bound"),
    "multiplier_latest_maneuver": Quantity("(m/s)/day", "Lagrange multiplier of the last day"),
    "multiplier_rendezvous": state("Lagrange multiplier of the rendezvous on the last day"),
}


def solver_spec(
    study: Study, halo: xr.Dataset, nominal: ReferenceSpec, section: CorrectionSection
) -> SolverSpec:
    given = section.cone
    cone = Cone(given.axis, math.radians(given.half_angle_deg)) if given else None
    return SolverSpec(
        nominal=nominal,
        point=halo.attrs["point"],
        method=section.method,
        min_maneuver_m_s=section.min_maneuver_m_s,
        offset_km=offset_km(study, halo),
        tolerance_km=min(TOLERANCE_KM, 1e-6 * libration_distance_km(halo)),
        cone=cone,
        later_days=section.later_maneuver_days,
    )


def cell_job(study: Study, halo: xr.Dataset, nominal: xr.Dataset, name: str = "sweep") -> CellJob:
    """With the limits that the section of that name sets."""
    solver = solver_spec(study, halo, NominalSpec.stored(halo, nominal), getattr(study, name))
    return CellJob(
        solver, last_day(study, name, float(nominal.insertion_time + halo.period_days / 6))
    )


def last_day(study: Study, name: str, default_days: float) -> float:
    section = getattr(study, name)
    later_days = section.later_maneuver_days or ()
    latest_days = section.latest_maneuver_days or max([default_days, *later_days])
    for key in ("tcm1_min_days", "cleanup_days"):
        if (days := max(getattr(section, key, None) or [0.0])) >= latest_days:
            raise StudyError(
                f"{name}.{key} = {days:g}: this is not before the last day, {latest_days:.1f}. "
                f"Shorten it, or set {name}.latest_maneuver_days."
            )
    return latest_days


def build(study: Study, halo: xr.Dataset, nominal: xr.Dataset, pool: Fanning) -> xr.Dataset:
    assert study.sweep
    return solve(cell_job(study, halo, nominal), study.sweep, pool, "sweep")


def solve(job: CellJob, sweep: SweepSection, pool: Fanning, label: str) -> xr.Dataset:
    axes = {
        **axis("technique", sweep.techniques, "1", "HOI: onto the halo; MOI: onto its manifold"),
        **axis("max_maneuvers", sweep.max_maneuvers, "1", "most impulses, insertion included"),
        **axis("launch_error", sweep.launch_error_m_s, "m/s", "error in launch speed"),
        **axis("tcm1_min", sweep.tcm1_min_days, DAY, "earliest first correction"),
    }
    columns = pool.fan_out(job, grid_cases(axes), label)
    columns["n_maneuvers"] = np.nan_to_num(columns["n_maneuvers"], nan=-1).astype(int)
    columns["optimal"] = columns["optimal"] == 1.0
    width = min(sweep.max_maneuvers[-1], MOST_BURNS)
    dataset = grid_dataset(axes, columns, QUANTITIES).isel(maneuver=slice(width))
    dataset = dataset.assign_coords(
        axis("maneuver", np.arange(width), "1", "impulse, in order of time") | AXIS | COMPONENT
    )
    dataset["latest_maneuver"] = Quantity(DAY, "no impulse falls later").of(job.latest_days)
    dataset = dataset.merge(_examples(job, dataset), compat="override", join="exact")
    return dataset.assign_attrs(system_attrs(job.solver.nominal.system), method=sweep.method)


def _examples(job: CellJob, sweep: xr.Dataset) -> xr.Dataset:
    """Whole trajectories and primer histories of a few cells: the extreme errors, at mid-delay."""
    system = job.solver.nominal.system
    most, errors, delays = (sweep[dim].values.tolist() for dim in CELL_DIMS[1:])
    chosen = itertools.product(
        sweep.technique.values.tolist(),
        sorted({most[0], most[-1]}),
        sorted({errors[0], errors[-1]}),
        [delays[len(delays) // 2]],
    )
    cells = [cell for cell in chosen if sweep.status.loc[cell] == CONVERGED]
    days = job.latest_days * np.linspace(0.0, 1.0, EXAMPLE_SAMPLES) ** 2  # Dense near launch.
    times = days / system.time_days
    found = [job.correct(cell) for cell in cells]
    variables = {
        f"example_{dim}": xr.Variable(
            "example", np.array([cell[index] for cell in cells], sweep[dim].dtype), sweep[dim].attrs
        )
        for index, dim in enumerate(CELL_DIMS)
    }
    variables["example_state"] = state("corrected trajectory", "example", "time").of(
        np.reshape([each.states(times) for each in found], (-1, len(times), 6))
    )
    variables["example_primer"] = Quantity("1", "size of the primer vector").of(
        np.reshape([each.primer(times) for each in found], (-1, len(times))), "example", "time"
    )
    return xr.Dataset(variables, axis("time", days, DAY, "time from launch"))
