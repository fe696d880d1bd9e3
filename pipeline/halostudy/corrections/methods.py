"""The two ways to search for the cheapest burns, both from the nominal and with no guess."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from halostudy.arrays import failing_on_breakdown, norms
from halostudy.corrections.flight import Flight, Move
from halostudy.corrections.linear import (
    MAX_ROUNDS,
    Demand,
    approach,
    fewer_burns,
    least_change,
    least_squares,
    least_total,
)
from halostudy.corrections.lone import lone_burn
from halostudy.corrections.newton import Optimum, refine
from halostudy.corrections.reference import Burns
from halostudy.errors import SolverError

MethodName: TypeAlias = Literal["primer", "staggered"]
Search: TypeAlias = Callable[[Flight, int, float], Optimum]

PRIMER_TOLERANCE = 2e-4
MOST_BURNS = 6
"""An optimum needs no more burns than it has conditions to meet (Neustadt, 1964)."""
MAX_ADDITIONS = 8
NEW_BURN_SHARE = 1e-6
SETTLED_SHARE = 0.3
SPECK_SHARE = 0.01
"""Of the tolerance, at the pace of the orbit: a path that needs less already stays."""
WORTH_REFINING = 1.08
"""A choice of fewer burns is refined unless it is predicted to cost this many times the best."""


def primer_peak(optimum: Optimum) -> float:
    return float(norms(optimum.flight.usable_primer(optimum.multiplier)[1]).max())


def cheapest(
    start: Flight, method: MethodName, most: int, least_size: float, tolerance: float
) -> Optimum:
    """At most `most` burns, none smaller than `least_size` unless the target needs it."""
    if start.rendezvous.target.normal is not None:
        return _onto_plane(start, min(most, MOST_BURNS), tolerance)
    is_nominal = norms(start.breaks[0, :3]) <= tolerance
    lone = lone_burn(start, tolerance) if is_nominal else None
    if lone and (most == 1 or primer_peak(lone) <= 1.0 + PRIMER_TOLERANCE):
        return lone
    if most == 1:
        raise SolverError(
            "too_few_maneuvers", "one impulse cannot reach the target: allow two or more"
        )
    if (slots := start.rendezvous.slots) is not None and len(slots) == 1:
        if lone:
            return lone
        raise SolverError(
            "too_few_maneuvers", "none of the later days for an impulse is left: add one"
        )
    try:
        found = _first_found(
            [_METHODS[method], partial(_one_is_enough, tolerance), _cautious],
            start,
            min(most, MOST_BURNS),
            least_size,
        )
    except SolverError:
        if lone:
            return lone
        raise
    is_worse = lone and lone.cost <= found.cost
    return lone if lone and (is_worse or _has_small(found, least_size)) else found


@failing_on_breakdown()
def _onto_plane(start: Flight, most: int, tolerance: float) -> Optimum:
    """One condition needs one burn, where the primer peaks. More help only if that is large."""
    flight, speck = start, SPECK_SHARE * tolerance * start.pace[-1]
    for _ in range(MAX_ROUNDS):
        flight = approach(flight, least_total)
        # Newton's method cannot take a burn through zero, so its sign must be settled first.
        cost = float(least_total(Demand.of(flight)).burns.sizes.sum())
        if cost < speck:
            flight = flight.with_burns(flight.burns.between(np.inf, np.inf))
            return Optimum(flight, Move(flight.burns, flight.jumps, 0.0), np.zeros(6))
        if abs(cost - flight.cost) < SETTLED_SHARE * cost:
            break
    best = _add_burns(refine(flight))
    return best if len(best.burns.times) <= most else _with_fewer(best.flight, most)


def _first_found(searches: list[Search], start: Flight, most: int, least_size: float) -> Optimum:
    """If none succeeds, it is the first one's failure that tells most."""
    failures = []
    for search in searches:
        try:
            return search(start, most, least_size)
        except SolverError as error:
            failures.append(error)
    raise failures[0]


def _has_small(optimum: Optimum, least_size: float) -> bool:
    return bool(optimum.burns.sizes.min() < least_size)


def _primer(start: Flight, most: int, least_size: float) -> Optimum:
    """Find the best burns in any number, then make do with fewer if the limits say so."""
    flight = approach(start, least_total)
    best = _add_burns(refine(flight)) if len(flight.jumps) <= most else None
    flight = best.flight if best else flight
    if not best or len(flight.jumps) > most:
        best = _with_fewer(flight, most)
    for _ in range(most):
        remaining = len(best.flight.burn_rows) - 1
        if remaining < 2 or not _has_small(best, least_size):
            break
        try:
            best = _with_fewer(flight, remaining)
        except SolverError:
            break
    return best


