"""The planned transfer, and the clock that it sets for the halo."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from halostudy.arrays import Floats
from halostudy.dynamics.model import ForceModel
from halostudy.dynamics.path import Path
from halostudy.errors import SolverError
from halostudy.orbits.periodic import PeriodicOrbit

SEARCH_PERIODS = 2.0
"""How long after launch the closest approach is looked for."""
SAMPLES = 2000
APPROACHES_REFINED = 6


class Reference(Protocol):
    """What the correction solver needs of a planned flight, in any force model."""

    @property
    def model(self) -> ForceModel: ...
    @property
    def launch_state(self) -> Floats: ...
    @property
    def insertion_time(self) -> float: ...
    @property
    def path(self) -> Path:
        """From launch at time 0, to the insertion at least."""

    @property
    def gap(self) -> Floats:
        """The change of state at insertion."""

    def at(self, times: Floats) -> Floats: ...
    def halo_at(self, times: Floats | float) -> Floats:
        """Where the spacecraft should be once it has arrived."""


@dataclass(frozen=True)
class Nominal:
    """A coast from launch at time 0, one impulse, and the halo from then on."""

    orbit: PeriodicOrbit
    launch_state: Floats
    insertion_time: float
    launch_phase: float
    """The orbit's own time at launch."""

    @property
    def model(self) -> ForceModel:
        return self.orbit.model

    @cached_property
    def path(self) -> Path:
        path = self.orbit.model.coast(self.launch_state, 0.0, self.insertion_time)
        if path.hit:
            raise SolverError("impact", f"the nominal hits the {path.hit} before its insertion")
        return path

    def halo_at(self, times: Floats | float) -> Floats:
        """Where the spacecraft should be by the halo's clock."""
        return self.orbit.at(self.launch_phase + times)

    def at(self, times: Floats) -> Floats:
        coasting = self.path.at(np.minimum(times, self.insertion_time))
        return np.where((times <= self.insertion_time)[:, None], coasting, self.halo_at(times))

    @cached_property
    def gap(self) -> Floats:
        """The halo's state less the nominal's at insertion: the miss, then the impulse."""
        return self.halo_at(self.insertion_time) - self.path.end_state


def nominal_from_launch(
    orbit: PeriodicOrbit, launch_state: Floats, insertion_time: float | None = None
) -> Nominal:
    """Set the halo's clock so that at insertion it is at its point nearest the coast.

    Without an insertion time, that of the closest approach is taken.
    """
    end = SEARCH_PERIODS * orbit.period if insertion_time is None else insertion_time
    path = orbit.model.coast(launch_state, 0.0, end)
    phases = np.linspace(0.0, orbit.period, SAMPLES, endpoint=False)
    times = np.linspace(0.0, path.end_time, SAMPLES if insertion_time is None else 2)[1:]
    distances, nearest = KDTree(orbit.at(phases)[:, :3]).query(path.at(times)[:, :3])
    padded = np.pad(distances, 1, constant_values=np.inf)
    dips = np.flatnonzero((distances <= padded[:-2]) & (distances <= padded[2:]))

    def time_of(unknowns: Floats) -> float:
        return float(np.clip(unknowns[1], 0.0, path.end_time)) if insertion_time is None else end

    def miss(unknowns: Floats) -> Floats:
        time = min(time_of(unknowns), path.end_time)
        return (orbit.at(unknowns[0]) - path.at(time))[:3] / orbit.ay

    fits = [
        least_squares(miss, [phases[nearest[dip]], times[dip]], xtol=1e-15, ftol=None, gtol=None)
        for dip in dips[np.argsort(distances[dips])][:APPROACHES_REFINED]
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    return Nominal(orbit, launch_state, time_of(best), (best[0] - time_of(best)) % orbit.period)
