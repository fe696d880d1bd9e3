"""The `published` section: other people's figures, for the report alone."""

from typing import Self

from pydantic import Field, model_validator

from halostudy.study.corrections import Technique
from halostudy.study.values import Count, Number, Positive, Section, refuse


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
