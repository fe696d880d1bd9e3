"""A real flight, from a file or one state, as the reference."""

from halostudy.stages.trajectory.settings import TrajectoryStudy
from halostudy.study.stage import Headline, Needs, Stage, Work


def _needs(study: TrajectoryStudy) -> Needs | None:
    if not study.trajectory:
        return None
    # What it spent is counted up to the sweep's last day.
    last_day = ("sweep.latest_maneuver_days",) if study.value("sweep") else ()
    rows = study.trajectory.file.stat().st_size / 100 if study.trajectory.file else 0.0
    work = Work(1.0 + 2.5e-5 * rows, cases=0.4 * rows)
    return Needs(keys=("system", "trajectory", *last_day), check=".source:check", work=work)


_HEADLINES = (
    Headline("spent_cost", "m/s", "Spent by the last day", lambda flown: flown.get("spent_cost")),
    Headline("model_miss", "km", "Miss of the forces", lambda flown: flown.get("model_miss")),
)
TRAJECTORY = Stage(
    "trajectory",
    TrajectoryStudy,
    _needs,
    headlines=_HEADLINES,
    bulky_dims=("row", "arc", "coast", "sample"),
)
