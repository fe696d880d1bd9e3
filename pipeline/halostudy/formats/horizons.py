"""Vector tables from JPL Horizons, in its text and CSV layouts."""

import re

import numpy as np

from halostudy.arrays import Floats
from halostudy.dates import Date, parse_date
from halostudy.dynamics.ephemeris import ASTRONOMICAL_UNIT_KM, ECLIPTIC_TO_ICRF
from halostudy.errors import StudyError
from halostudy.formats.records import Line, Segment

_CENTRES = {"0": "barycentre", "3": "earth-moon", "10": "sun", "301": "moon", "399": "earth"}
_SCALES = {"JDTDB": "TDB", "JDCT": "TDB", "JDUT": "UTC", "JDTT": "TT"}
_LABEL = re.compile(r"[A-Za-z_]+ *=")


def read_horizons(lines: list[Line]) -> Segment:
    # A spreadsheet pads every line with separators, and quotes some.
    plain = [line._replace(text=line.text.replace('"', "").strip(",;\t ")) for line in lines]
    texts = [line.text for line in plain]
    if "$$SOE" not in texts or "$$EOE" not in texts[texts.index("$$SOE") :]:
        raise lines[-1].fault("the table does not end with $$EOE. Download the whole file again.")
    first = texts.index("$$SOE")
    header = plain[:first]
    body = [line for line in plain[first + 1 : texts.index("$$EOE", first)] if line.text]
    _check_geometric(_entry(header, "Output type"))
    heading = next((line for line in reversed(header) if line.text.startswith("JD")), None)
    names = re.split(r"\s*[,;\t]\s*", heading.text) if heading else [""]
    if not heading or names[0] not in _SCALES:
        raise plain[first].fault("no column of Julian dates comes before this. Keep the header.")
    if len(names) > 1:
        rows = _csv_rows(heading, names, body)
    else:
        columns = " ".join(line.text for line in header if line.number > heading.number).split()
        _check_positions(heading, columns[:1])
        rows = _text_rows(body)
    dates = [_date(line, words[0], _SCALES[names[0]]) for line, words in rows]
    positions = np.array([[line.finite(word) for word in words[1:]] for line, words in rows])
    to_icrf_km = _unit_km(_entry(header, "Output units")) * _rotation(header)
    return Segment(_centre(header), dates, positions.reshape(-1, 3) @ to_icrf_km.T)


def _entry(header: list[Line], *names: str) -> Line:
    """The value of the last header line with one of these names."""
    for line in reversed(header):
        name, colon, value = line.text.partition(":")
        if colon and " ".join(name.split()) in names:
            return line._replace(text=value.strip())
    raise StudyError(
        f"{header[0].path if header else 'The table'}: its header has no line '{names[0]}'. "
        "Ask Horizons for a vector table, and keep all that it writes."
    )


def _check_geometric(kind: Line) -> None:
    if "cartesian" not in kind.text.lower():
        raise kind.fault(f"Output type is {kind.text}. Ask Horizons for a vector table.")
    if not kind.text.upper().startswith("GEOMETRIC"):
        raise kind.fault(
            f"Output type is {kind.text}: the positions are light-time corrected, so they are not "
            "where the spacecraft is. Ask Horizons for geometric states (VEC_CORR='NONE')."
        )


def _check_positions(heading: Line, columns: list[str]) -> None:
    if "X" not in columns:
        raise heading.fault("the table has no positions. Ask for them (VEC_TABLE='2').")


def _centre(header: list[Line]) -> str:
    body, site = _entry(header, "Center body name"), _entry(header, "Center-site name")
    number = re.search(r"\((-?\d+)\)", body.text)
    is_central = site.text.upper() in ("BODY CENTER", "GEOCENTRIC")
    if not number or number[1] not in _CENTRES or not is_central:
        raise body.fault(
            f"the centre is {body.text.partition('{')[0].strip()}, {site.text}. Use the centre of "
            "the Earth (500@399), the Moon or the Sun, or a barycentre (500@0, 500@3)."
        )
    return _CENTRES[number[1]]


def _unit_km(units: Line) -> float:
    if not units.text.upper().startswith(("KM", "AU")):
        raise units.fault(f"the units are {units.text}. Ask for KM-S, KM-D or AU-D.")
    return ASTRONOMICAL_UNIT_KM if units.text.upper().startswith("AU") else 1.0


def _rotation(header: list[Line]) -> Floats:
    """Older tables name the frame on one line and the plane on another."""
    frame = _entry(header, "Reference frame")
    plane = _entry(header, "Reference frame", "Coordinate systm", "Coordinate system")
    words = f"{frame.text} {plane.text}".upper()
    if not re.search("ICRF|J2000", words) or re.search("B1950|FK4|OF DATE|BODY", words):
        raise plane.fault(f"the frame is {plane.text}. Ask for the ICRF or the ecliptic of J2000.")
    return ECLIPTIC_TO_ICRF if "ECLIPTIC" in words else np.eye(3)


def _date(line: Line, word: str, scale: str) -> Date:
    try:
        return parse_date(f"{line.finite(word):.9f}", scale)
    except ValueError:
        raise line.fault(f"{word!r} is not a Julian date. Export the file again.") from None


def _csv_rows(heading: Line, names: list[str], body: list[Line]) -> list[tuple[Line, list[str]]]:
    _check_positions(heading, names)
    separator = next(mark for mark in ";\t," if mark in heading.text)
    first, rows = names.index("X"), []
    for line in body:
        # Where semicolons divide the fields, a comma can only be a decimal point.
        words = [word.strip().replace(",", ".") for word in line.text.split(separator)]
        if len(words) != len(names):
            raise line.fault(f"{len(words)} fields under {len(names)} headings. Export it again.")
        rows.append((line, [words[0], *words[first : first + 3]]))
    return rows


def _text_rows(body: list[Line]) -> list[tuple[Line, list[str]]]:
    """A line with the date, then one with the position, labelled or not; the rest is not needed."""
    rows = []
    for line, after in zip(body, [*body[1:], None], strict=True):
        if dated := re.match(r"(\S+)\s*=\s*[AB]\.", line.text):
            words = _LABEL.sub(" ", after.text).split() if after else []
            if not after or len(words) != 3 or after.text.startswith(("V", "L")):
                raise line.fault("no X, Y and Z follow this date. Export the file again.")
            rows.append((after, [dated[1], *words]))
    return rows
