"""What a report is made of."""

import base64
import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from halostudy.dates import J2000_JD, format_days

MISSING = "\N{EN DASH}"
MAX_ROWS_SHOWN = 60


def number(value: float, decimals: int = 1) -> str:
    return f"{value:z,.{decimals}f}" if np.isfinite(value) else MISSING


def date(julian: float) -> str:
    return format_days(julian - J2000_JD) if np.isfinite(julian) else MISSING


def counted(count: float, noun: str) -> str:
    return f"{count:,.6g} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    name: str
    caption: str
    png: bytes

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Scene:
    """A view that can be turned, as plotly.js takes it."""

    kind: ClassVar[str] = "scene"
    caption: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    folded: bool = False


class Tile(NamedTuple):
    """A figure that the page leads with."""

    label: str
    value: str
    detail: str
    good: bool | None = None


Block: TypeAlias = Text | Picture | Scene | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    tiles: Sequence[Tile] = ()
    sheets: Mapping[str, str] = field(default_factory=dict)
    """CSV files by name."""


def sheet(columns: Mapping[str, Any]) -> str:
    """CSV text. NaN is left empty, and text that a spreadsheet would run is quoted."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:z.10g}" if value == value else ""  # noqa: PLR0124 - false for NaN.
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    lists = [np.asarray(values).ravel().tolist() for values in columns.values()]
    writer.writerows(map(cell, row) for row in zip(*lists, strict=True))
    return text.getvalue()


def dataset_sheet(dataset: xr.Dataset, names: Sequence[str], **more: xr.DataArray) -> str:
    """A row for each point of the first variable's grid, with units in the headings."""
    grid = dataset[names[0]]
    arrays = {str(name): dataset[name] for name in [*grid.dims, *names]} | more
    return sheet(
        {
            _heading(name, values.attrs.get("units", "1")): values.variable.set_dims(
                dict(grid.sizes)
            ).values
            for name, values in arrays.items()
        }
    )


def _heading(name: str, units: str) -> str:
    suffix = {"1": "", "(m/s)/(m/s)": "", "day": "days", "(m/s)/day": "m_s_per_day"}.get(
        units, units.replace("/", "_").lower()
    )
    return name if not suffix or name.endswith(suffix) else f"{name}_{suffix}"
