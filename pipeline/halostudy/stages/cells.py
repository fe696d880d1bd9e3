"""One cell of a sweep, in the analyst's units."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from halostudy.arrays import norms
from halostudy.corrections.bounded import bounded_target
from halostudy.corrections.cone import Cone
from halostudy.corrections.methods import MOST_BURNS, MethodName
from halostudy.corrections.solver import Correction, Corrector
from halostudy.corrections.targets import ManifoldTarget, StateTarget, Target
from halostudy.dynamics.system import Point
from halostudy.orbits.region import Region
from halostudy.stages.specs import ReferenceSpec

Cell: TypeAlias = tuple[str, int, float, float]
"""Technique, most maneuvers, launch error in m/s and delay in days."""


@dataclass(frozen=True)
class SolverSpec:
    """All that settles a correction but its target and its cell."""

    reference: ReferenceSpec
    point: Point
    method: MethodName
    min_maneuver_m_s: float
    offset_km: float
    tolerance_km: float
    cone: Cone | None
    later_days: tuple[float, ...] | None

    def corrector(self, target: Target) -> Corrector:
        reference, system = self.reference.build(), self.reference.system
        return Corrector(
            reference=reference,
            target=target,
            method=self.method,
            least_size=self.min_maneuver_m_s / system.speed_m_s,
            tolerance=self.tolerance_km / system.length_km,
            cone=self.cone,
            later_times=self.later_days
            and tuple(days / system.time_days for days in self.later_days),
        )


@dataclass(frozen=True)
class CellJob:
    solver: SolverSpec
    latest_days: float

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        scalars = [
            *("cost", "n_maneuvers", "insertion_time", "primer_max", "miss", "optimal"),
            *("multiplier_launch_error", "multiplier_tcm1_min", "multiplier_latest_maneuver"),
        ]
        return dict.fromkeys(scalars, ()) | {
            "maneuver_time": (MOST_BURNS,),
            "delta_v": (MOST_BURNS, 3),
            "multiplier_rendezvous": (6,),
        }

    @lru_cache(maxsize=8)  # noqa: B019 - the cache is small, and keyed by value on purpose.
    def corrector(self, technique: str) -> Corrector:
        reference, system = self.solver.reference.build(), self.solver.reference.system
        latest = self.latest_days / system.time_days
        if technique == "HOI":
            return self.solver.corrector(StateTarget(reference.goal(latest), latest))
        region = Region(reference.model, self.solver.point)
        if technique == "BOUNDED":
            return self.solver.corrector(bounded_target(reference, region, latest))
        fibre = reference.fibre(latest, region)
        offset = self.solver.offset_km / system.length_km
        return self.solver.corrector(ManifoldTarget(fibre, latest, offset))

    def correct(self, cell: Cell) -> Correction:
        technique, most, error_m_s, delay_days = cell
        system = self.solver.reference.system
        return self.corrector(technique).correct(
            error_m_s / system.speed_m_s, delay_days / system.time_days, most
        )

    def solve(self, case: Cell) -> dict[str, Any]:
        found, system = self.correct(case), self.solver.reference.system
        speed, day = system.speed_m_s, system.time_days
        # A time that is on a bound or a given day stays exactly there, through the change of units.
        given = {
            days / day: days
            for days in (case[3], self.latest_days, *(self.solver.later_days or ()))
        }
        days = np.array([given.get(time, time * day) for time in found.burns.times.tolist()])
        return {
            "cost": found.cost * speed,
            "n_maneuvers": len(days),
            "maneuver_time": days,
            "delta_v": found.burns.vectors * speed,
            "insertion_time": days[-1]
            if len(days) and found.insertion_time == found.burns.times[-1]
            else found.insertion_time * day,
            "primer_max": found.primer_max,
            "optimal": found.optimal,
            "miss": norms(found.miss[:3]) * system.length_km,
            "multiplier_launch_error": found.launch_multiplier,
            "multiplier_tcm1_min": found.delay_multiplier * speed / day,
            "multiplier_latest_maneuver": found.deadline_multiplier * speed / day,
            "multiplier_rendezvous": found.target_multiplier,
        }
