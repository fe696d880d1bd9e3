"""The lowest points of a path over either body, in any force model."""

from typing import NamedTuple

import numpy as np

from halostudy.common.arrays import Floats, norms
from halostudy.dynamics.model import ForceModel
from halostudy.dynamics.path import Path

_SHARES, NARROWINGS = np.linspace(0.0, 1.0, 25), 3


class Passes(NamedTuple):
    """Of one body, in order of flight."""

    times: Floats
    states: Floats
    """From the body, on the model's axes."""
    heights: Floats


def from_body(model: ForceModel, body: int, states: Floats, times: Floats) -> Floats:
    """`body` counts as in the model's `spheres`."""
    return states - model.spheres(times.ravel())[1][body].reshape(states.shape)


def climbs(states: Floats) -> Floats:
    """From states about a body: the distance times its rate."""
    return np.vecdot(states[..., :3], states[..., 3:])


def lowest_between(model: ForceModel, path: Path, body: int, early: Floats, late: Floats) -> Floats:
    """When the path stops falling, within each span. That may be at an impulse."""
    rows = np.arange(len(early))
    for _ in range(NARROWINGS):
        times = early[:, None] + np.outer(late - early, _SHARES)
        rates = climbs(from_body(model, body, path.at(times), times))
        after = (rates[:, 1:-1] < 0.0).cumprod(axis=1).sum(axis=1) + 1
        early, late = times[rows, after - 1], times[rows, after]
    falling, rising = rates[rows, after - 1], rates[rows, after]
    return early + (late - early) * (-falling / (rising - falling).clip(min=1e-300)).clip(0.0, 1.0)


def passes_of(model: ForceModel, path: Path, body: int, below: float = np.inf) -> Passes:
    """Those between the path's ends. Any much higher than `below` may be left out."""
    radii, bodies = model.spheres(path.times)
    relative, sense = path.states - bodies[body], np.sign(path.end_time - path.times[0])
    rates, heights = sense * climbs(relative), norms(relative[:, :3]) - radii[body]
    steps = np.flatnonzero((rates[:-1] < 0.0) & (rates[1:] >= 0.0))
    steps = steps[np.minimum(heights[steps], heights[steps + 1]) < 2 * below + radii[body]]
    if not steps.size:
        return Passes(np.empty(0), np.empty((0, 6)), np.empty(0))
    times = lowest_between(model, path, body, *np.sort(path.times[[steps, steps + 1]], axis=0))
    states = from_body(model, body, path.at(times), times)
    return Passes(times, states, norms(states[:, :3]) - radii[body])


def low_points(model: ForceModel, path: Path, below: float = np.inf) -> tuple[Floats, Floats]:
    """The times and heights of the passes of both bodies."""
    both = [passes_of(model, path, body, below) for body in range(2)]
    return np.hstack([each.times for each in both]), np.hstack([each.heights for each in both])
