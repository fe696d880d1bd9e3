"""Where the spacecraft must be once its last permitted impulse is over."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from halostudy.arrays import Floats
from halostudy.corrections.reference import Fibre


class Target(Protocol):
    """A state at a fixed time, or a curve of them along which the solver may slide."""

    slides: ClassVar[bool]

    @property
    def time(self) -> float:
        """No impulse falls later."""

    def at(self, slide: float) -> Floats:
        """The state and its first two derivatives by the slide, (3, 6)."""

    def insertion_time(self, state: Callable[[], Floats], time: float, slide: float) -> float:
        """When a spacecraft counts as arrived, given its state after its last impulse."""


@dataclass(frozen=True)
class StateTarget:
    """One state. That of the reference on the last day poses halo orbit insertion, HOI."""

    slides: ClassVar[bool] = False
    state: Floats
    time: float

    def at(self, slide: float) -> Floats:
        return np.vstack([self.state, np.zeros((2, 6))])

    def insertion_time(self, state: Callable[[], Floats], time: float, slide: float) -> float:
        return time


@dataclass(frozen=True)
class ManifoldTarget:
    """Any state that winds onto the reference in step with it: manifold insertion, MOI."""

    slides: ClassVar[bool] = True
    fibre: Fibre
    time: float
    offset: float
    """The spacecraft has arrived once it is this near the reference."""

    def at(self, slide: float) -> Floats:
        return self.fibre.at(slide)

    def insertion_time(self, state: Callable[[], Floats], time: float, slide: float) -> float:
        times, distances = self.fibre.distances(state(), time, slide, self.offset)
        if distances.min() > self.offset:
            return np.nan
        if not (inside := int(np.argmax(distances <= self.offset))):
            return time
        pair = [inside, inside - 1]
        logs = np.log(distances[pair].clip(min=1e-300))
        return float(np.interp(np.log(self.offset), logs, times[pair]))
