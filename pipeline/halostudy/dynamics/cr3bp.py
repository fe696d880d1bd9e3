"""The circular restricted three-body problem, compiled by heyoka.

The equations are written once; the variational system and the field's derivatives are derived
from them. The mass ratio and the radii are runtime parameters, so one compilation serves every
system.
"""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import heyoka
import numpy as np

from halostudy.arrays import Floats
from halostudy.dynamics.compiler import prepare_compiler
from halostudy.dynamics.model import Field
from halostudy.dynamics.path import Path
from halostudy.dynamics.symbolic import Equations, field_derivatives, with_transition
from halostudy.dynamics.system import BODIES, System
from halostudy.errors import SolverError

LANES = 8
"""Arcs flown at once in vector registers."""
COAST_TOLERANCE = 1e-18
FLOW_TOLERANCE = 1e-13
MAX_FLOW_STEPS = 500
MAX_COAST_STEPS = 20_000

_SUCCESS = heyoka.taylor_outcome.success
_IDENTITY = np.eye(6).reshape(36, 1)


def equations_of_motion() -> tuple[Equations, list[Any]]:
    """The equations of motion, and the squared distances from the two bodies.

    Here alone x counts from the secondary. Rounding a barycentric x at every step of a low perigee
    would cost 100 m by the time of arrival at a Sun-Earth halo.
    """
    prepare_compiler()
    x, y, z, vx, vy, vz = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    mu = heyoka.par[0]
    x1, x2 = x + 1.0, x
    off_axis = y**2 + z**2
    squares = [x1**2 + off_axis, x2**2 + off_axis]
    pull1, pull2 = (1.0 - mu) * squares[0] ** -1.5, mu * squares[1] ** -1.5
    equations = [
        (x, vx),
        (y, vy),
        (z, vz),
        (vx, 2.0 * vy + (x + (1.0 - mu)) - pull1 * x1 - pull2 * x2),
        (vy, -2.0 * vx + y - (pull1 + pull2) * y),
        (vz, -(pull1 + pull2) * z),
    ]
    return equations, squares


class _Compiled(threading.local):
    """Integrators hold state, so each thread builds its own, on first use."""

    @cached_property
    def coaster(self) -> Any:
        equations, squares = equations_of_motion()
        surfaces = [
            heyoka.t_event(square - heyoka.par[1 + index] ** 2)
            for index, square in enumerate(squares)
        ]
        return heyoka.taylor_adaptive(
            equations, np.zeros(6), t_events=surfaces, tol=COAST_TOLERANCE
        )

    @cached_property
    def flower(self) -> Any:
        equations = with_transition(equations_of_motion()[0])
        return heyoka.taylor_adaptive_batch(
            equations, np.zeros((42, LANES)), tol=FLOW_TOLERANCE, compact_mode=True
        )

    @cached_property
    def derivatives(self) -> Any:
        return field_derivatives(equations_of_motion()[0])


_compiled = _Compiled()


@dataclass(frozen=True)
class Cr3bp:
    """A `ForceModel` of two point masses. It ignores their eccentricity and all other forces."""

    coriolis: ClassVar[Floats] = np.array([[0.0, 2.0, 0.0], [-2.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
    system: System

    @cached_property
    def _origin(self) -> Floats:
        return np.append(self.system.centre("secondary"), np.zeros(3))

    def coast(self, state: Floats, start: float, end: float, *, solid: bool = True) -> Path:
        """Fly one state to `end` or, if the bodies are `solid`, to the surface of one."""
        integrator = _compiled.coaster
        radii = [self.system.radius(body) if solid else 0.0 for body in BODIES]
        integrator.pars[:] = [self.system.mu, *radii]
        integrator.state[:] = state - self._origin
        integrator.time = start
        integrator.reset_cooldowns()
        times, coefficients, series, step = [start], [], integrator.tc, integrator.step
        for _ in range(MAX_COAST_STEPS):
            outcome, length = step(end - times[-1], True)
            times.append(times[-1] + length)
            coefficients.append(series.copy())
            if outcome != _SUCCESS:
                break
        if outcome == heyoka.taylor_outcome.time_limit:
            hit, times[-1] = None, end
        elif -len(BODIES) <= int(outcome) < 0:  # Terminal event i is reported as -i - 1.
            hit = BODIES[-int(outcome) - 1]
        else:
            raise _lost()
        series = np.array(coefficients)
        series[:, :, 0] += self._origin
        return Path(np.array(times), series, integrator.state + self._origin, hit)

    def flow(self, states: Floats, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        integrator = _compiled.flower
        integrator.pars[:] = self.system.mu
        count = len(states)
        lanes = np.minimum(np.arange(count + -count % LANES), count - 1)  # Spare lanes repeat.
        columns = np.empty((42, len(lanes)))
        columns[:6] = (states[lanes] - self._origin).T
        columns[6:] = _IDENTITY
        durations = (ends - starts)[lanes]
        if not np.isfinite(durations.sum()):
            raise _lost()
        work, reached = integrator.state, np.empty(len(lanes))
        for first in range(0, len(lanes), LANES):
            batch = slice(first, first + LANES)
            work[:] = columns[:, batch]
            integrator.set_time(0.0)
            integrator.propagate_until(durations[batch], max_steps=MAX_FLOW_STEPS)
            columns[:, batch], reached[batch] = work, integrator.time
        if (reached != durations).any() or not np.isfinite(columns.sum()):
            raise _lost()
        rows = np.ascontiguousarray(columns[:, :count].T)
        return rows[:, :6] + self._origin, rows[:, 6:].reshape(count, 6, 6)

    def field(self, states: Floats, times: Floats) -> Field:
        positions = np.ascontiguousarray((states - self._origin)[:, :3].T)
        rows = _compiled.derivatives(positions, pars=np.full((1, len(states)), self.system.mu)).T
        return Field(rows[:, :9].reshape(-1, 3, 3), rows[:, 9:].reshape(-1, 3, 3, 3))

    def clearance(self, states: Floats, times: Floats) -> Floats:
        system = self.system
        heights: Floats = np.minimum(
            *(system.distance(body, states) - system.radius(body) for body in BODIES)
        )
        return heights

    def rate(self, state: Floats) -> Floats:
        """The time derivative of a state."""
        return self.coast(state, 0.0, 0.0, solid=False).coefficients[0, :, 1]


def _lost() -> SolverError:
    return SolverError(
        "integration_failed", "the integration ran out of steps or fell into a body's centre"
    )
