"""A flown or planned trajectory, from a file of either kind."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from halostudy.arrays import Floats
from halostudy.dynamics.ephemeris import body_states, check_span, tdb_days
from halostudy.errors import StudyError
from halostudy.formats.ccsds import message_lines
from halostudy.formats.horizons import read_horizons
from halostudy.formats.oem import read_oem
from halostudy.formats.records import Segment, numbered_lines
from halostudy.text import read_text

MAX_BYTES = 2**26


class Track(NamedTuple):
    days: Floats
    """Of TDB since J2000, rising."""
    positions_km: Floats
    """Geocentric, in the ICRF."""


def read_track(path: Path) -> Track:
    """From a Horizons vector table or a CCSDS OEM, told apart by their content."""
    segments = [segment for segment in _segments(path) if segment.dates]
    if not segments:
        raise StudyError(f"{path}: it holds no positions. Export a longer span.")
    times, positions = [], []
    for segment in segments:
        days = tdb_days(segment.dates)
        try:
            check_span(days.min(), days.max())
        except ValueError as error:
            raise StudyError(f"{path}: {error}") from error
        times.append(days)
        positions.append(segment.positions_km + body_states(segment.centre, "earth", days)[:, :3])
    days, order = np.unique(np.concatenate(times), return_index=True)
    return Track(days, np.vstack(positions)[order])


def _segments(path: Path) -> list[Segment]:
    text = read_text(path, MAX_BYTES)
    if "CCSDS_OEM_VERS" in text[:10_000].upper():
        return read_oem(message_lines(path, text))
    if "$$SOE" in text:
        if text.lstrip().startswith("{"):  # The web API wraps the table in JSON.
            text = text.replace("\\n", "\n")
        return [read_horizons(numbered_lines(path, text))]
    raise StudyError(
        f"{path}: this has neither the $$SOE of a Horizons vector table nor the CCSDS_OEM_VERS "
        "of an OEM. Give the file whole, as it was written."
    )
