"""The periodic orbit, with its monodromy matrix, its Floquet modes and its family."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from halostudy.dynamics.cr3bp import Cr3bp
from halostudy.dynamics.system import System
from halostudy.errors import StudyError
from halostudy.orbits.family import Family, follow_family
from halostudy.orbits.periodic import PeriodicOrbit
from halostudy.stages.fit import fit_track
from halostudy.stages.labels import COMPONENT, DAY, ROTATING, Quantity, axis, state
from halostudy.stages.specs import system_attrs
from halostudy.study.orbit import SIZES, HaloSection
from halostudy.study.schema import Study

SAMPLES = 721

MEASURES: dict[str, tuple[Quantity, Callable[[PeriodicOrbit], float]]] = {
    "period_days": (Quantity(DAY, "period"), lambda o: o.period * o.model.system.time_days),
    "jacobi": (Quantity("1", "Jacobi constant, without the term mu(1 - mu)"), lambda o: o.jacobi),
    "az": (Quantity("km", "largest |z|"), lambda o: o.az * o.model.system.length_km),
    "ay": (Quantity("km", "largest |y|"), lambda o: o.ay * o.model.system.length_km),
    "periapsis_radius": (
        Quantity("km", "least distance from the secondary's centre"),
        lambda o: o.nearest("secondary") * o.model.system.length_km,
    ),
    "stability_index": (
        Quantity("1", "(|m| + 1/|m|) / 2 for the largest Floquet multiplier m"),
        lambda o: o.stability_index,
    ),
}


def build(study: Study) -> xr.Dataset:
    assert study.halo
    model, halo = Cr3bp(System(**study.system.model_dump())), study.halo
    if halo.fit:
        point, family, orbit, fitted = fit_track(model, halo)
    else:
        assert halo.point
        point, family, fitted = halo.point, follow_family(model, halo.point, halo.family), {}
        orbit = choose(family, halo)
    is_south = orbit.extreme(2) < 0.0
    members = [member.orbit for member in family.members]
    members = [each.mirrored() if each.state[2] * orbit.state[2] < 0 else each for each in members]
    dataset = _describe(orbit, members).assign(fitted)
    dataset["libration_x"] = Quantity("1", "x of the libration point", frame=ROTATING).of(
        model.system.libration_x(point)
    )
    branch = "planar" if halo.family == "lyapunov" else "south" if is_south else "north"
    return dataset.assign_attrs(
        point=point, family=halo.family, branch=branch, family_end=family.end
    )


def choose(family: Family, halo: HaloSection) -> PeriodicOrbit:
    key, value = next((key, getattr(halo, key)) for key in SIZES if getattr(halo, key) is not None)
    found, low, high = family.search(MEASURES[key.removesuffix("_km")][1], value)
    if not found:
        raise StudyError(
            f"halo.{key} = {value:.12g}: no {halo.point} {halo.family} orbit has this. Give "
            f"{low:.10g} to {high:.10g}; the family ends where {family.end}."
        )
    if halo.member > len(found):
        period = MEASURES["period_days"][1]
        listing = ", ".join(f"{n} (period {period(o):.6g} days)" for n, o in enumerate(found, 1))
        raise StudyError(
            f"halo.member = {halo.member}: fewer orbits have {key} = {value:.12g}. Use {listing}."
        )
    orbit = found[halo.member - 1]
    return orbit.mirrored() if (orbit.extreme(2) < 0.0) != (halo.branch == "south") else orbit


def _describe(orbit: PeriodicOrbit, members: list[PeriodicOrbit]) -> xr.Dataset:
    system = orbit.model.system
    times = np.linspace(0.0, orbit.period, SAMPLES)
    multipliers, modes = orbit.floquet
    variables = {
        "state": state("state on the orbit", "time").of(orbit.at(times)),
        "period": Quantity("1", "period (nondimensional)").of(orbit.period),
        "monodromy": Quantity("1", "transition matrix over one period", frame=ROTATING).of(
            orbit.monodromy, "component", "initial_component"
        ),
        "floquet_multiplier": Quantity("1", "eigenvalue of monodromy").of(multipliers, "mode"),
        "floquet_mode": state("eigenvector of monodromy, at time 0", "mode").of(modes.T),
        "family_state": state("state at time 0", "member").of([each.state for each in members]),
        "family_path": state("states around the orbit", "member", "sample").of(
            [_outline(each) for each in members]
        ),
    }
    for name, (quantity, measure) in MEASURES.items():
        variables[name] = quantity.of(measure(orbit))
        variables[f"family_{name}"] = quantity.of([measure(each) for each in members], "member")
    coords = {
        **axis("time", times * system.time_days, DAY, "time from the far crossing of y = 0"),
        **COMPONENT,
        **axis("initial_component", COMPONENT["component"].values, "1", "state component at 0"),
        **axis("mode", np.arange(6), "1", "Floquet mode, by falling size of its multiplier"),
        **axis("member", np.arange(len(members)), "1", "orbit of the family, from its start"),
    }
    return xr.Dataset(variables, coords, system_attrs(system))


def _outline(orbit: PeriodicOrbit) -> np.ndarray:
    half = orbit.half.even_times(61)
    return orbit.at(np.concatenate([half, orbit.period - half[-2::-1]]))
