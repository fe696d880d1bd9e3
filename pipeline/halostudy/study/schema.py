"""The study file's sections. Each field's docstring is its description in the JSON schema."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from halostudy.study.compute import ComputeSection
from halostudy.study.values import (
    SORTED_SET,
    Count,
    Counts,
    NonNegative,
    Number,
    Numbers,
    Positive,
    Positives,
    Section,
    Vector,
    any_case,
    as_list,
    refuse,
)

MAX_CELLS = 2_000_000
MAX_MAP_POINTS = 10_000

PresetName = Literal["sun-earth", "earth-moon"]
PointName = Literal["L1", "L2"]
BranchName = Literal["north", "south"]
MethodName = Literal["primer", "staggered"]
TechniqueName = Literal["HOI", "MOI"]
Technique = Annotated[TechniqueName, any_case(TechniqueName)]

PRESETS = {
    # The masses are DE440's, with the Moon's counted in the Earth's; the length is the IAU's
    # astronomical unit, and the speed is Kepler's for it.
    "sun-earth": {
        "mu": 3.040423403e-6,
        "length_km": 149_597_870.7,
        "speed_km_s": 29.78473711,
        "secondary_radius_km": 6378.137,
        "primary_radius_km": 695_700.0,
    },
    # The constants of JPL's three-body periodic orbit catalog.
    "earth-moon": {
        "mu": 1.215058560962404e-2,
        "length_km": 389_703.264829278,
        "speed_km_s": 389_703.264829278 / 382_981.289129055,
        "secondary_radius_km": 1737.1,
        "primary_radius_km": 6378.137,
    },
}


class SystemSection(Section):
    """The two primaries. The time unit is length_km / speed_km_s."""

    mu: Annotated[float, Field(ge=1e-12, le=0.5)]
    """The secondary's share of the two masses."""
    length_km: Positive
    """The distance between the primaries."""
    speed_km_s: Positive
    """The speed of one primary relative to the other."""
    secondary_radius_km: NonNegative
    """The radius of the smaller body."""
    primary_radius_km: NonNegative = 0.0
    """The radius of the larger body; 0 makes it a point."""

    @model_validator(mode="after")
    def _bodies_are_apart(self) -> Self:
        if self.primary_radius_km + self.secondary_radius_km >= self.length_km:
            raise refuse(
                "length_km",
                value=self.length_km,
                problem="the two bodies touch at this distance. Give all lengths in km.",
            )
        return self


