"""The whole mission in the ephemeris."""

import xarray as xr

from halostudy.stages.mission import one_way, round_trip
from halostudy.stages.mission.settings import MissionStudy


def build(
    study: MissionStudy, halo: xr.Dataset | None = None, returns: xr.Dataset | None = None
) -> xr.Dataset:
    if not study.value("mission.entry"):
        return one_way.build(study, halo)
    assert halo is not None
    return round_trip.build(study, halo, returns)
