"""Vector tables from JPL Horizons, in its text and CSV layouts."""

import re
from collections.abc import Iterator
from pathlib import Path

from halostudy.errors import StudyError
from halostudy.formats.choices import Choices
from halostudy.formats.conventions import CENTRE, FRAME, NAIF_CENTRES, TIME_SCALE
from halostudy.formats.geocentric import light_days
from halostudy.formats.lines import Line
from halostudy.formats.records import Segment
from halostudy.formats.rows import Rows, calendar
from halostudy.formats.units import length_km, speed_km_s

_SCALES = {"JDTDB": "TDB", "JDCT": "TDB", "JDUT": "UTC", "JDTT": "TT"}
_COLUMNS = ["X", "Y", "Z", "VX", "VY", "VZ"]
_DATED = re.compile(r"(\S+)\s*=\s*[AB]\.")


def read_horizons(path: Path, lines: Iterator[Line], choices: Choices) -> list[Segment]:
    header = _Header(path, lines)
    is_delayed = header.is_delayed()
    header.check_body(choices)
    frame, centre, units = header.frame(choices), header.centre(choices), header.units()
    heading = next((line for line in reversed(header.lines) if line.text.startswith("JD")), None)
    names = re.split(r"\s*[,;\t]\s*", heading.text) if heading else [""]
    if not heading or names[0] not in _SCALES:
        raise header.end.fault("no column of Julian dates comes before this. Keep the header.")
    scale = TIME_SCALE.settle(_SCALES[names[0]], f"it has {names[0]}", heading.fault, choices)
    below = " ".join(line.text for line in header.lines if line.number > heading.number)
    columns = names if len(names) > 1 else below.split()
    if "X" not in columns:
        raise heading.fault("the table has no positions. Ask for them (VEC_TABLE='2').")
    separator = next((mark for mark in ";\t," if mark in heading.text), None)
    rows = Rows(path, calendar(scale), 6 if "VX" in columns else 3, commas=separator in (";", "\t"))
    if separator:
        _read_csv(_body(header.end, lines), names, separator, rows)
    else:
        _read_text(_body(header.end, lines), rows)
    days, states = rows.arrays()
    states *= units
    if is_delayed:
        days -= light_days(states)
    return [Segment(days, states, frame, centre, is_delayed)]


def _unpadded(text: str) -> str:
    """A spreadsheet pads every line with separators, and quotes some."""
    return text.replace('"', "").strip(",;\t ")


class _Header:
    def __init__(self, path: Path, lines: Iterator[Line]) -> None:
        self.lines: list[Line] = []
        for line in lines:
            if _unpadded(line.text) == "$$SOE":
                self.end = line
                return
            self.lines.append(line._replace(text=_unpadded(line.text)))
        raise StudyError(f"{path}: no line is $$SOE alone. Download the whole file again.")

    def find(self, *names: str) -> Line | None:
        """The value of the last line with one of these names."""
        for line in reversed(self.lines):
            name, colon, value = line.text.partition(":")
            if colon and " ".join(name.split()) in names:
                return line._replace(text=value.strip())
        return None

    def entry(self, name: str) -> Line:
        if found := self.find(name):
            return found
        raise StudyError(
            f"{self.end.path}: its header has no line '{name}'. "
            "Ask Horizons for a vector table, and keep all that it writes."
        )

    def is_delayed(self) -> bool:
        kind = self.entry("Output type")
        words = kind.text.upper().split()
        if "CARTESIAN" not in words:
            raise kind.fault(f"Output type is {kind.text}. Ask Horizons for a vector table.")
        if words[0] not in ("GEOMETRIC", "LT"):
            raise kind.fault(
                f"Output type is {kind.text}: only light time (LT) is undone, not stellar "
                "aberration. Ask Horizons for geometric states (VEC_CORR='NONE')."
            )
        return words[0] != "GEOMETRIC"

    def check_body(self, choices: Choices) -> None:
        if choices.body and (target := self.find("Target body name")):
            parts = re.split(r"[()]", target.text.partition("{")[0])
            names = [part.strip() for part in parts if part.strip() not in ("", "spacecraft")]
            choices.pick(target.path, [tuple(names)])

    def centre(self, choices: Choices) -> str:
        body, site = self.find("Center body name"), self.find("Center-site name")
        if not body:
            return CENTRE.stated(None, "Center body name", self.end, choices)
        number, place = re.search(r"\((-?\d+)\)", body.text), site.text if site else "no site"
        centre = NAIF_CENTRES.get(int(number[1])) if number else None
        if place.upper() not in ("BODY CENTER", "GEOCENTRIC"):
            centre = None
        said = f"the centre is {body.text.partition('{')[0].strip()}, {place}"
        is_refused = bool(number and site and not centre)
        return CENTRE.settle(centre, said, body.fault, choices, is_refused=is_refused)

    def frame(self, choices: Choices) -> str:
        """Older tables name the frame on one line and the plane on another."""
        frame = self.find("Reference frame")
        plane = self.find("Coordinate systm", "Coordinate system") or frame
        if not plane:
            return FRAME.stated(None, "Reference frame", self.end, choices)
        words = f"{frame.text if frame else ''} {plane.text}".upper()
        axes = "ecliptic" if "ECLIPTIC" in words else "icrf"
        return FRAME.settle(
            axes if re.search("ICRF|J2000", words) else None,
            f"the frame is {plane.text}",
            plane.fault,
            choices,
            is_refused=bool(re.search("B1950|FK4|OF DATE|BODY", words)),
        )

    def units(self) -> list[float]:
        """Of a state's components, in km and km/s."""
        units = self.entry("Output units")
        length, speed = length_km(units.text[:2]), speed_km_s(units.text[:4])
        if not length or not speed:
            raise units.fault(f"the units are {units.text}. Ask for KM-S, KM-D or AU-D.")
        return [length] * 3 + [speed] * 3


def _body(start: Line, lines: Iterator[Line]) -> Iterator[tuple[Line, str]]:
    line = start
    for line in lines:
        text = _unpadded(line.text)
        if text == "$$EOE":
            return
        if text:
            yield line, text
    raise line.fault("the table is cut short before $$EOE. Download the whole file again.")


def _read_csv(
    body: Iterator[tuple[Line, str]], names: list[str], separator: str, rows: Rows
) -> None:
    first = names.index("X")
    for line, text in body:
        words = text.split(separator)
        if len(words) != len(names):
            raise line.fault(
                f"{len(words)} fields under {len(names)} headings: the row is cut short or "
                "damaged. Download the whole file again."
            )
        rows.add(line, words[0].strip(), words[first : first + rows.width])


def _read_text(body: Iterator[tuple[Line, str]], rows: Rows) -> None:
    """A line with the date, then the position and the velocity, labelled or not, then any rest."""
    labels = [_COLUMNS[first : first + 3] for first in range(0, rows.width, 3)]
    for line, text in body:
        if dated := _DATED.match(text):
            numbers = []
            for expected in labels:
                words = next(body, (line, ""))[1].replace("=", " ").split()
                if len(words) == 6 and words[::2] == expected:
                    words = words[1::2]
                if len(words) != 3:
                    raise line.fault(
                        f"no {', '.join(expected)} follow this date: the table is cut short or "
                        "damaged. Download the whole file again."
                    )
                numbers += words
            rows.add(line, dated[1], numbers)
