"""The equations of an extremal: a state and its costate under the best throttle and direction.

With the propellant as the cost, the switching function is S = c |lv| / m + lm - 1, the engine is
on where it is positive, and it points against lv. A vector holds r and v from the secondary, m,
their costates, a constant bias of the throttle, and the angle swept around a body.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import heyoka
import numpy as np

from halostudy.common.arrays import Floats, norms
from halostudy.dynamics.cr3bp import equations_of_motion
from halostudy.errors import SolverError
from halostudy.lowthrust import effort

MASS, COSTATES, PRIMER, MASS_COSTATE, BIAS, ANGLE = 6, slice(7, 14), slice(10, 13), 13, 14, 15
SIZE, VARIED, COLUMNS = 16, 15, 7
MAX_STEPS = 60_000
TANH_WIDTH = 13.0
"""In units of the softness: beyond it tanh is within 1e-11 of its limit, and is taken as that."""
HIGHEST_CAP = 100.0
"""Stands for no cap. A huge one would loosen the integrator, whose tolerance is relative."""
COOLDOWN = 1e-12
"""heyoka's own choice grows with the variations, until short arcs are missed."""
(
    _MU,
    _THRUST,
    _EXHAUST,
    _CENTRE,
    _SLOPE,
    _LEVEL,
    _SHARPNESS,
    _TANH,
    _CAP,
    _LOW,
    _HIGH,
    _ON,
    _MID,
) = range(13)


@dataclass(frozen=True)
class Engine:
    mu: float
    thrust: float
    """As an acceleration of the initial mass."""
    exhaust_speed: float
    centre_x: float = 0.0
    """From the secondary: the point around which the angle is counted."""


@dataclass(frozen=True)
class Throttle:
    """clip(gain (S + softness) / (2 softness) + bias, 0, cap); or with `tanh`, (1 + tanh(S /
    softness)) / 2. A softness of 1 gives the least energy, and one of 0 the least fuel."""

    softness: float = 1.0
    cap: float = HIGHEST_CAP
    gain: float = 1.0
    tanh: bool = False

    def parameters(self) -> list[float]:
        softness = self.softness
        if self.tanh:
            return [0.0, 0.0, 1 / softness, 1.0, 1.0, -TANH_WIDTH * softness, TANH_WIDTH * softness]
        cap, low = self.cap, -softness if softness < 1.0 else -2.0
        return [
            self.gain / (2 * softness),
            self.gain / 2,
            0.0,
            0.0,
            cap,
            low,
            softness * (2 * cap - 1),
        ]

    def at(self, switching: Floats, bias: float = 0.0) -> Floats:
        if self.tanh:
            return (1.0 + np.tanh(switching / self.softness)) / 2
        return (self.gain * (switching / self.softness + 1.0) / 2 + bias).clip(0.0, self.cap)


def switching(engine: Engine, vectors: Floats) -> Floats:
    thrusting = engine.exhaust_speed * norms(vectors[..., PRIMER]) / vectors[..., MASS]
    return thrusting + vectors[..., MASS_COSTATE] - 1.0


def _equations() -> tuple[list[tuple[Any, Any]], Any, Any]:
    """The equations, the switching function, and the Hamiltonian's part that has no thrust."""
    ballistic, _ = equations_of_motion()
    states, par = [variable for variable, _ in ballistic], heyoka.par
    costates = heyoka.make_vars("lx", "ly", "lz", "lvx", "lvy", "lvz")
    mass, mass_costate, bias, angle = heyoka.make_vars("m", "lm", "bias", "angle")
    coasting = heyoka.sum(
        [costate * rate for costate, (_, rate) in zip(costates, ballistic, strict=True)]
    )
    primer = heyoka.sqrt(heyoka.sum([each**2 for each in costates[3:]]) + 1e-24)
    switch = par[_EXHAUST] * primer / mass + mass_costate - 1.0
    smooth = par[_TANH] * (1.0 + heyoka.tanh(par[_MID] * par[_SHARPNESS] * switch)) / 2
    throttle = par[_ON] * par[_CAP] + par[_MID] * (
        par[_SLOPE] * switch + par[_LEVEL] + bias + smooth
    )
    push = par[_THRUST] * throttle / mass
    (x, y, _, vx, vy, _), along = states, push / primer
    rates = [
        *(rate for _, rate in ballistic[:3]),
        *(rate - along * each for (_, rate), each in zip(ballistic[3:], costates[3:], strict=True)),
        -par[_THRUST] * throttle / par[_EXHAUST],
        *(-heyoka.diff(coasting, state) for state in states),
        -push * primer / mass,
        heyoka.expression(0.0),
        ((x - par[_CENTRE]) * vy - y * vx) / ((x - par[_CENTRE]) ** 2 + y**2),
    ]
    variables = [*states, mass, *costates, mass_costate, bias, angle]
    return list(zip(variables, rates, strict=True)), switch, coasting


