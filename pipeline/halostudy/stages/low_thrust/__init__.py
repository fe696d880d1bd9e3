"""Transfers of least propellant with an electric engine."""

from halostudy.stages.low_thrust.settings import LowThrustStudy
from halostudy.study.stage import Headline, Needs, Stage, Work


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


_LEAST = Headline(
    "propellant", "kg", "Least propellant", lambda found: found.propellant.min(), is_cost=True
)
LOW_THRUST = Stage(
    "low_thrust", LowThrustStudy, _needs, headlines=(_LEAST,), bulky_dims=("sample",)
)
