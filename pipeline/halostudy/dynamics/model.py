"""What a solver may ask of a force model."""

from typing import NamedTuple, Protocol

import numpy as np

from halostudy.arrays import Floats, norms
from halostudy.dynamics.path import Path

IDENTITY = np.eye(6)


class Field(NamedTuple):
    """The derivatives of the acceleration at n states."""

    gradient: Floats
    """By position, (n, 3, 3)."""
    curvature: Floats
    """Twice by position, (n, 3, 3, 3)."""
    coriolis: Floats
    """By velocity, (3, 3): the same everywhere."""

    @property
    def pace(self) -> Floats:
        """About the radians per unit of time at which nearby trajectories turn or part."""
        return np.sqrt(norms(self.gradient.reshape(-1, 9)))


class ForceModel(Protocol):
    """Dynamics in which the acceleration is linear in the velocity.

    An integration that cannot go on raises `SolverError`.
    """

    def coast(self, state: Floats, start: float, end: float) -> Path:
        """Fly one state to `end`, or to the surface of a body."""

    def flow(self, states: Floats, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Fly n short arcs, through any body: their end states and transition matrices."""

    def field(self, states: Floats, times: Floats) -> Field: ...

    def clearance(self, states: Floats, times: Floats) -> Floats:
        """The height above the nearest surface."""


def chain(matrices: Floats) -> Floats:
    """Running products of the transition matrices of consecutive arcs, the identity first."""
    products = np.empty((len(matrices) + 1, 6, 6))
    products[0] = IDENTITY
    for matrix, before, after in zip(matrices, products, products[1:], strict=False):
        matrix.dot(before, out=after)
    return products


def transition(model: ForceModel, path: Path, end: float | None = None) -> Floats:
    """The transition matrix from the start of a path to `end`, by default its own."""
    end = path.end_time if end is None else end
    flown = np.abs(path.times - path.times[0]) < abs(end - path.times[0])
    starts = path.times[flown]
    _, matrices = model.flow(path.states[flown], starts, np.append(starts, end)[1:])
    product: Floats = chain(matrices)[-1]
    return product
