"""The periodic orbit and its family."""

from halostudy.stages.halo.settings import HaloStudy
from halostudy.study.stage import Needs, Stage


def _needs(study: HaloStudy) -> Needs | None:
    if not study.halo:
        return None
    return Needs(keys=("system", "halo"), check=".fit:check" if study.halo.fit else None)


HALO = Stage("halo", HaloStudy, _needs)
