"""Putting every stage's sections together as the report."""

import xarray as xr

from halostudy.report.blocks import Place
from halostudy.report.page import Report
from halostudy.stages import STAGES
from halostudy.study.base import BaseStudy


def build(study: BaseStudy, **stores: xr.Dataset) -> Report:
    stages = [stage for stage in STAGES if stage.name in stores]
    ranked = [
        ((section.place, -index if section.place == Place.ANSWER else index), section)
        for index, stage in enumerate(stages)
        if stage.figures
        for section in stage.load(stage.figures)(study, stores)
    ]
    warnings = [
        stage.warning_prefix + text
        for stage in stages
        for text in stores[stage.name].attrs.get("warnings", ())
    ]
    subtitle = next((section.subject for _, section in ranked if section.subject), "")
    sections = [section for _, section in sorted(ranked, key=lambda pair: pair[0])]
    return Report(study.name, subtitle, sections, warnings)
