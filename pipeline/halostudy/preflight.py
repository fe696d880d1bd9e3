"""Checks of the files that a study names, made before any job starts.

Their readers are slow to import, so each is loaded only if the study needs it.
"""

# ruff: noqa: PLC0415
from halostudy.study.schema import Study


def check_inputs(study: Study) -> None:
    if study.halo.fit:
        from halostudy.stages.fit import fit_window

        fit_window(study.halo.fit, study.system.mu)
    covariance = study.dispersion and study.dispersion.covariance
    if covariance and covariance.opm_file:
        from halostudy.formats.opm import read_covariance

        read_covariance(covariance.opm_file)
    if study.mission:
        from halostudy.stages.mission_brief import brief_of

        brief_of(study)
