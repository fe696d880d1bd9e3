"""Stable and unstable manifolds of a periodic orbit."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from halostudy.arrays import Floats
from halostudy.dynamics.path import Path
from halostudy.dynamics.system import Body, System
from halostudy.errors import SolverError
from halostudy.orbits.periodic import Kind, PeriodicOrbit

CONTRACTION = 1e4
"""How much closer to the orbit than asked for a fibre's points are seeded. It divides the error
of the linear seed by its square, and multiplies rounding by itself."""
MAX_PERIODS = 25
PANEL_WIDTH = 0.05
"""In units of the orbit's largest |y|."""
PANEL_POINTS = 12
PANEL_TOLERANCE = 1e-10
MAX_HALVINGS = 6


def seeds(orbit: PeriodicOrbit, kind: Kind, times: Floats, offset: float) -> Floats:
    """States that lie `offset` from the orbit along its Floquet mode; the sign picks the side."""
    return orbit.at(times) + offset * orbit.mode(kind, times)


def branch(orbit: PeriodicOrbit, kind: Kind, seed: Floats, duration: float) -> Path:
    """The manifold's trajectory from a seed, flown away from the orbit from time 0."""
    return orbit.model.coast(seed, 0.0, -duration if kind == "stable" else duration)


def first_periapsis(system: System, body: Body, path: Path, within: float) -> float:
    """When the path is first at a least distance under `within`, or hits the body; else NaN."""
    times = np.concatenate([path.times[:1], path.apses(system.centre(body)), path.times[-1:]])
    distances = system.distance(body, path.at(times))
    is_low = (distances[1:] < distances[:-1]) & (distances[1:] < within)
    is_low[-1] &= path.hit == body
    return float(times[1:][is_low][0]) if is_low.any() else np.nan


class _Panel(NamedTuple):
    centre: float
    half_width: float
    series: Floats
    """Chebyshev coefficients of the state and its two derivatives, (PANEL_POINTS, 18)."""


@dataclass(frozen=True)
class StableFibre:
    """The curve of states that wind onto the orbit in step with its point at `time`.

    Its parameter, the slide, is the signed distance from that point to first order, so one curve
    covers both halves of the manifold. It is interpolated on panels that are built on demand.
    """

    orbit: PeriodicOrbit
    time: float
    _panels: dict[tuple[int, int], _Panel | None] = field(default_factory=dict, repr=False)

    def time_to_contract(self, factor: float) -> float:
        periods = np.log(factor) / np.log(abs(self.orbit.unstable_multiplier))
        if periods > MAX_PERIODS:
            raise SolverError(
                "no_manifold", "the orbit is so nearly stable that its manifold winds on too slowly"
            )
        return float(periods * self.orbit.period)

    def at(self, slide: float) -> Floats:
        """The state and its first two derivatives by the slide, (3, 6)."""
        for level in range(MAX_HALVINGS):
            width = PANEL_WIDTH * self.orbit.ay / 2**level
            key = (level, round(slide / width))
            if key not in self._panels:
                self._panels[key] = self._fit(key[1] * width, width / 2)
            if panel := self._panels[key]:
                angle = np.arccos(np.clip((slide - panel.centre) / panel.half_width, -1.0, 1.0))
                values: Floats = np.cos(angle * np.arange(PANEL_POINTS)) @ panel.series
                return values.reshape(3, 6)
        raise SolverError("not_converged", "the manifold passes too near a body to be aimed at")

    def _fit(self, centre: float, half_width: float) -> _Panel | None:
        """None if the fibre bends too much for one polynomial."""
        orbit, late = self.orbit, self.time + self.time_to_contract(CONTRACTION)
        times = np.linspace(late, self.time, 4 + int(16 * (late - self.time) / orbit.period))
        modes = orbit.mode("stable", times)
        _, matrices = orbit.model.flow(orbit.at(times[:-1]), times[:-1], times[1:])
        growth = np.linalg.norm(np.matvec(matrices, modes[:-1])[:, :3], axis=1).prod()
        points = chebyshev.chebpts1(PANEL_POINTS)
        starts = orbit.at(late) + np.outer(centre + half_width * points, modes[0] / growth)
        ends = [orbit.model.coast(s, late, self.time, solid=False).end_state for s in starts]
        series = chebyshev.chebfit(points, ends, PANEL_POINTS - 1)
        if np.abs(series[-2:]).max() > PANEL_TOLERANCE:
            return None
        derivatives = [
            np.pad(chebyshev.chebder(series, order, 1 / half_width), ((0, order), (0, 0)))
            for order in range(3)
        ]
        return _Panel(centre, half_width, np.hstack(derivatives))