def _add_burns(optimum: Optimum, most: float = np.inf) -> Optimum:
    """While the primer vector rises above 1, a small burn along it there lowers the cost."""
    for _ in range(MAX_ADDITIONS):
        flight = optimum.flight
        if len(flight.burn_rows) >= most:
            break
        times, primers = flight.usable_primer(optimum.multiplier)
        peak = np.argmax(norms(primers))
        if norms(primers[peak]) <= 1.0 + PRIMER_TOLERANCE:
            break
        place = np.searchsorted(flight.burns.times, times[peak])
        seed = NEW_BURN_SHARE * flight.burns.sizes.min() * primers[peak]
        burns = Burns(
            np.insert(flight.burns.times, place, times[peak]),
            np.insert(flight.burns.vectors, place, seed, axis=0),
        )
        try:
            better = refine(flight.with_burns(burns))
        except SolverError:
            break
        if better.cost >= optimum.cost:
            break
        optimum = better
    return optimum


def _with_fewer(flight: Flight, count: int) -> Optimum:
    """A limit on the number of burns is not convex, so refine each promising choice."""
    found: list[Optimum] = []
    for predicted, move in fewer_burns(flight, count):
        if found and predicted > WORTH_REFINING * min(each.cost for each in found):
            break
        with suppress(SolverError):
            found.append(_add_burns(refine(flight.moved(move)), count))
    if not found:
        raise SolverError("not_converged", f"no way was found with {count} impulses: allow more")
    return min(found, key=lambda each: each.cost)


def _staggered(start: Flight, most: int, least_size: float) -> Optimum:
    """The three stages of Serban et al., Automatica 38 (2002), section 3.

    The sum of squares is smooth where a burn is zero, so it is minimised first. Then the sum of
    sizes is, while burns that shrink away are watched for; and again without them.
    """
    # Two burns at held times leave nothing to minimise, and at some times have no solution.
    squares = approach(start.with_burns(_spread_burns(start, max(most, 3))), least_squares)
    if most == 2:
        return _with_fewer(squares, most)
    optimum = refine(squares, vanish=max(least_size, NEW_BURN_SHARE * squares.cost))
    return _without_small(optimum, least_size)


def _one_is_enough(tolerance: float, start: Flight, _most: int, _least_size: float) -> Optimum:
    """For a start that is already on its way, as after an exact correction."""
    flight = approach(start, least_total)
    main = [int(np.argmax(flight.sizes))]
    burns = Burns(flight.burns.times[main], flight.burns.vectors[main])
    if lone := lone_burn(flight.with_burns(burns), tolerance):
        return lone
    raise SolverError("not_converged", "one impulse is not enough")


def _cautious(start: Flight, most: int, least_size: float) -> Optimum:
    """For when the linear optimum is too far from the nominal to be flown, as with a close flyby.

    It first gets back to the nominal's own plan, and then takes only improvements that converge.
    If none does, that plan stands: a true way back, though not the cheapest.
    """
    planned = _planned(start, most - 1)
    burns = Burns(
        np.append(start.times[0], planned.times), np.vstack([np.zeros(3), planned.vectors])
    )
    held = refine(approach(start.with_burns(burns), least_change), timed=False)
    try:
        return _without_small(_add_burns(refine(held.flight), most), least_size)
    except SolverError:
        return held


def _without_small(optimum: Optimum, least_size: float) -> Optimum:
    for _ in range(MOST_BURNS):
        times, vectors = optimum.flight.burns
        if len(times) == 2 or not _has_small(optimum, least_size):
            break
        kept = np.arange(len(times)) != np.argmin(optimum.burns.sizes)
        try:
            optimum = refine(optimum.flight.with_burns(Burns(times[kept], vectors[kept])))
        except SolverError:
            break
    return optimum


def _planned(start: Flight, most: int) -> Burns:
    """The reference's last burn and its largest others; with none, a burn of zero at the end."""
    times, vectors = start.burns.between(np.nextafter(start.times[0], np.inf), np.inf)
    if not len(times):
        return Burns(start.times[start.open_rows[-1:]], np.zeros((1, 3)))
    kept = np.sort(np.argsort(np.append(norms(vectors[:-1]), np.inf))[-most:])
    return Burns(times[kept], vectors[kept])


def _spread_burns(start: Flight, count: int) -> Burns:
    """The nominal's insertion, and burns of zero: first, last, and between first and insertion.

    The first stage holds these times. Free, they would gather in pairs, as halving a burn halves
    its sum of squares, and no burn would be left to serve in mid-course.
    """
    if (slots := start.rendezvous.slots) is not None:
        times = np.unique(slots[np.linspace(0, len(slots) - 1, count).round().astype(int)])
        return Burns(times, np.zeros((len(times), 3)))
    first, last = start.times[start.open_rows[[0, -1]]]
    (insertion,), (impulse,) = _planned(start, 1)
    late = [last] if count > 3 and insertion < last else []
    early = np.linspace(0.0, 1.0, count - len(late)) ** 1.5
    times = np.append(first + (insertion - first) * early[:-1], [insertion, *late])
    vectors = np.zeros((count, 3))
    vectors[len(early) - 1] = impulse
    return Burns(times, vectors)


_METHODS: dict[MethodName, Search] = {
    "primer": _primer,
    "staggered": _staggered,
}
