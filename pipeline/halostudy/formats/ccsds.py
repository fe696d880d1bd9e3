"""The syntax that CCSDS orbit messages share (CCSDS 502.0-B-3), in key-value form or XML."""

import re
from pathlib import Path
from xml.parsers import expat

from halostudy.dates import SCALES, Date, parse_date
from halostudy.errors import StudyError
from halostudy.formats.records import Line, numbered_lines

ICRF_NAMES = ("ICRF", "ICRF1", "ICRF2", "ICRF3", "EME2000", "GCRF", "J2000")
"""They differ by some 20 milliarcseconds, which is 150 m at the Sun-Earth libration points."""
_CENTRES = {
    "EARTH": "earth",
    "MOON": "moon",
    "SUN": "sun",
    "SOLAR SYSTEM BARYCENTER": "barycentre",
    "SSB": "barycentre",
    "EARTH BARYCENTER": "earth-moon",
    "EARTH MOON BARYCENTER": "earth-moon",
    "EMB": "earth-moon",
}


def message_lines(path: Path, text: str) -> list[Line]:
    """The lines of the key-value form, without comments. XML is rewritten to that form."""
    lines = _from_xml(path, text) if text.lstrip().startswith("<") else numbered_lines(path, text)
    return [line for line in lines if not line.text.upper().startswith("COMMENT")]


class Keywords(dict[str, Line]):
    """The values of `KEY = value [unit]` lines."""

    def __init__(self, start: Line) -> None:
        super().__init__()
        self.start = start

    def __missing__(self, key: str) -> Line:
        raise self.start.fault(f"{key} is missing after this line. Add it.")

    def read(self, line: Line) -> None:
        key, _, value = line.text.partition("=")
        self[key.strip().upper()] = line._replace(text=re.sub(r"\[.*\]", "", value).strip())

    @property
    def centre(self) -> str:
        line = self["CENTER_NAME"]
        name = re.sub("[-_]", " ", line.text.upper()).replace("CENTRE", "CENTER")
        if name not in _CENTRES:
            raise line.fault(f"CENTER_NAME = {line.text}: use one of {', '.join(_CENTRES)}.")
        return _CENTRES[name]

    def date(self, line: Line, text: str) -> Date:
        scale = self["TIME_SYSTEM"]
        if scale.text.upper() not in SCALES:
            raise scale.fault(f"TIME_SYSTEM = {scale.text}: use one of {', '.join(SCALES)}.")
        try:
            return parse_date(text, scale.text.upper())
        except ValueError as error:
            raise line.fault(f"{text[:40]}: {error}") from None


def _from_xml(path: Path, text: str) -> list[Line]:
    parser = expat.ParserCreate("utf-8")
    lines: list[Line] = []
    content: list[str] = []
    state: list[str] | None = None
    kind = unit = ""

    def emit(text: str) -> None:
        lines.append(Line(path, parser.CurrentLineNumber, text))

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal state, kind, unit
        content.clear()
        unit = f" [{attributes['units']}]" if "units" in attributes else ""
        if "id" in attributes and "version" in attributes:
            kind = attributes["id"]
            emit(f"{kind} = {attributes['version']}")
        elif tag.endswith("metadata"):
            emit("META_START")
        elif tag.endswith("stateVector") and kind.startswith("CCSDS_OEM"):
            state = []

    def end(tag: str) -> None:
        nonlocal state
        name, value = tag.rpartition(":")[2], "".join(content).strip()
        if name == "metadata":
            emit("META_STOP")
        elif state is not None and name == "stateVector":
            emit(" ".join(state))
            state = None
        elif state is not None:
            state.append(value)
        elif name.isupper():
            emit(f"{name} = {value}{unit}")

    def refuse_entities(*_: object) -> None:
        raise StudyError(f"{path}: a CCSDS message defines no XML entities. Remove its DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = content.append, refuse_entities
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        raise StudyError(f"{path}: this is not valid XML ({error}). Export it again.") from error
    return lines
