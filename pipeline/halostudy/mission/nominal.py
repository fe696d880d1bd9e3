"""A designed mission as the nominal of a launch-error study."""

from dataclasses import dataclass

import numpy as np

from halostudy.arrays import Floats
from halostudy.dynamics.path import Path
from halostudy.dynamics.solar import SolarModel
from halostudy.mission.patches import Trajectory


@dataclass(frozen=True)
class MissionNominal:
    """A `corrections.nominal.Reference`. The orbit to be reached is the mission's own."""

    trajectory: Trajectory
    insertion_point: int

    @property
    def model(self) -> SolarModel:
        return self.trajectory.model

    @property
    def launch_state(self) -> Floats:
        return self.trajectory.states_out[0]

    @property
    def insertion_time(self) -> float:
        return float(self.trajectory.times[self.insertion_point])

    @property
    def path(self) -> Path:
        return self.trajectory.path

    @property
    def gap(self) -> Floats:
        return np.pad(self.trajectory.impulses[self.insertion_point], (3, 0))

    def at(self, times: Floats) -> Floats:
        return self.path.at(times)

    def halo_at(self, times: Floats | float) -> Floats:
        return self.path.at(times)
