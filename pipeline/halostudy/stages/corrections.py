"""The sections on one reference's corrections, whichever kind of reference it is."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import xarray as xr

from halostudy.report.blocks import Picture, Scene, Section
from halostudy.stages.dispersion.figures import dispersion_section
from halostudy.stages.sweep import answer, costs, optimality
from halostudy.stages.sweep import paths as geometry
from halostudy.study.schema import Study


@dataclass(frozen=True)
class Corrections:
    study: Study
    stores: Mapping[str, xr.Dataset]
    prefix: str
    """Of its stores, figures and tables."""
    qualifier: str
    """Ends its titles, where the page has another reference too."""

    def answers(self) -> Iterator[Section]:
        if (dispersion := self.stores.get(f"{self.prefix}dispersion")) is not None:
            yield self._named(dispersion_section(dispersion))
        if (sweep := self.stores.get(f"{self.prefix}sweep")) is not None and self.study.sweep:
            limits = self.study.sweep.budget_m_s, self.study.sweep.min_maneuver_m_s
            yield self._named(answer.answer_section(sweep, *limits))

    def details(self) -> Iterator[Section]:
        if (sweep := self.stores.get(f"{self.prefix}sweep")) is None or not self.study.sweep:
            return
        sections = [
            costs.cost_section(sweep, self.study.sweep.budget_m_s),
            # A mission's sweep holds its sensitivities too.
            optimality.sensitivity_section(
                sweep, self.stores.get(f"{self.prefix}sensitivity", sweep)
            ),
        ]
        if sweep.sizes["example"]:
            sections.append(optimality.primer_section(sweep))
            sections.insert(0, geometry.corrected_section(sweep, self.stores))
        if {"HOI", "MOI"} <= set(sweep.technique.values):
            sections.append(costs.technique_section(sweep))
        yield from map(self._named, sections)

    def _named(self, section: Section) -> Section:
        return Section(
            section.title + self.qualifier,
            [
                replace(block, name=self.prefix + block.name)
                if isinstance(block, Picture | Scene)
                else block
                for block in section.blocks
            ],
            [tile._replace(label=tile.label + self.qualifier) for tile in section.tiles],
            {self.prefix + name: sheet for name, sheet in section.sheets.items()},
        )


def corrections_of(study: Study, stores: Mapping[str, xr.Dataset]) -> list[Corrections]:
    """Those on the mission, then those on the nominal or the trajectory."""
    qualifiers = ("", "")
    if study.mission and study.nominal:
        qualifiers = (" in the ephemeris", " in the CR3BP")
    if study.mission and study.trajectory:
        qualifiers = (" on the mission", " on the trajectory")
    pairs = zip(("mission_", ""), qualifiers, strict=True)
    return [Corrections(study, stores, *pair) for pair in pairs]
