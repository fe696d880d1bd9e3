"""Paths that stay about a libration point, found between those that fall back and that escape."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from halostudy.common.arrays import Floats
from halostudy.dynamics.model import transition
from halostudy.dynamics.path import Path
from halostudy.orbits.region import Region

# Spans in the point's own e-folding times.
SAMPLE_SPAN, ARRIVAL_SPAN, SETTLING_SPAN = 0.125, 8.0, 24.0
SAMPLES_A_FLIGHT = 24
"""A path is flown so far at a time, and no further once it has left."""
MAX_TRIALS = 60
NUDGES = 10.0 ** np.arange(-8.0, 0.1, 1.0)
"""Impulses tried to bracket the one that stays, in the point's distance for each e-folding time."""


@lru_cache(maxsize=256)
def _placers(region: Region, first: int) -> list[tuple[Floats, Callable[[Floats], Floats]]]:
    """On a grid of times that flights from nearby starts share, as placing the frame is slow."""
    times = (first + np.arange(round(SETTLING_SPAN / SAMPLE_SPAN))) * SAMPLE_SPAN * region.e_folding
    return [(each, region.placer(each)) for each in times.reshape(-1, SAMPLES_A_FLIGHT)]


@dataclass
class Line:
    """The flights from `state + step * along`, for any step."""

    region: Region
    state: Floats
    time: float
    along: Floats
    flights: dict[float, tuple[float, list[Path]]] = field(default_factory=dict)
    """Each step tried, with its fate and its pieces."""

    def fate(self, step: float) -> float:
        """About the departure that it starts with: positive to the far side, 0 if it stays.

        That is nearly linear in the step, as it goes by how soon the path leaves.
        """
        if step not in self.flights:
            self.flights[step] = self._fly(self.state + step * self.along)
        return self.flights[step][0]

    def path(self, step: float) -> Path:
        return Path.joined(self.flights[step][1])

    def staying_between(self, one: float, other: float, trials: int = MAX_TRIALS) -> float | None:
        """None if their fates are alike, or only leap, as they do across a close flyby."""
        if self.fate(one) * self.fate(other) > 0.0:
            return None
        step = brentq(self.fate, one, other, xtol=1e-18, maxiter=trials, disp=False)
        return None if self.fate(step) else float(step)

    def staying_among(self, steps: Iterable[float]) -> float | None:
        """Each step is tried in turn, and the gaps to its neighbours if their fates are unlike."""
        for step in steps:
            if not self.fate(step):
                return step
            for gap in [pair for pair in pairwise(sorted(self.flights)) if step in pair]:
                if (found := self.staying_between(*gap)) is not None:
                    return found
        return None

    def _fly(self, state: Floats) -> tuple[float, list[Path]]:
        region, now, pieces = self.region, self.time, []
        first = int(now // (SAMPLE_SPAN * region.e_folding)) + 1
        places = np.empty((0, 3))
        for times, places_of in _placers(region, first):
            pieces.append(path := region.model.coast(state, now, times[-1]))
            places = np.vstack([places, places_of(path.at(times.clip(max=path.end_time)))])
            state, now, margins = path.end_state, times[-1], region.margins(places)
            entry = int(np.argmax(margins > 0.0))
            if margins[entry] <= 0.0 or entry * SAMPLE_SPAN > ARRIVAL_SPAN:
                if path.hit or len(places) * SAMPLE_SPAN > ARRIVAL_SPAN:
                    return -1.0 if places[0, 0] < 1.0 else 1.0, pieces
            elif (out := np.flatnonzero(margins[entry:] <= 0.0)).size:
                last = entry + out[0]
                leaving = last - margins[last] / (margins[last] - margins[last - 1])
                return float(
                    np.sign(places[last, 0] - 1.0) * np.exp(-leaving * SAMPLE_SPAN)
                ), pieces
            elif path.hit:
                return -1.0, pieces
        return 0.0, pieces


def nudged_to_stay(region: Region, state: Floats, time: float) -> Path | None:
    """Along the impulse that tells most."""
    ahead = transition(region.model, region.model.coast(state, time, time + region.e_folding))
    along = np.pad(np.linalg.svd(ahead[:3, 3:])[2][0], (3, 0)) * region.size / region.e_folding
    line = Line(region, state, time, along)
    nudge = line.staying_among([0.0, *np.outer(NUDGES, [1.0, -1.0]).ravel().tolist()])
    return None if nudge is None else line.path(nudge)


def kept_on(region: Region, path: Path, end: float, kept_span: float) -> list[Path] | None:
    """Rounding throws one coast off within some turns, so it is nudged afresh from time to time.

    `path` stays, and is the first of the coasts returned. Keeping less of each makes the nudges
    smaller.
    """
    coasts, kept = [], kept_span * region.e_folding
    for _ in range(int((end - path.times[0]) / kept)):
        coasts.append(path.until(path.times[0] + kept))
        if not (later := nudged_to_stay(region, coasts[-1].end_state, coasts[-1].end_time)):
            return None
        path = later
    return [*coasts, path.until(end)]
