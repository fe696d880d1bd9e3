"""The study's costs beside published ones, with what accounts for each difference."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from halostudy.report.blocks import Section, Sheet, Table, Text, number
from halostudy.study.published import PublishedSection, PublishedTable

AGREEMENT_M_S = 0.1


class Comparison(NamedTuple):
    table: str
    launch_error_m_s: float
    tcm1_min_days: float
    published_m_s: float
    computed_m_s: float
    verdict: str


def published_section(sweep: xr.Dataset, published: PublishedSection) -> Section:
    blocks: list[Text | Table] = [Text(f"Source: {published.source}")]
    everything: list[Comparison] = []
    for table in published.tables:
        title = f"{table.title} ({table.technique}, at most {table.max_maneuvers} impulses)"
        found = _compare(sweep, table)
        everything += found
        if not found:
            blocks.append(Text(f"{title}: none of its cells is in this sweep."))
            continue
        verdicts = Counter(each.verdict for each in found).most_common()
        tally = "; ".join(f"{verdict}: {count}" for verdict, count in verdicts)
        rows = [
            [
                f"{each.launch_error_m_s:+g}",
                f"{each.tcm1_min_days:g}",
                number(each.published_m_s, 4),
                number(each.computed_m_s, 4),
                number(each.computed_m_s - each.published_m_s, 4),
                each.verdict,
            ]
            for each in found
        ]
        header = ["Error (m/s)", "Day", "Published (m/s)", "Ours (m/s)", "Difference", "Verdict"]
        blocks.append(Text(f"{title}, {len(found)} cells. {tally}. {table.note}"))
        blocks.append(Table(f"{table.title}, cell by cell", header, rows, folded=True))
    columns = {name: [getattr(each, name) for each in everything] for name in Comparison._fields}
    return Section("Published values", blocks, sheets={"published": Sheet(columns)})


def _compare(sweep: xr.Dataset, table: PublishedTable) -> list[Comparison]:
    if table.technique not in sweep.technique or table.max_maneuvers not in sweep.max_maneuvers:
        return []
    costs = sweep.cost.sel(technique=table.technique)
    found = []
    for error, row in table.cost_m_s.items():
        for delay, theirs in zip(table.tcm1_min_days, row, strict=True):
            if theirs is None or error not in costs.launch_error or delay not in costs.tcm1_min:
                continue
            cell = costs.sel(launch_error=error, tcm1_min=delay)
            ours = cell.sel(max_maneuvers=table.max_maneuvers).item()
            verdict = _verdict(theirs, ours, np.fmin.reduce(cell.values))
            found.append(Comparison(table.title, error, delay, theirs, ours, verdict))
    return found


def _verdict(theirs: float, ours: float, with_more: float) -> str:
    if np.isnan(ours):
        return "Ours failed"
    if abs(ours - theirs) <= AGREEMENT_M_S:
        return f"Within {AGREEMENT_M_S:g} m/s"
    if ours < theirs:
        return "Ours is cheaper"
    return (
        "Reached only with more impulses" if with_more <= theirs + AGREEMENT_M_S else "Not reached"
    )
