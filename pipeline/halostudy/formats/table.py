"""CSV tables whose headings give the units."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

from halostudy.common.arrays import Floats
from halostudy.common.dates import SCALES, parse_date
from halostudy.errors import StudyError
from halostudy.formats.choices import Choices
from halostudy.formats.conventions import CENTRE, FRAME, TIME_SCALE, Convention
from halostudy.formats.headings import (
    EXAMPLE,
    components,
    scale_word,
    state_columns,
    time_places,
    words_of,
)
from halostudy.formats.lines import Line
from halostudy.formats.records import Segment
from halostudy.formats.rows import Clock, Rows, calendar
from halostudy.formats.units import time_s

MOST_LINES_ABOVE = 1000
MJD_SPAN = range(50_000, 100_000)
"""From 1995. GMAT's modified dates, which count from 1941, stay below it until 2077."""
_COMMENT_MARKS = "#%!/"
# What a spreadsheet writes for a broken cell, such as #N/A, starts a row and not a comment.
_COMMENT = re.compile(rf'"?(?!#(?:N/A|[A-Z/0]+[!?]|#+"?[,;\t]\s*"?-?\d))[{_COMMENT_MARKS}]')
_LABELS = {
    FRAME.key: r"(?:ref(?:erence)?[ _]?)?frame|coord(?:inate)?[ _]?(?:system|frame)|axes",
    CENTRE.key: r"cent(?:er|re)(?:[ _]?(?:name|body))?|central[ _]?body",
    TIME_SCALE.key: r"time[ _]?(?:scale|system)",
}
_STATEMENTS = {
    key: re.compile(
        rf"(?:^|[#%!/,;|\t]|COMMENT)\s*(?:{label})\s*[:=,;\t][\s,;]*([^,;|\t]+)", re.IGNORECASE
    )
    for key, label in _LABELS.items()
}
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")


def read_table(path: Path, lines: Iterator[Line], choices: Choices) -> list[Segment]:
    said = _Statements(choices)
    header, separator, headings = _header(path, lines, said)
    places, sizes = state_columns(header, headings)
    body = _body(lines, header, separator, said)
    first = next(body, None)
    if not first:
        return []
    times = time_places(headings) or [0]
    if times[0] in places:
        raise header.fault(f"no column is headed as a time. Use headings such as {EXAMPLE}.")
    needed, named = max(*places, *times) + 1, _width(headings)
    _check_width(*first, needed, headings)
    time_of, clock = _time_column(header, headings, times, *first, said)
    labelled = [
        (key, place)
        for key, label in _LABELS.items()
        for place, heading in enumerate(headings)
        if re.fullmatch(label, heading.strip(), re.IGNORECASE) and place < len(first[1])
    ]
    for key, place in labelled:
        said.add(key, first[0], first[1][place])
    scale = said.settled(TIME_SCALE, header)
    for kind in (FRAME, CENTRE):  # Before the long part.
        said.settled(kind, header)
    rows = Rows(path, clock(scale), len(places), commas=separator != ",")
    numbers_of, (line, fields) = itemgetter(*places), first
    for line, fields in chain([first], body):
        if len(fields) != named:
            _check_width(line, fields, needed, headings)
        for key, place in labelled:
            said.add(key, line, fields[place] if place < len(fields) else "")
        rows.add(line, time_of(fields), numbers_of(fields))
    # Rows may leave out empty fields at their ends, but if the first does not, nor does the last.
    _check_width(line, fields, named if len(first[1]) >= named else needed, headings)
    rows.check_last_number(line)
    days, states = rows.arrays()
    states[:, : len(sizes)] *= sizes
    said.settled(TIME_SCALE, header)
    return [Segment(days, states, said.settled(FRAME, header), said.settled(CENTRE, header))]


