"""The `mission` section in the solvers' terms, and a stored mission in them again."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from halostudy.dynamics.ephemeris import days_of
from halostudy.dynamics.solar import SolarModel
from halostudy.dynamics.system import System
from halostudy.mission.constraints import Entry, Launch
from halostudy.mission.design import Brief, Burn
from halostudy.mission.patches import Patches, Trajectory
from halostudy.references.dated import check_date, sun_earth_system
from halostudy.references.specs import model_at_launch
from halostudy.stages.mission.settings import MissionSection, MissionStudy
from halostudy.study.document import dotted
from halostudy.study.system import PRESETS

MARGIN_DAYS = 500.0
ONE_WAY_MARGIN_DAYS = 1300.0
"""How far beyond its dates a mission's searches may fly."""


def model_of(study: MissionStudy) -> SolarModel:
    """With day 0 at the launch. It refuses dates that the ephemeris does not reach."""
    assert study.mission
    section, system = study.mission, System(**PRESETS["earth-moon-mean"])
    if not study.system.is_earth_moon:
        system = sun_earth_system(study, "a mission that is not to the Moon")
    epoch = [(("lissajous", "epoch"), section.lissajous.epoch)] if section.lissajous.epoch else []
    for key, date in [*section.dates, *epoch]:
        check_date(
            f"mission.{dotted(key)}", date, MARGIN_DAYS if section.entry else ONE_WAY_MARGIN_DAYS
        )
    return model_at_launch(system, section.launch.date, section.forces.model_dump())


def launch_of(section: MissionSection) -> Launch:
    return Launch(0.0, **section.launch.model_dump(exclude={"date", "slip_days"}))


def brief_of(study: MissionStudy) -> Brief:
    assert study.mission
    assert study.mission.entry
    section, entry, model = study.mission, study.mission.entry, model_of(study)
    system = model.system
    insertion, *later = (
        Burn(model.time(days_of(burn.date)), burn.size_m_s and burn.size_m_s / system.speed_m_s)
        for burn in (section.insertion, *section.burns)
    )
    return Brief(
        model,
        launch_of(section),
        insertion,
        tuple(later),
        Entry(
            model.time(days_of(entry.date)),
            entry.altitude_km,
            entry.flight_path_deg,
            entry.latitude_deg,
            entry.longitude_deg,
        ),
        section.lissajous.hold_az,
    )


@dataclass(frozen=True)
class MissionSpec:
    """A mission as plain values, which travel to workers and key their caches."""

    brief: Brief
    times: tuple[float, ...]
    states: tuple[float, ...]

    @classmethod
    def of(cls, brief: Brief, patches: Patches) -> Self:
        return cls(brief, tuple(patches.times.tolist()), tuple(patches.states.ravel().tolist()))

    @classmethod
    def stored(cls, study: MissionStudy, mission: xr.Dataset) -> Self:
        brief = brief_of(study)
        times = mission.patch_time.values / brief.model.system.time_days
        return cls.of(
            brief, Patches(times, mission.state_out.values / brief.model.system.state_units)
        )

    @property
    def system(self) -> System:
        return self.brief.model.system

    @property
    def patches(self) -> Patches:
        return Patches(np.array(self.times), np.reshape(self.states, (-1, 6)))

    @property
    def trajectory(self) -> Trajectory:
        return Trajectory(self.brief.model, self.patches)
