"""STK ephemeris files (.e)."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from halostudy.common.arrays import Floats
from halostudy.dynamics.ephemeris import tdb_ahead_days
from halostudy.dynamics.system import SECONDS_PER_DAY
from halostudy.errors import StudyError
from halostudy.formats.choices import Choices
from halostudy.formats.conventions import CENTRE, FRAME, TIME_SCALE
from halostudy.formats.lines import Line
from halostudy.formats.records import Segment, check_count
from halostudy.formats.rows import Clock, Rows, calendar
from halostudy.formats.units import length_km, time_s

_TABLES = {"ephemeristimepos": 3, "ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
_DATED = {
    **dict.fromkeys(("UTCG", "ISO-YMD", "JDATE"), "UTC"),
    **dict.fromkeys(("TDBG", "JED"), "TDB"),
    "TAIG": "TAI",
    "TDTG": "TT",
    "GPSG": "GPS",
}
_AFTER_TABLE = ("END", "BEGIN", "COVARIANCE", "STATEERROR")


def read_stk(path: Path, lines: Iterator[Line], choices: Choices) -> list[Segment]:
    """One segment serves for all, as the file repeats the time at which two of its own meet."""
    lines = (line for line in lines if line.text[0] != "#")
    keywords, table, numbers = _header(path, lines)
    centre = CENTRE.stated(keywords.get("centralbody"), "CentralBody", table, choices)
    frame = _frame(keywords.get("coordinatesystem"), centre, table, choices)
    unit = keywords.get("distanceunit", table._replace(text="Meters"))
    unit_km = length_km(unit.text)
    if not unit_km:
        raise unit.fault(f"DistanceUnit {unit.text}: use Meters or Kilometers.")
    stated = keywords.get("numberofephemerispoints")
    expected = int(stated.finite(stated.text)) if stated else 0
    check_count(path, expected)
    clock, is_dated = _clock(keywords, table, choices)
    rows = Rows(path, clock, min(numbers, 6))
    end = _read_table(table, lines, numbers, is_dated, rows)
    days, states = rows.arrays()
    if len(days) < expected:
        raise end.fault(
            f"the table is cut short: it has {len(days):,} points, and NumberOfEphemerisPoints is "
            f"{expected:,}. Export it again, or correct that number."
        )
    states *= unit_km
    return [Segment(days, states, frame, centre)]


def _header(path: Path, lines: Iterator[Line]) -> tuple[dict[str, Line], Line, int]:
    """The keywords' values, the line that starts the table, and the numbers after each time."""
    keywords: dict[str, Line] = {}
    for line in lines:
        key, *rest = line.text.split()
        name = (rest[0] if key.upper() == "BEGIN" and rest else key).lower()
        if name in _TABLES:
            return keywords, line, _TABLES[name]
        if re.match(r"ephemeris\w*time", name):
            raise line.fault(f"{line.text} is not supported. Export it as EphemerisTimePosVel.")
        if key[0].isalpha():
            keywords[key.lower()] = line._replace(text=" ".join(rest))
    raise StudyError(
        f"{path}: it has no EphemerisTimePosVel, so it is cut short or no ephemeris. Export it "
        "again, as an STK ephemeris (.e)."
    )


def _frame(named: Line | None, centre: str, table: Line, choices: Choices) -> str:
    if named and centre == "earth" and named.text.lower() == "inertial":
        named = named._replace(text="ICRF")
    frame = FRAME.stated(named, "CoordinateSystem", table, choices)
    if named and centre != "earth" and FRAME.meaning(named.text) in ("tod", "mod"):
        raise named.fault(
            f"CoordinateSystem {named.text} follows the central body's equator, which is supported "
            "only for the Earth. Export the file in ICRF."
        )
    return frame


def _clock(keywords: dict[str, Line], table: Line, choices: Choices) -> tuple[Clock, bool]:
    """And whether the times are dates, not counts from the epoch."""
    form = keywords.get("timeformat", table._replace(text="EpSec"))
    if dated := _DATED.get(form.text.upper()):
        said = f"TimeFormat is {form.text}"
        return calendar(TIME_SCALE.settle(dated, said, form.fault, choices)), True
    unit_s = time_s(form.text[2:]) if form.text.lower().startswith("ep") else None
    if not unit_s:
        raise form.fault(f"TimeFormat {form.text}: use EpSec, {', '.join(_DATED)}.")
    epoch = keywords.get("scenarioepoch")
    if not epoch:
        raise table.fault("no ScenarioEpoch comes before this. Add the date that times count from.")
    TIME_SCALE.settle("UTC", "a ScenarioEpoch is in UTC", epoch.fault, choices)
    epoch_days = np.array(
        [epoch._replace(text=epoch.text.removesuffix("UTCG").strip()).days("UTC")]
    )

    def elapsed(texts: Sequence[str]) -> Floats:
        try:
            days = np.array(texts, dtype=float) * (unit_s / SECONDS_PER_DAY)
        except ValueError:
            days = np.array([np.nan])
        if not np.abs(days).max() < 1e6:
            raise ValueError("this is not a time since ScenarioEpoch. Check TimeFormat.")
        # STK counts atomic seconds, from which TDB's differ with the season.
        return epoch_days + (days + tdb_ahead_days(epoch_days + days) - tdb_ahead_days(epoch_days))

    return elapsed, False


def _read_table(
    start: Line, lines: Iterator[Line], numbers: int, is_dated: bool, rows: Rows
) -> Line:
    """Returns the line after the table."""
    line = start
    for line in lines:
        if line.text[0].isalpha() and line.text.upper().startswith(_AFTER_TABLE):
            break
        time, *words = line.text.rsplit(None, numbers) if is_dated else line.text.split()
        if len(words) != numbers:
            raise line.fault(
                f"this row is cut short or damaged: {start.text} has a time and {numbers} "
                "numbers. Export the file again."
            )
        rows.add(line, time, words[:6])
    if not any(it.text.upper().split() == ["END", "EPHEMERIS"] for it in chain([line], lines)):
        raise line.fault("the file is cut short: no END Ephemeris follows. Export it again.")
    return line
