"""What a solver may ask of a force model."""

from functools import cache
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from halostudy.common.arrays import Floats, norms, running_integral
from halostudy.dynamics.path import Path
from halostudy.dynamics.system import System

IDENTITY = np.eye(6)


class Field(NamedTuple):
    """The derivatives of the acceleration at n states."""

    gradient: Floats
    """By position, (n, 3, 3)."""
    curvature: Floats
    """Twice by position, (n, 3, 3, 3)."""

    @property
    def pace(self) -> Floats:
        """About the radians per unit of time at which nearby trajectories turn or part."""
        return np.sqrt(norms(self.gradient.reshape(-1, 9)))


class ForceModel(Protocol):
    """Forces from a potential, in a frame that may turn steadily.

    An integration that cannot go on raises `SolverError`.
    """

    coriolis: ClassVar[Floats]
    """The derivative of the acceleration by the velocity, (3, 3)."""

    @property
    def system(self) -> System: ...

    def coast(self, state: Floats, start: float, end: float, *, solid: bool = True) -> Path:
        """Fly one state to `end` or, if the bodies are `solid`, to the surface of one."""

    def flow(self, states: Floats, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Fly n short arcs, through any body: their end states and transition matrices."""

    def fleet(self, states: Floats, start: float, end: float) -> Floats:
        """Fly n states forward over one span, through any body. NaN for one that cannot be."""

    def field(self, states: Floats, times: Floats) -> Field: ...

    def clearance(self, states: Floats, times: Floats) -> Floats:
        """The height above the nearest surface."""

    def spheres(self, times: Floats) -> tuple[Floats, Floats]:
        """The radii of the two bodies that can be hit, and their states, (2, n, 6).

        They are the primary and the secondary, or in the ephemeris the Earth and the Moon.
        """

    def to_rotating(self, states: Floats, times: Floats) -> Floats:
        """In the barycentric frame that turns with the two primaries."""

    def from_rotating(self, states: Floats, times: Floats) -> Floats: ...

    def sun(self, times: Floats) -> Floats:
        """Its positions."""


def chain(matrices: Floats) -> Floats:
    """Running products of the transition matrices of consecutive arcs, the identity first."""
    products = np.empty((len(matrices) + 1, 6, 6))
    products[0] = IDENTITY
    for matrix, before, after in zip(matrices, products, products[1:], strict=False):
        matrix.dot(before, out=after)
    return products


def transitions(model: ForceModel, path: Path) -> Floats:
    """From the start of a path to each of its steps' ends."""
    return chain(model.flow(path.states[:-1], path.times[:-1], path.times[1:])[1])


def transition(model: ForceModel, path: Path, end: float | None = None) -> Floats:
    """The transition matrix from the start of a path to `end`, by default its own."""
    return transitions(model, path if end is None else path.until(end))[-1]


def radians_passed(model: ForceModel, states: Floats, times: Floats) -> Floats:
    """By each of these states of one path, at the local pace."""
    return running_integral(model.field(states, times).pace, times)


def inverses(model: ForceModel, matrices: Floats) -> Floats:
    """Of transition matrices. They are symplectic, so this takes no elimination."""
    form, inverse_form = _symplectic_form(type(model))
    return inverse_form @ matrices.mT @ form


@cache
def _symplectic_form(kind: type[ForceModel]) -> tuple[Floats, Floats]:
    form = np.block([[-kind.coriolis, np.eye(3)], [-np.eye(3), np.zeros((3, 3))]])
    return form, np.linalg.inv(form)
