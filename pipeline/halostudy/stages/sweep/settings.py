"""The sections on correcting launch errors."""

import math
from typing import Annotated, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from halostudy.study.corrections import (
    MAX_CELLS,
    CorrectionSection,
    Technique,
    TechniqueName,
)
from halostudy.study.values import (
    SORTED_SET,
    Counts,
    Numbers,
    Positives,
    Section,
    Whole,
    as_list,
    refuse,
    words,
)

MAX_MAP_POINTS = 10_000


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
