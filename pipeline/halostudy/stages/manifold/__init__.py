"""The orbit's stable and unstable manifolds."""

from halostudy.stages.manifold.settings import ManifoldStudy
from halostudy.study.stage import Needs, Stage, Work


def _needs(study: ManifoldStudy) -> Needs | None:
    if not study.halo:
        return None
    work = Work(0.0, 0.01 * study.manifold.phases, 150 * study.manifold.phases)
    return Needs(keys=("manifold",), inputs=("halo",), fans_out=True, work=work)


MANIFOLD = Stage("manifold", ManifoldStudy, _needs)
