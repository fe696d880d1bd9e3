"""The planned transfer in the three-body model, given or designed."""

from halostudy.stages.nominal.settings import NominalStudy
from halostudy.study.stage import Needs, Stage, Work


def _needs(study: NominalStudy) -> Needs | None:
    if not study.nominal:
        return None
    design = study.nominal.design
    return Needs(
        keys=("nominal", "manifold.offset_km"),
        inputs=("halo",),
        fans_out=bool(design),
        work=Work(0.0, 5.0 + 0.002 * design.scouts) if design else Work(1.0),
    )


NOMINAL = Stage("nominal", NominalStudy, _needs)
