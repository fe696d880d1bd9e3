"""The planned transfer in the three-body model, given or designed."""

from halostudy.stages.nominal.settings import DesignSection, NominalStudy
from halostudy.study.stage import Headline, Needs, Stage, Work


def _design_s(design: DesignSection) -> float:
    return (5.0 + 0.002 * design.scouts) * (10.0 if design.flyby else 1.0)


def _needs(study: NominalStudy) -> Needs | None:
    if not study.nominal:
        return None
    design = study.nominal.design
    return Needs(
        keys=("nominal", "manifold.offset_km"),
        inputs=("halo",),
        fans_out=bool(design),
        work=Work(0.0, _design_s(design)) if design else Work(1.0),
    )


_HEADLINES = (
    Headline("injection_cost", "m/s", "Injection", lambda own: own.get("injection_cost")),
    Headline("insertion_time", "day", "Time of insertion", lambda own: own.insertion_time),
    Headline(
        "insertion_cost",
        "m/s",
        "Insertion",
        lambda own: own.get("least_cost", own.insertion_cost),
        is_cost=True,
    ),
    Headline(
        "transfer_cost",
        "m/s",
        "Flyby and insertion",
        lambda own: own.transfer_cost if "flyby_time" in own else None,
        is_cost=True,
    ),
)
NOMINAL = Stage("nominal", NominalStudy, _needs, headlines=_HEADLINES)
