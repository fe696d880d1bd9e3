"""The `mission` section: the whole mission in the real ephemeris."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from halostudy.common.dates import parse_date
from halostudy.stages.returns.settings import ReturnsStudy
from halostudy.study.forces import ForcesSection
from halostudy.study.values import (
    DateText,
    NonNegative,
    Numbers,
    Positive,
    Section,
    Whole,
    any_case,
    check_apogee,
    refuse,
)

LONGEST_DAYS = 20 * 365
SourceName = Literal["manifold", "returns"]


class LissajousSection(Section):
    """The orbit from which the design starts. By default it has the shape of the study's halo."""

    epoch: DateText | None = None
    """Of a crossing of y = 0 away from the Earth. By default, the one that suits the launch."""
    ay_km: Positive | None = None
    """The largest |y|. The largest |z| is the halo's."""
    hold_ay: bool = True
    """Refuse a mission whose largest |y| is over 15% from that."""
    hold_az: bool = True
    """Keep the largest |z| within 15% of the halo's. Letting it drift makes the burns smaller, and
    is needed if every burn has a size of 0."""


class LaunchSection(Section):
    """From the perigee of a parking orbit."""

    date: DateText
    altitude_km: Positive
    inclination_deg: Annotated[float, Field(gt=0.0, lt=180.0)]
    """To the equator."""
    apogee_km: Positive | None = None
    """The altitude of an elliptic parking orbit's apogee."""

    @model_validator(mode="after")
    def _apogee_is_higher(self) -> Self:
        check_apogee(self, "altitude_km", "apogee_km")
        return self


class BurnSection(Section):
    date: DateText
    size_m_s: NonNegative | None = None
    """By default it is free, and is kept small."""


class EntrySection(Section):
    date: DateText
    """Within half a day: the longitude settles the time."""
    altitude_km: NonNegative
    flight_path_deg: Annotated[float, Field(gt=-89.0, lt=0.0)]
    """Inertial."""
    latitude_deg: Annotated[float, Field(gt=-89.0, lt=89.0)]
    """Geocentric."""
    longitude_deg: Annotated[float, Field(ge=-360.0, le=360.0)]
    """East of Greenwich."""


class BackupSection(Section):
    """Further chances at an entry that is called off."""

    chances: Annotated[Whole, Field(ge=0, le=6)] = 2
    warning_days: Annotated[float, Field(ge=0.1, le=4.0)] = 1.0
    """How long before entry the deflection is made."""
    flyover_altitude_km: Positive = 200.0
    orbit_days: Annotated[float, Field(ge=5.0, le=40.0)] = 16.0
    """About the period of the orbit that the spacecraft waits in."""


class LaunchPeriodSection(Section):
    """Other launch dates."""

    days: Annotated[Whole, Field(ge=0, le=60)] = 14
    """Tried on either side of each month's launch, a day at a time."""
    month_shifts_days: Numbers | None = None
    """By which the whole mission is moved, such as [-28, 28]."""
    budget_m_s: Positive | None = None
    """For all burns after injection."""

    @model_validator(mode="after")
    def _is_not_too_large(self) -> Self:
        if len(self.month_shifts_days or ()) > 48:
            raise refuse(
                "month_shifts_days", value=self.month_shifts_days, problem="give at most 48."
            )
        return self


class MissionSection(Section):
    """Launch, Lissajous orbit, return and entry. It needs the ephemeris extra."""

    forces: ForcesSection = ForcesSection()
    lissajous: LissajousSection = LissajousSection()
    launch: LaunchSection
    insertion: BurnSection
    burns: Annotated[tuple[BurnSection, ...], Field(max_length=20)] = ()
    """Later ones, in order."""
    entry: EntrySection
    return_from: Annotated[SourceName, any_case(SourceName)] = "manifold"
    """Where the first guess of the way home comes from."""
    backup: BackupSection = BackupSection()
    launch_period: LaunchPeriodSection | None = None

    @property
    def dates(self) -> list[tuple[tuple[str | int, ...], str]]:
        """Each event's key and date, in the order in which they must come."""
        return [
            (("launch", "date"), self.launch.date),
            (("insertion", "date"), self.insertion.date),
            *((("burns", index, "date"), burn.date) for index, burn in enumerate(self.burns)),
            (("entry", "date"), self.entry.date),
        ]

    @model_validator(mode="after")
    def _dates_are_in_order(self) -> Self:
        for (_, before), (key, date) in pairwise(self.dates):
            if not 3 <= parse_date(date).days - parse_date(before).days <= LONGEST_DAYS:
                problem = f"it must come 3 days to 20 years after {before}. Change one of them."
                raise refuse(*key, value=date, problem=problem)
        return self


class MissionStudy(ReturnsStudy):
    mission: MissionSection | None = None

    @property
    def needs_ephemeris(self) -> bool:
        return super().needs_ephemeris or bool(self.mission)

    @model_validator(mode="after")
    def _mission_has_its_sources(self) -> Self:
        if self.mission:
            self.check_halo_for("mission")
        if self.mission and self.mission.return_from == "returns" and not self.returns:
            raise refuse("returns", value=None, problem="mission.return_from asks for it. Add it.")
        return self
