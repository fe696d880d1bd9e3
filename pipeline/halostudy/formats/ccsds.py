"""The syntax that CCSDS orbit messages share (CCSDS 502.0-B-3), in key-value form or XML."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from xml.parsers import expat

from halostudy.errors import StudyError
from halostudy.formats.choices import Choices
from halostudy.formats.conventions import CENTRE, FRAME, TIME_SCALE
from halostudy.formats.lines import Line, numbered_lines


def message_lines(path: Path, blocks: Iterator[str]) -> Iterator[Line]:
    """The lines of the key-value form, without comments. XML is rewritten to that form."""
    first = next((block for block in blocks if block.strip()), "")
    if first.lstrip().startswith("<"):
        lines = _from_xml(path, chain([first.lstrip()], blocks))
    else:
        lines = numbered_lines(path, chain([first], blocks))
    return (line for line in lines if line.text[:7].upper() != "COMMENT")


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
    def names(self) -> tuple[str, ...]:
        """Those of the object."""
        return tuple(self[key].text for key in ("OBJECT_NAME", "OBJECT_ID") if key in self)

    def conventions(self, choices: Choices) -> tuple[str, str, str]:
        """The frame, the centre and the time scale."""
        keys = {"REF_FRAME": FRAME, "CENTER_NAME": CENTRE, "TIME_SYSTEM": TIME_SCALE}
        frame, centre, scale = (
            kind.stated(self.get(key), key, self.start, choices) for key, kind in keys.items()
        )
        return frame, centre, scale


def _from_xml(path: Path, blocks: Iterable[str]) -> Iterator[Line]:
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
        if unit and state is not None and not unit.lower().startswith(" [km"):
            line = Line(path, parser.CurrentLineNumber, tag)
            raise line.fault(f"{tag} is in{unit}. An OEM's states are in km and km/s.")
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
    parser.buffer_text = True
    try:
        for block in blocks:
            parser.Parse(block.encode(), False)
            yield from lines
            lines.clear()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise StudyError(
            f"{path}: this is not valid XML, or is cut short ({error}). Export it again."
        ) from error
    yield from lines
