"""What the readers of trajectory files share."""

import math
from pathlib import Path
from typing import NamedTuple

from halostudy.arrays import Floats
from halostudy.dates import Date
from halostudy.errors import StudyError


class Segment(NamedTuple):
    """Positions about one centre, in the ICRF."""

    centre: str
    dates: list[Date]
    positions_km: Floats


class Line(NamedTuple):
    """A piece of text that knows where it stands."""

    path: Path
    number: int
    text: str

    def fault(self, problem: str) -> StudyError:
        return StudyError(f"{self.path}, line {self.number}: {problem}")

    def finite(self, word: str) -> float:
        try:
            value = float(word.lower().replace("d", "e"))  # Fortran writes 1.5D+03.
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.fault(
                f"{word[:40]!r} is not a finite number with a decimal point. Export the file again."
            )
        return value


def numbered_lines(path: Path, text: str) -> list[Line]:
    """Those that are not blank, without the space around them."""
    lines = (Line(path, number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    return [line for line in lines if line.text]
