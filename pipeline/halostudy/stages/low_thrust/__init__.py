"""Transfers of least propellant with an electric engine."""

from halostudy.stages.low_thrust.settings import LowThrustStudy
from halostudy.study.stage import Needs, Stage, Work


def _needs(study: LowThrustStudy) -> Needs | None:
    if not (own := study.low_thrust):
        return None
    cells = len(own.thrust_n) * len(own.flight_days) * len(own.target.phase or [0])
    return Needs(
        keys=("system", "manifold.offset_km", "low_thrust"),
        inputs=("halo",) if study.halo else (),
        fans_out=True,
        work=Work(0.0, 20.0 * cells * (1 + 2 * own.neighbours + own.limits), 1000 * cells),
    )


LOW_THRUST = Stage("low_thrust", LowThrustStudy, _needs)
