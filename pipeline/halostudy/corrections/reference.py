"""What the solvers ask of a planned flight, whatever its source and its force model."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from halostudy.common.arrays import Floats, norms
from halostudy.dynamics.model import ForceModel
from halostudy.dynamics.path import Path
from halostudy.orbits.region import Region


class Burns(NamedTuple):
    """Impulses in order of time."""

    times: Floats
    vectors: Floats

    @property
    def sizes(self) -> Floats:
        return norms(self.vectors)

    def between(self, first: float, last: float) -> "Burns":
        kept = (first <= self.times) & (self.times <= last)
        return Burns(self.times[kept], self.vectors[kept])


class Fibre(Protocol):
    """The curve of states at one time that wind onto a reference in step with it."""

    def at(self, slide: float) -> Floats:
        """The state and its first two derivatives by the slide, (3, 6)."""

    def distances(
        self, state: Floats, time: float, slide: float, least: float
    ) -> tuple[Floats, Floats]:
        """Times from a last impulse on, and the distance from the reference at each.

        They run until it is under `least`, if the reference lasts so long.
        """


class Reference(Protocol):
    @property
    def model(self) -> ForceModel: ...
    @property
    def launch_state(self) -> Floats: ...
    @property
    def launch_time(self) -> float:
        """When the launch error acts."""

    @property
    def end_time(self) -> float: ...
    @property
    def burns(self) -> Burns:
        """Those planned after launch."""

    @property
    def path(self) -> Path:
        """From launch, until it is on its orbit or later."""

    @property
    def steps(self) -> Floats:
        """Times from launch on that crowd where the path bends."""

    @property
    def goal(self) -> Callable[[Floats | float], Floats]:
        """Where the spacecraft should be at any time, once it has rejoined."""

    def at(self, times: Floats) -> Floats: ...
    def fibre(self, time: float, region: Region) -> Fibre: ...
