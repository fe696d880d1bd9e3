"""Ways back from the orbit to an entry."""

import math

from halostudy.stages.returns.settings import ReturnsStudy
from halostudy.study.stage import Headline, Needs, Stage, Work


def _needs(study: ReturnsStudy) -> Needs | None:
    if not study.returns:
        return None
    samples = sum(search.samples for search in study.returns.searches)
    optimised = 3 * study.returns.optimised * len(study.returns.searches)
    work = Work(0.0, 10.0 + samples / 25_000 + optimised, 100 * optimised)
    return Needs(keys=("manifold.offset_km", "returns"), inputs=("halo",), fans_out=True, work=work)


_LEAST = Headline(
    "return_cost",
    "m/s",
    "Cheapest return",
    lambda returns: min(returns.cost.dropna("candidate").values, default=math.nan),
    is_cost=True,
)
RETURNS = Stage("returns", ReturnsStudy, _needs, headlines=(_LEAST,), bulky_dims=("hit", "sample"))
