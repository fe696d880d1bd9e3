"""The periodic orbit, with its monodromy matrix and Floquet modes."""

import numpy as np
import xarray as xr

from halostudy.dynamics.cr3bp import Cr3bp
from halostudy.dynamics.system import System
from halostudy.errors import StudyError
from halostudy.orbits.family import follow_family
from halostudy.orbits.periodic import PeriodicOrbit
from halostudy.stages.labels import COMPONENT, DAY, ROTATING, Quantity, axis, state
from halostudy.stages.mission import system_attrs
from halostudy.study.schema import Study

SAMPLES = 721


def build(study: Study) -> xr.Dataset:
    system, halo = System(**study.system.model_dump()), study.halo
    family = follow_family(Cr3bp(system), halo.point, "halo")
    found, low, high = family.search(lambda orbit: orbit.az * system.length_km, halo.az_km)
    if not found:
        raise StudyError(
            f"halo.az_km = {halo.az_km:.12g}: no such orbit. Give {low:.6g} to {high:.6g}."
        )
    orbit = found[0]
    if (orbit.extreme(2) > 0.0) != (halo.branch == "north"):
        orbit = PeriodicOrbit(orbit.model, orbit.state * [1, 1, -1, 1, 1, 1], orbit.period)
    dataset = _describe(orbit).assign(
        libration_x=Quantity("1", "x of the libration point", frame=ROTATING).of(
            system.libration_x(halo.point)
        )
    )
    return dataset.assign_attrs(point=halo.point, branch=halo.branch)


def _describe(orbit: PeriodicOrbit) -> xr.Dataset:
    system = orbit.model.system
    times = np.linspace(0.0, orbit.period, SAMPLES)
    multipliers, modes = orbit.floquet
    variables = {
        "state": state("state on the orbit", "time").of(orbit.at(times)),
        "period": Quantity("1", "period (nondimensional)").of(orbit.period),
        "period_days": Quantity(DAY, "period").of(orbit.period * system.time_days),
        "jacobi": Quantity("1", "Jacobi constant, without the term mu(1 - mu)").of(orbit.jacobi),
        "az": Quantity("km", "largest |z|").of(orbit.az * system.length_km),
        "ay": Quantity("km", "largest |y|").of(orbit.ay * system.length_km),
        "periapsis_radius": Quantity("km", "least distance from the secondary's centre").of(
            orbit.nearest("secondary") * system.length_km
        ),
        "stability_index": Quantity("1", "(|m| + 1/|m|) / 2 for the largest multiplier m").of(
            orbit.stability_index
        ),
        "monodromy": Quantity("1", "transition matrix over one period", frame=ROTATING).of(
            orbit.monodromy, "component", "initial_component"
        ),
        "floquet_multiplier": Quantity("1", "eigenvalue of monodromy").of(multipliers, "mode"),
        "floquet_mode": state("eigenvector of monodromy, at time 0", "mode").of(modes.T),
    }
    coords = {
        **axis("time", times * system.time_days, DAY, "time from the far crossing of y = 0"),
        **COMPONENT,
        **axis("initial_component", COMPONENT["component"].values, "1", "state component at 0"),
        **axis("mode", np.arange(6), "1", "Floquet mode, by falling size of its multiplier"),
    }
    return xr.Dataset(variables, coords, system_attrs(system))
