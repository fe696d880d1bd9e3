"""Checks of the files that a study names, made before any job starts.

Their readers are slow to import, so each is loaded only if the study needs it.
"""

# ruff: noqa: PLC0415
import math

from halostudy.study.schema import Study


def check_inputs(study: Study) -> None:
    if study.trajectory:
        from halostudy.references.limits import check_days
        from halostudy.stages.trajectory.source import read_rows

        rows, _ = read_rows(study)
        first, last = (rows.times[[0, -1]] * rows.model.system.time_days).tolist()
        # A perigee, an injection or a state's coast moves these, and the stages check again.
        is_known = study.trajectory.launch_date and study.trajectory.error_at == "start"
        span = first if is_known else 0.0, last if study.trajectory.file else math.inf
        for name in ("sweep", "dispersion"):
            if section := getattr(study, name):
                check_days(study, name, "trajectory", span, section.latest_maneuver_days)
    if study.halo and study.halo.fit:
        from halostudy.stages.halo.fit import fit_window

        fit_window(study.halo.fit, study.system.mu)
    covariance = study.dispersion and study.dispersion.covariance
    if covariance and covariance.opm_file:
        from halostudy.dynamics.frames import pair_with
        from halostudy.formats.opm import read_covariance

        pair = pair_with(study.system.mu)
        may_be_the_moon = pair == "earth-moon" or study.trajectory  # The stage then settles it.
        read_covariance(
            covariance.opm_file, ["earth", *["moon"] * bool(may_be_the_moon)] if pair else []
        )
    if study.mission:
        from halostudy.stages.mission.brief import brief_of

        brief_of(study)
