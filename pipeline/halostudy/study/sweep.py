"""The sections on correcting launch errors."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, WrapValidator, model_validator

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
    Whole,
    any_case,
    as_list,
    refuse,
    respell,
    words,
)

MAX_CELLS = 2_000_000
MAX_MAP_POINTS = 10_000
MAX_LATER_DAYS = 500

AxisName = Literal["sun", "anti-sun", "velocity"]
MethodName = Literal["primer", "staggered"]
TechniqueName = Literal["HOI", "MOI", "BOUNDED"]
Technique = Annotated[TechniqueName, any_case(TechniqueName)]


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


def _vector_or_name(value: Any, _: Any) -> Any:
    """One or the other, so that a fault in it gets one message and not one for each."""
    if not isinstance(value, str):
        return TypeAdapter(Vector, config=ConfigDict(allow_inf_nan=False)).validate_python(value)
    name = respell(AxisName, value)
    if name not in get_args(AxisName):
        raise ValueError("use sun, anti-sun, velocity, or a vector such as [1, 0, 0].")
    return name


class ConeSection(Section):
    """The directions that every impulse must keep within."""

    axis: Annotated[Vector | AxisName, WrapValidator(_vector_or_name)]
    """sun, anti-sun, velocity, or a vector in the rotating frame: [1, 0, 0] points away from the
    primary."""
    half_angle_deg: Annotated[float, Field(gt=0.0, le=90.0)]

    @model_validator(mode="after")
    def _has_a_direction(self) -> Self:
        if not any(self.axis):
            raise refuse("axis", value=self.axis, problem="give a direction, such as [1, 0, 0].")
        return self


class CorrectionSection(Section):
    """The limits on a correction, which the sweep and the dispersion share."""

    latest_maneuver_days: Positive | None = None
    """No impulse falls later. By default the nominal insertion plus a sixth of the period."""
    later_maneuver_days: Positives | None = None
    """The first impulse is then at tcm1_min_days, and the others fall only on these days."""
    min_maneuver_m_s: NonNegative = 0.1
    """A smaller impulse is removed, or raised to this size if that is cheaper."""
    budget_m_s: Positive | None = None
    """What the report sets the costs against."""
    method: Annotated[MethodName, any_case(MethodName)] = "primer"
    """primer finds the number of impulses itself; staggered is the three stages of Serban et al."""
    cone: ConeSection | None = None

    def check_before_last_day(self, *keys: str) -> None:
        if len(self.later_maneuver_days or ()) > MAX_LATER_DAYS:
            problem = f"give at most {MAX_LATER_DAYS} days, or remove it to allow any."
            raise refuse("later_maneuver_days", value=self.later_maneuver_days, problem=problem)
        later_days = max(self.later_maneuver_days or [0.0])
        if self.latest_maneuver_days and later_days > self.latest_maneuver_days:
            raise refuse(
                "later_maneuver_days",
                value=later_days,
                problem=f"this is after the last day, {self.latest_maneuver_days:g}. Remove it, or "
                "raise latest_maneuver_days.",
            )
        for key in keys:
            days = max(getattr(self, key) or [0.0])
            if self.latest_maneuver_days and days >= self.latest_maneuver_days:
                raise refuse(
                    key,
                    value=days,
                    problem=f"this is not before the last day, {self.latest_maneuver_days:g}. "
                    "Shorten it, or raise latest_maneuver_days.",
                )


class SweepSection(CorrectionSection):
    """The grid of launch errors and delays for which the cheapest correction is found."""

    techniques: Annotated[
        tuple[Technique, ...],
        BeforeValidator(as_list),
        words(TechniqueName, both=["HOI", "MOI"], all=get_args(TechniqueName)),
        SORTED_SET,
    ] = ("HOI", "MOI")
    """HOI ends on the reference, MOI on its stable manifold, and BOUNDED on any path that stays
    about the libration point."""
    max_maneuvers: Counts = (4,)
    """Counts every impulse after launch, the insertion included."""
    launch_error_m_s: Numbers
    """Added to the launch speed."""
    tcm1_min_days: Positives
    """The first correction comes no sooner."""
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
        self.check_before_last_day("tcm1_min_days")
        return self


class SensitivitySection(Section):
    """The check of the sensitivities by finite differences."""

    checked_cells: Annotated[Whole, Field(ge=0)] = 500
    """This many cells are checked, besides those at a kink. Each takes four more solutions."""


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
    tables: tuple[PublishedTable, ...] = ()
    events: dict[str, dict[str, tuple[str, Number | None]]] = Field(default_factory=dict)
    """A mission's dates and impulses in m/s, by case and by event as the report names them."""
    moon_distance_km: dict[str, Positive] = Field(default_factory=dict)
    """By the same cases: the nearest pass of the Moon in each month's launch period."""
