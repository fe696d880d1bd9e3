"""Where the spacecraft must be once its last permitted impulse is over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from halostudy.arrays import Floats, norms
from halostudy.corrections.nominal import Nominal
from halostudy.orbits.manifold import StableFibre

WINDING_SAMPLES = 400


class Target(Protocol):
    """A state at a fixed time, or a curve of them along which the solver may slide."""

    slides: ClassVar[bool]

    @property
    def time(self) -> float:
        """No impulse falls later."""

    def at(self, slide: float) -> Floats:
        """The state and its first two derivatives by the slide, (3, 6)."""

    def insertion_time(self, state: Callable[[], Floats], time: float) -> float:
        """When a spacecraft counts as arrived, given its state after its last impulse."""


@dataclass(frozen=True)
class StateTarget:
    """One state. That of the halo at the last day poses halo orbit insertion, HOI."""

    slides: ClassVar[bool] = False
    state: Floats
    time: float

    def at(self, slide: float) -> Floats:
        return np.vstack([self.state, np.zeros((2, 6))])

    def insertion_time(self, state: Callable[[], Floats], time: float) -> float:
        return time


@dataclass(frozen=True)
class ManifoldTarget:
    """Any state that winds onto the halo in step with its clock: manifold insertion, MOI."""

    slides: ClassVar[bool] = True
    nominal: Nominal
    time: float
    offset: float
    """The spacecraft has arrived once it is this near the halo's point."""

    @cached_property
    def _fibre(self) -> StableFibre:
        return StableFibre(self.nominal.orbit, self.nominal.launch_phase + self.time)

    @cached_property
    def _halo_track(self) -> tuple[Floats, Floats]:
        """Times by which even an offset the size of the orbit has died away, and the halo then."""
        shrink = max(self.nominal.orbit.ay / self.offset, 2.0)
        times = np.linspace(0.0, self.time + self._fibre.time_to_contract(shrink), WINDING_SAMPLES)
        return times, self.nominal.halo_at(times)[:, :3]

    def at(self, slide: float) -> Floats:
        return self._fibre.at(slide)

    def insertion_time(self, state: Callable[[], Floats], time: float) -> float:
        start = state()
        first_gap = norms(start[:3] - self.nominal.halo_at(time)[:3])
        if first_gap <= self.offset:
            return time
        times, positions = self._halo_track
        path = self.nominal.orbit.model.coast(start, time, times[-1])
        later = (times > time) & (times <= path.end_time)
        gaps = np.append(first_gap, norms(path.at(times[later])[:, :3] - positions[later]))
        if gaps.min() > self.offset:
            return np.nan
        inside = int(np.argmax(gaps <= self.offset))
        pair = [inside, inside - 1]
        bracket = np.append(time, times[later])[pair]
        return float(np.interp(np.log(self.offset), np.log(gaps[pair]), bracket))
