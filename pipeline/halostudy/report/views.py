"""Trajectories in three projections and in 3D, around the secondary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from halostudy.common.arrays import Floats
from halostudy.references.specs import stored_system
from halostudy.report.blocks import (
    Picture,
    Scene,
)
from halostudy.report.drawing import (
    GREY,
    INK,
    legend_below,
    panels,
    picture,
)

KM_PER_UNIT = 1000.0
UNIT = "1000 km"
SCENE_DIAGONAL = 2.0
CAMERA = {"eye": {"x": 0.9, "y": -2.0, "z": 0.9}, "center": {"x": 0.0, "y": 0.0, "z": -0.2}}
FRAME = "The frame rotates with the primaries and is centred here on the secondary."


@dataclass(frozen=True)
class Curve:
    label: str
    points: Floats
    """In `UNIT` from the secondary, (..., n, 3); each leading index is a line of its own."""
    colour: str
    width: float = 1.4
    marker: str | None = None
    """Draw only the points, with this matplotlib marker."""

    @property
    def joined(self) -> Floats:
        lines = self.points.reshape(-1, *self.points.shape[-2:])
        return np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)


def positions(store: xr.Dataset, states: Any) -> Floats:
    """From nondimensional barycentric states, in a store's system, to the points of a `Curve`."""
    from_secondary = np.asarray(states)[..., :3] - [1.0 - store.attrs["mu"], 0.0, 0.0]
    points: Floats = from_secondary * store.attrs["length_km"] / KM_PER_UNIT
    return points


def at_times(points: Floats, times: Any, wanted: Any) -> Floats:
    """Places on a curve whose points are at these times."""
    return np.column_stack([np.interp(wanted, times, values) for values in points.T])


def landmarks(store: xr.Dataset, curves: Sequence[Curve]) -> list[Curve]:
    """The store's orbit and libration point, if it has them, and the bodies that are in view."""
    primary, marks = positions(store, [[-store.attrs["mu"], 0.0, 0.0]]), []
    if "period" in store:
        marks.append(Curve("Orbit", positions(store, store.state), INK, 1.8))
    if point := store.attrs.get("point"):
        place = positions(store, [[stored_system(store).libration_x(point), 0.0, 0.0]])
        marks.append(Curve(point, place, INK, marker="+"))
    marks.append(Curve("Secondary", np.zeros((1, 3)), GREY, marker="o"))
    if any((curve.points[..., 0] < 0.8 * primary[0, 0]).any() for curve in curves):
        marks.append(Curve("Primary", primary, INK, marker="o"))
    return marks


def _box(curves: Sequence[Curve]) -> tuple[Floats, Floats]:
    """The middle and the sides of one that holds the curves, and is not too flat to label."""
    everything = np.vstack([curve.joined for curve in curves])
    low, high = np.nanmin(everything, axis=0), np.nanmax(everything, axis=0)
    return (low + high) / 2, 1.1 * np.maximum(high - low, 0.45 * (high - low).max())


def projections(name: str, caption: str, curves: Sequence[Curve]) -> Picture:
    """All three to one scale."""
    middle, spans = _box(curves)
    planes = [(0, 1), (0, 2), (1, 2)]
    widths = [spans[across] for across, _ in planes]
    tallest = spans[1:].max()
    height_inches = min(7.7 * tallest / sum(widths), 5.0) + 1.2 + 0.25 * -(-len(curves) // 4)
    figure, axes = panels(1, 3, height_inches, width_ratios=widths)
    for panel, (across, up) in zip(axes, planes, strict=True):
        for curve in curves:
            style = {"marker": curve.marker, "ls": ""} if curve.marker else {"lw": curve.width}
            panel.plot(
                *curve.joined[:, [across, up]].T, color=curve.colour, label=curve.label, **style
            )
        panel.set(
            xlim=middle[across] + spans[across] * np.array([-0.5, 0.5]),
            ylim=middle[up] + tallest * np.array([-0.5, 0.5]),
            xlabel=f"{'xyz'[across]} ({UNIT})",
            ylabel=f"{'xyz'[up]} ({UNIT})",
            aspect="equal",
        )
        panel.xaxis.set_major_locator(MaxNLocator(max(2, round(11 * spans[across] / sum(widths)))))
    legend_below(figure, 4)
    return picture(figure, name, caption)


def scene(name: str, caption: str, curves: Sequence[Curve]) -> Scene:
    traces = []
    for curve in curves:
        rounded = np.where(np.isnan(curve.joined), None, curve.joined.round(3))  # type: ignore[call-overload]
        traces.append(
            {
                "type": "scatter3d",
                "name": curve.label,
                "mode": "markers" if curve.marker else "lines",
                "line": {"color": curve.colour, "width": 2.2 * curve.width},
                "marker": {"color": curve.colour, "size": 2.5 if curve.marker == "+" else 4},
                **dict(zip("xyz", rounded.T.tolist(), strict=True)),
            }
        )
    # To one scale, in a box that fits the view however long the curves are.
    middle, spans = _box(curves)
    view: dict[str, Any] = {
        f"{axis}axis": {
            "title": {"text": f"{axis} ({UNIT})"},
            "nticks": 5,
            "range": [at - span / 2, at + span / 2],
        }
        for axis, at, span in zip("xyz", middle.tolist(), spans.tolist(), strict=True)
    }
    sides = dict(zip("xyz", (SCENE_DIAGONAL * spans / np.linalg.norm(spans)).tolist(), strict=True))
    layout = {
        "scene": view | {"aspectmode": "manual", "aspectratio": sides, "camera": CAMERA},
        "margin": {"l": 0, "r": 0, "t": 0, "b": 0},
        "legend": {"orientation": "h", "y": 0},
    }
    return Scene(name, caption, traces, layout)


def orbit_name(halo: xr.Dataset) -> str:
    if halo.attrs["family"] == "lyapunov":
        return f"planar {halo.attrs['point']} Lyapunov orbit"
    return f"{halo.attrs['branch']}ern {halo.attrs['point']} halo orbit"


def state_columns(states: xr.DataArray) -> dict[str, xr.DataArray]:
    return {str(name): states.sel(component=name) for name in states.component.values}
