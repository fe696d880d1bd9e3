"""Putting every stage's sections together as the report."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import matplotlib.style
import xarray as xr

from halostudy.report.blocks import Picture, Place, Scene, Section, Stores
from halostudy.report.drawing import LOOK
from halostudy.report.page import Report
from halostudy.stages import STAGES
from halostudy.study.base import BaseStudy


def build(study: BaseStudy, **stores: xr.Dataset) -> Report:
    ranked = []
    for index, section in _sections(study, stores):
        blocks = [each.rendered() if isinstance(each, Picture) else each for each in section.blocks]
        rank = section.place, -index if section.place == Place.ANSWER else index
        ranked.append((rank, replace(section, blocks=blocks)))
    warnings = [
        stage.warning_prefix + text
        for stage in STAGES
        if stage.name in stores
        for text in stores[stage.name].attrs.get("warnings", ())
    ]
    subtitle = next((section.subject for _, section in ranked if section.subject), "")
    sections = [section for _, section in sorted(ranked, key=lambda pair: pair[0])]
    asked = {k: v for k, v in study.as_given().items() if k not in ("compute", "results_dir")}
    return Report(study.name, subtitle, sections, warnings, asked)


def figures(study: BaseStudy, stores: Stores) -> dict[str, Any]:
    """Those of the report, as matplotlib's and plotly's objects."""
    from plotly.graph_objects import Figure  # noqa: PLC0415 - slow to import.

    return {
        block.name: Figure(block.traces, block.layout) if isinstance(block, Scene) else block.figure
        for _, section in _sections(study, stores)
        for block in section.blocks
        if isinstance(block, Picture | Scene)
    }


def _sections(study: BaseStudy, stores: Stores) -> Iterator[tuple[int, Section]]:
    """Each with its stage's place in the list. The caller's own style is left as it was."""
    with matplotlib.style.context(["default", LOOK]):
        for index, stage in enumerate(STAGES):
            if stage.figures and (stage.name in stores or not stage.build):
                yield from ((index, each) for each in stage.load(stage.figures)(study, stores))
