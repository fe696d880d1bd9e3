"""Ways back from the orbit to an entry."""

from typing import Any

from halostudy.stages.returns.settings import ReturnsStudy
from halostudy.study.stage import Headline, Needs, Stage, Work


def _needs(study: ReturnsStudy) -> Needs | None:
    if not study.returns:
        return None
    samples = sum(search.samples for search in study.returns.searches)
    optimised = 3 * study.returns.optimised * len(study.returns.searches)
    work = Work(0.0, 10.0 + samples / 25_000 + optimised, 100 * optimised)
    return Needs(keys=("manifold.offset_km", "returns"), inputs=("halo",), fans_out=True, work=work)


def _least(costs: Any) -> float | None:
    return min(costs.dropna("candidate").values, default=None)


_HEADLINES = (
    Headline("return_cost", "m/s", "Cheapest return", lambda own: _least(own.cost), is_cost=True),
    Headline(
        "return_via_l2_cost",
        "m/s",
        "Cheapest return by L2 with no loop",
        lambda own: _least(own.cost.where(own.via_l2 & (own.loops == 0))),
        is_cost=True,
    ),
)
RETURNS = Stage("returns", ReturnsStudy, _needs, headlines=_HEADLINES, bulky_dims=("hit", "sample"))