def _preset(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = any_case(PresetName).func(value)  # type: ignore[call-arg]
    if name not in PRESETS:
        raise ValueError(f"no such preset. Use {' or '.join(PRESETS)}, or give the constants.")
    return PRESETS[name]


class HaloSection(Section):
    """The orbit to be reached."""

    point: Annotated[PointName, any_case(PointName)]
    """The libration point."""
    branch: Annotated[BranchName, any_case(BranchName)] = "north"
    """north: the largest excursion from the plane has z > 0."""
    az_km: Positive
    """The largest |z| on the orbit."""


class ManifoldSection(Section):
    """How the orbit's manifolds are sampled."""

    phases: Annotated[Count, Field(le=2000)] = 40
    """Trajectories on each side of each manifold."""
    offset_km: Positive | None = None
    """How far from the orbit a manifold starts, and so where MOI counts as arrived. By default
    200 km, or a thousandth of the libration point's distance from the secondary if that is less."""
    duration_days: Positive | None = None
    """How long each is flown. By default, long enough to leave the orbit's neighbourhood."""


class NominalSection(Section):
    """The planned transfer."""

    position_km: Vector
    """Just after injection, in the barycentric rotating frame."""
    velocity_km_s: Vector
    """Just after injection, in the barycentric rotating frame."""
    insertion_days: Positive | None = None
    """At this time the halo is at its point nearest the nominal. By default, the time of closest
    approach."""

    @field_validator("velocity_km_s")
    @classmethod
    def _is_moving(cls, velocity: Vector) -> Vector:
        if not any(velocity):
            raise ValueError("a launch error has no direction at rest. Give the launch velocity.")
        return velocity


class MoiMapSection(Section):
    """The grid of points on the stable manifold whose cost from the nominal launch is mapped."""

    t0_days: Numbers | None = None
    """When the point winds onto the halo, counted from the nominal insertion."""
    ts_days: Positives | None = None
    """How long before that the spacecraft joins the manifold."""

    @model_validator(mode="after")
    def _is_not_too_large(self) -> Self:
        points = len(self.t0_days or range(12)) * len(self.ts_days or range(12))
        if points > MAX_MAP_POINTS:
            raise ValueError(
                f"{points:,} points are more than the limit of {MAX_MAP_POINTS:,}. Use fewer."
            )
        return self


class SweepSection(Section):
    """The grid of launch errors and delays for which the cheapest correction is found."""

    techniques: Annotated[
        tuple[Technique, ...],
        BeforeValidator(as_list, json_schema_input_type=TechniqueName | list[TechniqueName]),
        SORTED_SET,
    ] = ("HOI", "MOI")
    """HOI ends on the halo; MOI ends on its stable manifold."""
    max_maneuvers: Counts = (4,)
    """Counts every impulse after launch, the insertion included."""
    launch_error_m_s: Numbers
    """Added to the launch speed."""
    tcm1_min_days: Positives
    """The first correction comes no sooner."""
    latest_maneuver_days: Positive | None = None
    """No impulse falls later. By default the nominal insertion plus a sixth of the period."""
    min_maneuver_m_s: NonNegative = 0.1
    """Smaller impulses are removed and the rest solved again."""
    budget_m_s: Positive | None = None
    """What the report sets the costs against."""
    method: Annotated[MethodName, any_case(MethodName)] = "primer"
    """primer finds the number of impulses itself; staggered is the three stages of Serban et al."""
    moi_map: MoiMapSection = MoiMapSection()

    @property
    def cells(self) -> int:
        axes = self.techniques, self.max_maneuvers, self.launch_error_m_s, self.tcm1_min_days
        return math.prod(len(axis) for axis in axes)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.cells > MAX_CELLS:
            raise ValueError(
                f"{self.cells:,} cells are more than the limit of {MAX_CELLS:,}. "
                "Use a coarser launch_error_m_s or tcm1_min_days."
            )
        if self.max_maneuvers[-1] > 100:
            raise refuse(
                "max_maneuvers",
                value=self.max_maneuvers[-1],
                problem="the limit is 100, and 6 is always enough. Give fewer.",
            )
        if self.latest_maneuver_days and self.tcm1_min_days[-1] >= self.latest_maneuver_days:
            raise refuse(
                "tcm1_min_days",
                value=self.tcm1_min_days[-1],
                problem=f"this is not before the last day, {self.latest_maneuver_days:g}. "
                "Shorten the delay or raise sweep.latest_maneuver_days.",
            )
        return self


class SensitivitySection(Section):
    """The check of the sensitivities by finite differences."""

    checked_cells: Annotated[int, Field(ge=0)] = 500
    """At most this many cells are checked, spread over the grid. Each takes four more solutions."""


class PublishedTable(Section):
    """Someone else's costs for cells of the sweep."""

    title: str
    technique: Technique
    max_maneuvers: Count
    note: str = ""
    """Why these costs differ from the study's."""
    tcm1_min_days: tuple[Positive, ...]
    """The table's columns."""
    cost_m_s: dict[Number, tuple[Number | None, ...]]
    """A row for each launch error in m/s."""

    @model_validator(mode="after")
    def _rows_fit_columns(self) -> Self:
        for error, row in self.cost_m_s.items():
            if len(row) != len(self.tcm1_min_days):
                raise refuse(
                    "cost_m_s",
                    f"{error:g}",
                    value=list(row),
                    problem=f"give one cost for each of the {len(self.tcm1_min_days)} delays.",
                )
        return self


class PublishedSection(Section):
    """Values that the report sets beside the study's. No solver sees them."""

    source: str
    """The citation."""
    tables: tuple[PublishedTable, ...]


class Study(Section):
    """One study. A section that is present turns its stage on."""

    name: str
    """The study's folder within results_dir."""
    results_dir: Path = Path("results")
    """Relative to the folder in which the workflow runs."""
    system: Annotated[
        SystemSection, BeforeValidator(_preset, json_schema_input_type=PresetName | SystemSection)
    ]
    halo: HaloSection
    manifold: ManifoldSection = ManifoldSection()
    nominal: NominalSection | None = None
    sweep: SweepSection | None = None
    sensitivity: SensitivitySection = SensitivitySection()
    published: PublishedSection | None = None
    compute: ComputeSection = ComputeSection()

    @property
    def folder(self) -> Path:
        """Where the results go."""
        return self.results_dir.expanduser() / self.name

    @field_validator("name")
    @classmethod
    def _is_one_folder(cls, name: str) -> str:
        if name in ("", ".", "..") or set(name) & set("/\\"):
            raise ValueError(
                "it must name one folder inside the results folder. "
                "Use a name without slashes, and results_dir for the place."
            )
        if len(name.encode()) > 100:
            raise ValueError("it is longer than the limit of 100 bytes. Shorten it.")
        return name

    @field_validator("name", "results_dir")
    @classmethod
    def _suits_snakemake(cls, value: str | Path) -> str | Path:
        if set(str(value)) & set("{}") or not str(value).isprintable():
            raise ValueError("a path cannot hold braces or control characters. Remove them.")
        return value

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        if self.sweep and not self.nominal:
            raise refuse(
                "nominal", value=None, problem="the sweep corrects a nominal transfer. Add one."
            )
        if self.nominal:
            self._launch_is_outside_bodies(self.nominal.position_km)
        return self

    def _launch_is_outside_bodies(self, position_km: Vector) -> None:
        system = self.system
        for body, x, radius_km in [
            ("primary", -system.mu, system.primary_radius_km),
            ("secondary", 1.0 - system.mu, system.secondary_radius_km),
        ]:
            distance_km = math.dist(position_km, (x * system.length_km, 0.0, 0.0))
            if distance_km <= radius_km:
                raise refuse(
                    "nominal",
                    "position_km",
                    value=list(position_km),
                    problem=f"this is inside the {body}, {distance_km:,.0f} km from its centre at "
                    f"x = {x * system.length_km:,.0f} km. Give a barycentric position above it.",
                )
