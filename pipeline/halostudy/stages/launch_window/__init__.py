"""When an ascent that is fixed to the Earth leads to an orbit within the limits."""

from halostudy.stages.launch_window.settings import LaunchWindowStudy
from halostudy.study.stage import Headline, Needs, Stage, Work

CELL_S_A_YEAR = 0.08


def _needs(study: LaunchWindowStudy) -> Needs | None:
    if not (own := study.launch_window):
        return None
    years = max(own.orbit_days[1] / 365, 1.0)
    seconds = own.cells * CELL_S_A_YEAR * years * (1 + len(own.forces.planets) / 2)
    return Needs(
        keys=("system", "launch_window"),
        fans_out=True,
        check=".build:check",
        work=Work(0.0, seconds, own.cells / 2, table_rows=own.cells),
    )


_OPEN = Headline(
    "open_days", "1", "Days with a window", lambda window: window.fits.any("time_of_day").sum()
)
LAUNCH_WINDOW = Stage("launch_window", LaunchWindowStudy, _needs, headlines=(_OPEN,))
