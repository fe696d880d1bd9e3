"""The sections on the orbit, its manifolds and the transfers."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from halostudy.common.arrays import Floats, norms
from halostudy.errors import CONVERGED
from halostudy.report.blocks import Section, Table, Text, counted, dataset_sheet, number
from halostudy.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, spread
from halostudy.report.views import Curve, at_times, landmarks, positions, projections, scene

FRAME = "The frame rotates with the primaries and is centred here on the secondary."
MANIFOLD_LINES = 16
MANIFOLD_REACH = 1.9
"""Manifolds are drawn until they are this many times as far from the secondary as the orbit."""


def orbit_name(halo: xr.Dataset) -> str:
    if halo.attrs["family"] == "lyapunov":
        return f"planar {halo.attrs['point']} Lyapunov orbit"
    return f"{halo.attrs['branch']}ern {halo.attrs['point']} halo orbit"


def state_columns(states: xr.DataArray) -> dict[str, xr.DataArray]:
    return {str(name): states.sel(component=name) for name in states.component.values}


def orbit_section(halo: xr.Dataset, manifold: xr.Dataset) -> Section:
    largest = complex(halo.floquet_multiplier[0])
    facts = [
        ("Largest |z|, Az", f"{number(halo.az.item())} km"),
        ("Largest |y|, Ay", f"{number(halo.ay.item())} km"),
        ("Period", f"{number(halo.period_days.item(), 3)} days"),
        ("Jacobi constant", number(halo.jacobi.item(), 10)),
        ("Stability index", number(halo.stability_index.item(), 3)),
        ("Largest Floquet multiplier, in size", number(abs(largest), 3)),
        ("Least distance from the secondary", f"{number(halo.periapsis_radius.item(), 0)} km"),
    ]
    if (manifold.status == CONVERGED).any():
        curves = _manifold_curves(halo, manifold)
        caption = (
            f"The orbit and its manifolds, seeded {manifold.offset.item():,.4g} km from it on both "
            f"sides. {manifold.impact.sum().item()} of {manifold.impact.size} trajectories hit a "
            "body."
        )
    else:
        curves, caption = [], "The orbit."
    curves += landmarks(halo, curves)
    per_seed = ["impact", "impact_time", "periapsis_time", "periapsis_radius", "status"]
    return Section(
        "Orbit and manifolds",
        [
            Table(f"The {orbit_name(halo)}.", ["Quantity", "Value"], facts),
            projections("orbit", f"{caption} {FRAME}", curves),
            scene(
                "orbit_3d",
                "The same in 3D. Drag to turn it; click a legend entry to hide it.",
                curves,
            ),
        ],
        sheets={
            "halo": dataset_sheet(halo, ["time"], **state_columns(halo.state)),
            "manifold": dataset_sheet(manifold, per_seed),
        },
    )


def _manifold_curves(halo: xr.Dataset, manifold: xr.Dataset) -> list[Curve]:
    reach = MANIFOLD_REACH * norms(positions(halo, halo.state)).max()
    shown = manifold.state.sel(phase=spread(manifold.phase.values, MANIFOLD_LINES))
    curves = []
    for kind, colour in [("stable", GREEN), ("unstable", RED)]:
        points = positions(halo, shown.sel(kind=kind))
        distances = norms(points)
        # Cut each line at its first pass of the secondary, which its samples are too coarse for.
        passed = (
            shown.time.values
            > manifold.periapsis_time.sel(kind=kind, phase=shown.phase).values[..., None]
        )
        points[np.logical_or.accumulate(distances > reach, axis=-1) | passed] = np.nan
        curves.append(Curve(f"{kind.capitalize()} manifold", points, colour, 0.45))
    return curves


def transfer_section(halo: xr.Dataset, nominal: xr.Dataset) -> Section:
    cost = nominal.insertion_cost.item()
    joins = f"joins it for {number(cost, 3)} m/s" if cost else "winds onto it with no impulse"
    ending = "" if "warnings" in nominal.attrs else f", and {joins}"
    text = f"The nominal leaves from an altitude of {number(nominal.launch_altitude.item())} km. "
    if "aimed_state" in nominal:
        text += "Its coast misses the orbit, so a launch beside it is shown, which comes near. "
    text += (
        f"After {number(nominal.insertion_time.item(), 2)} days it passes "
        f"{nominal.insertion_miss.item():,.3f} km from the orbit"
        f"{ending}. {nominal.attrs.get('note', '')}"
    )
    curves = [Curve("Nominal", positions(halo, nominal.state), BLUE, 1.8)]
    curves += landmarks(halo, curves)
    return Section(
        "Transfers",
        [
            Text(text.strip()),
            projections("transfers", f"The nominal transfer. {FRAME}", curves),
            scene("transfers_3d", "The same in 3D.", curves),
        ],
        sheets={"nominal": dataset_sheet(nominal, ["time"], **state_columns(nominal.state))},
    )


def corrected_section(sweep: xr.Dataset, stores: Mapping[str, xr.Dataset]) -> Section:
    reference = stores[sweep.reference]
    if sweep.reference == "nominal":
        path, setting = positions(sweep, reference.state), stores["halo"]
    else:
        days = reference.get("path_time")
        days = reference.path_epoch - reference.epoch[0] if days is None else days
        path, setting = positions(sweep, reference.path[days <= sweep.latest_maneuver]), sweep
    curves = [Curve("Reference", path, BLUE, 1.8), *_corrected_curves(sweep)]
    delay = counted(sweep.example_tcm1_min[0].item(), "day")
    caption = f"Corrections of the extreme launch errors after {delay}, up to the last day. {FRAME}"
    curves += landmarks(setting, curves)
    return Section(
        "Corrected paths",
        [
            projections("corrected", caption, curves),
            scene("corrected_3d", "The same in 3D.", curves),
        ],
    )


def example_cell(sweep: xr.Dataset, index: int) -> xr.Dataset:
    """One of the sweep's examples, with the results of its cell."""
    example = sweep.isel(example=index)
    return example.sel({dim: example[f"example_{dim}"].item() for dim in sweep.cost.dims})


def _corrected_curves(sweep: xr.Dataset) -> list[Curve]:
    freest = np.flatnonzero(sweep.example_max_maneuvers == sweep.example_max_maneuvers.max())
    curves, burns = [], list[Floats]()
    for index, colour in zip(
        freest.tolist(), [ORANGE, PURPLE, SKY, GREEN, GREY, INK], strict=False
    ):
        cell = example_cell(sweep, index)
        points = positions(sweep, cell.get("example_path", cell.example_state))
        label = f"{cell.technique.item()}, {cell.launch_error.item():+g} m/s"
        curves.append(Curve(label, points, colour, 1.0))
        days = cell.maneuver_time.dropna("maneuver")
        burns.append(at_times(points, cell.time, days))
    return [*curves, Curve("Impulses", np.vstack(burns), RED, marker=".")]