class _Statements:
    """What the comments, the headings and the rows say of the frame, the centre and the scale."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.values: dict[str, dict[str, Line]] = {key: {} for key in _LABELS}

    def add(self, key: str, line: Line, value: str) -> None:
        if value not in self.values[key] and value.strip():
            self.values[key][value] = line._replace(text=value.strip())

    def read(self, comment: Line) -> None:
        for key, pattern in _STATEMENTS.items():
            for value in pattern.findall(comment.text.replace('"', "")):
                self.add(key, comment, value)

    def settled(self, kind: Convention, header: Line) -> str:
        values, label = list(self.values[kind.key].values()), kind.key.replace("_", " ")
        if not values:
            said = f"no line such as '# {label}: {kind.offered.split()[0].strip(',')}' is above"
            return kind.settle(None, said, header.fault, self.choices)
        meanings = [kind.stated(value, label, header, self.choices) for value in values]
        for value, meaning in zip(values, meanings, strict=True):
            if meaning != meanings[0]:
                raise value.fault(
                    f"the {label} is {value.text}, but {values[0].text} on line "
                    f"{values[0].number}. Use one {label} for the whole table."
                )
        return meanings[0]


def _fields(line: Line, separator: str | None) -> list[str]:
    if '"' not in line.text:
        return line.text.split(separator)
    try:
        return next(csv.reader([line.text], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error as error:
        raise line.fault(f"this is not a row of a table ({error}). Export it again.") from None


def _width(fields: list[str]) -> int:
    return max((place + 1 for place, field in enumerate(fields) if field.strip()), default=0)


def _check_width(line: Line, fields: list[str], least: int, headings: list[str]) -> None:
    if len(fields) < least:
        problem = "the row is cut short. Export the file again"
    elif _width(fields) > len(headings):
        problem = "with decimal commas, divide the fields by semicolons"
    else:
        return
    raise line.fault(f"{len(fields)} fields under {len(headings)} headings: {problem}.")


def _header(
    path: Path, lines: Iterator[Line], said: _Statements
) -> tuple[Line, str | None, list[str]]:
    """The first line with headings for x, y and z, which may be written as a comment."""
    for line in islice(lines, MOST_LINES_ABOVE):
        bare = line._replace(text=line.text.lstrip(_COMMENT_MARKS + " "))
        for separator in (";", "\t", ",", "|", None):
            headings = _fields(bare, separator)
            found = components(headings)
            is_prose = (bare != line or not separator) and not time_places(headings)
            if {"x", "y", "z"} <= found.keys() and len(headings) > 3 and not is_prose:
                return line, separator, headings
        said.read(line)
    raise StudyError(
        f"{path}: this is not a Horizons vector table (no $$SOE), an OEM (no CCSDS_OEM_VERS), an "
        f"SPK, an STK ephemeris (no stk.v) or a CSV table with headings such as {EXAMPLE}. Give "
        "the file whole, as it was written."
    )


def _body(
    lines: Iterator[Line], header: Line, separator: str | None, said: _Statements
) -> Iterator[tuple[Line, list[str]]]:
    for line in lines:
        if _COMMENT.match(line.text):
            said.read(line)
        elif line.text != header.text and line.text.strip(',;|\t "-='):
            yield line, _fields(line, separator)


def _time_column(
    header: Line,
    headings: list[str],
    places: list[int],
    line: Line,
    fields: list[str],
    said: _Statements,
) -> tuple[Callable[[list[str]], str], Callable[[str], Clock]]:
    """By the first row: how to take a row's time, and the clock that reads it in a scale."""
    clocks = [place for place in places if _TIME_OF_DAY.fullmatch(fields[place].strip())]
    for place in places:
        value, words = fields[place].strip(), words_of(headings[place])
        is_day = ":" not in value and not re.fullmatch(r"[\d.,]+", value)
        used = [place, *clocks[:1]] if is_day else [place]
        text = " ".join(fields[each].strip() for each in used)
        whole = re.fullmatch(r"(\d{5})([.,]\d*)?", text)
        is_modified = bool(whole and int(whole[1]) in MJD_SPAN and "mjd" in words)
        is_count = any(map(time_s, set(words) - {"d", "day", "days"})) and ":" not in text
        if is_modified or (_is_date(text) and not is_count):
            break
    else:
        raise line.fault(_time_problem(headings[places[0]].strip(), fields[places[0]].strip()))
    for each in used:
        if re.search(r"(utc|gmt) ?[-+] ?0?[1-9]", headings[each], re.IGNORECASE):
            raise header.fault(
                f"{headings[each].strip()!r} is a local time. Give UTC, or end each time with its "
                "offset, as in 2024-01-15T14:30+02:00, under the heading time."
            )
        said.add(TIME_SCALE.key, header, scale_word(headings[each]) or "")
    if text.split()[-1].upper() in SCALES:
        said.add(TIME_SCALE.key, line, text.split()[-1])
    elif not said.values[TIME_SCALE.key] and re.search(r":.*([zZ]|[-+]\d\d:?\d\d)$", text):
        said.add(TIME_SCALE.key, line, "UTC")

    def time_of(row: list[str]) -> str:
        return " ".join([row[each].strip() for each in used])

    return time_of, _modified_julian if is_modified else calendar


def _is_date(text: str) -> bool:
    try:
        return bool(parse_date(re.sub(r"(?<=\d),(?=\d)", ".", text)))
    except ValueError:
        return False


def _time_problem(heading: str, value: str) -> str:
    remedy = "Write dates as 2024-01-15T14:30:00, or whole Julian dates such as 2460325.104"
    if {"mjd", "modjulian"} & set(words_of(heading)) or re.fullmatch(r"\d{5}([.,]\d*)?", value):
        return (
            f"{value!r} under {heading!r} is ambiguous, as modified Julian dates count from 1858, "
            f"1941 or 2000, and spreadsheets from 1900. {remedy}; or head the column MJD if it is "
            "JD - 2400000.5, from 1995 on."
        )
    return (
        f"{value[:40]!r} under {heading!r} is not a date, or its day cannot be told from its "
        f"month. {remedy}, under a heading such as time_utc."
    )


def _modified_julian(scale: str) -> Clock:
    def read(texts: Sequence[str]) -> Floats:
        if not all(re.fullmatch(r"\d{5}(\.\d*)?", text) for text in texts):
            raise ValueError("this is not a modified Julian date. Export the file again.")
        return calendar(scale)([str(Decimal(text) + Decimal("2400000.5")) for text in texts])

    return read