class _Corner:
    """Changes the throttle's law where S crosses a limit, and notes when."""

    def __init__(self, is_high: bool) -> None:
        self.is_high, self.crossings = is_high, list[tuple[float, int]]()

    def __call__(self, integrator: Any, sense: int) -> bool:
        sense = sense if integrator.time >= 0.0 else -sense  # Flown backwards, a rise is a fall.
        integrator.pars[_ON] = self.is_high and sense > 0
        integrator.pars[_MID] = self.is_high == (sense < 0)
        self.crossings.append((integrator.time, sense))
        return len(self.crossings) < MAX_STEPS


def _integrator(equations: list[tuple[Any, Any]], switch: Any, **options: Any) -> Any:
    events = [
        heyoka.t_event(
            switch - heyoka.par[limit], callback=_Corner(limit == _HIGH), cooldown=COOLDOWN
        )
        for limit in (_LOW, _HIGH)
    ]
    return heyoka.taylor_adaptive(equations, np.ones(len(equations)), t_events=events, **options)


class _Compiled(threading.local):
    @cached_property
    def plain(self) -> Any:
        return _integrator(*_equations()[:2])

    @cached_property
    def varied(self) -> Any:
        """The throttle is continuous at its corners, so the variations have no jump there."""
        equations, switch, _ = _equations()
        variables, rates = zip(*equations[:VARIED], strict=True)
        jacobian = heyoka.diff_tensors(list(rates), diff_args=list(variables)).jacobian
        more = []
        for column in range(COLUMNS):
            changes = heyoka.make_vars(*(f"d{column}_{row}" for row in range(VARIED)))
            for change, row in zip(changes, jacobian, strict=True):
                more.append(
                    (change, heyoka.sum([a * b for a, b in zip(row, changes, strict=True)]))
                )
        return _integrator(equations + more, switch, tol=1e-9, compact_mode=True)

    @cached_property
    def functions(self) -> Any:
        equations, _, coasting = _equations()
        return heyoka.cfunc([*(rate for _, rate in equations), coasting], [v for v, _ in equations])


_compiled = _Compiled()


def _parameters(engine: Engine, throttle: Throttle, start: Floats) -> Floats:
    own, value = throttle.parameters(), switching(engine, start)
    mode = [value > own[-1], own[-2] <= value <= own[-1]]
    return np.array([engine.mu, engine.thrust, engine.exhaust_speed, engine.centre_x, *own, *mode])


def _start(integrator: Any, engine: Engine, throttle: Throttle, state: Floats) -> Any:
    integrator.pars[:], integrator.state[:] = _parameters(engine, throttle, state[:SIZE]), state
    integrator.time = 0.0
    integrator.reset_cooldowns()
    for event in integrator.t_events:
        event.callback.crossings.clear()
    return integrator


def _check(report: tuple[Any, ...], step_s: float = effort.STEP_S) -> None:
    outcome, _, _, steps, *_ = report
    effort.spend(steps * step_s)
    if outcome != heyoka.taylor_outcome.time_limit:
        raise SolverError("integration_failed", "an extremal fell into a body or ran out of mass")


def fly(engine: Engine, throttle: Throttle, start: Floats, duration: float) -> Floats:
    integrator = _start(_compiled.plain, engine, throttle, start)
    _check(integrator.propagate_until(duration, max_steps=MAX_STEPS))
    return integrator.state.copy()


def vary(
    engine: Engine, throttle: Throttle, start: Floats, duration: float, by: list[int]
) -> Floats:
    """The derivatives of the end by these components of the start, (VARIED, len(by))."""
    return np.hstack([own for _, own in varied_flights(engine, throttle, start, duration, by)])


def varied_flights(
    engine: Engine, throttle: Throttle, start: Floats, duration: float, by: list[int]
) -> Iterator[tuple[Floats, Floats]]:
    """The same, some columns at a time, each with the slightly different end that it is of."""
    for first in range(0, len(by), COLUMNS):
        chosen = by[first : first + COLUMNS]
        columns = np.pad(np.eye(VARIED)[chosen], ((0, COLUMNS - len(chosen)), (0, 0)))
        integrator = _start(_compiled.varied, engine, throttle, np.append(start, columns))
        _check(integrator.propagate_until(duration, max_steps=MAX_STEPS), effort.VARIED_STEP_S)
        end, changes = np.split(integrator.state.copy(), [SIZE])
        yield end, changes.reshape(COLUMNS, VARIED)[: len(chosen)].T


def sample(
    engine: Engine, throttle: Throttle, start: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """The vectors at times from 0, and when the throttle reaches or leaves its cap."""
    integrator = _start(_compiled.plain, engine, throttle, start)
    _check(report := integrator.propagate_grid(times, max_steps=MAX_STEPS))
    return report[-1], np.array([time for time, _ in integrator.t_events[1].callback.crossings])


def rates(engine: Engine, throttle: Throttle, vector: Floats) -> tuple[Floats, float]:
    """The vector's time derivative, and the Hamiltonian of coasting."""
    function = _compiled.functions
    values = function(
        np.ascontiguousarray(vector), pars=_parameters(engine, throttle, vector)[: function.nparams]
    )
    return values[:SIZE], float(values[SIZE])
