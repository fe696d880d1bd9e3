"""What a report is made of."""

import base64
import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import Any, ClassVar, NamedTuple, TextIO, TypeAlias

import numpy as np
import xarray as xr

from halostudy.common.dates import J2000_JD, format_days

MISSING = "\N{EN DASH}"
MAX_ROWS_SHOWN = 60
ROWS_AT_ONCE = 10_000
"""As Python's own numbers, which take four times the memory."""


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
    figure: Any
    """Matplotlib's, until it is drawn."""
    png: bytes = b""

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Scene:
    """A view that can be turned, as plotly.js takes it."""

    kind: ClassVar[str] = "scene"
    name: str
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

    @classmethod
    def tally(cls, label: str, solved: int, cases: int) -> "Tile":
        failed = cases - solved
        detail = f"{failed:,} failed" if failed else "none failed"
        return cls(label, f"{solved:,} of {cases:,}", detail, not failed)

    @property
    def sentence(self) -> str:
        """The detail as the page shows it, with no line's end between a number and its unit."""
        text = re.sub(r"(?<=\d) (?=(m/s|km|kg|s|days?)\b)", "\N{NO-BREAK SPACE}", self.detail)
        is_word = text.split(" ")[0].islower()
        return f"{text[:1].upper() if is_word else text[:1]}{text[1:]}."


Stores: TypeAlias = Mapping[str, xr.Dataset]
Block: TypeAlias = Text | Picture | Scene | Table


@dataclass(frozen=True)
class Sheet:
    """A CSV file, whose text is never held whole."""

    columns: Mapping[str, Any]

    def write(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(self.columns)
        arrays = [np.atleast_1d(values) for values in self.columns.values()]
        for start in range(0, max((each.size for each in arrays), default=0), ROWS_AT_ONCE):
            rows = np.arange(start, min(start + ROWS_AT_ONCE, arrays[0].size))
            lists = [each[np.unravel_index(rows, each.shape)].tolist() for each in arrays]
            writer.writerows(map(_sheet_cell, row) for row in zip(*lists, strict=True))


class Place(IntEnum):
    """On the page: answers first, then what lies behind them."""

    TOP = auto()
    LEAD = auto()
    ANSWER = auto()
    """Here a later stage comes first, as its answer is the fuller one."""
    FINDING = auto()
    GEOMETRY = auto()
    DETAIL = auto()
    APPENDIX = auto()


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    tiles: Sequence[Tile] = ()
    sheets: Mapping[str, Sheet] = field(default_factory=dict)
    """CSV files by name."""
    place: Place = Place.FINDING
    spare_tiles: Sequence[Tile] = ()
    """Shown if no section has tiles."""
    subject: str = ""
    """What the whole study is about. That of the earliest stage is the page's subtitle."""

    def at(self, place: Place, **changes: Any) -> "Section":
        return replace(self, place=place, **changes)

    @property
    def pictures(self) -> list[Picture]:
        return [block for block in self.blocks if isinstance(block, Picture)]

    def with_pngs(self, pngs: Iterator[bytes]) -> "Section":
        """With the next of these in place of each picture's figure."""
        blocks = [
            replace(each, figure=None, png=next(pngs)) if isinstance(each, Picture) else each
            for each in self.blocks
        ]
        return replace(self, blocks=blocks)


def _sheet_cell(value: Any) -> Any:
    """NaN is left empty, and text that a spreadsheet would run is quoted."""
    if isinstance(value, float):
        return f"{value:z.10g}" if value == value else ""  # noqa: PLR0124 - false for NaN.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def dataset_sheet(dataset: xr.Dataset, names: Sequence[str], **more: xr.DataArray) -> Sheet:
    """A row for each point of the first variable's grid, with units in the headings."""
    grid = dataset[names[0]]
    arrays = {str(name): dataset[name] for name in [*grid.dims, *names]} | more
    return Sheet(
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
