"""Writing a CCSDS Orbit Ephemeris Message."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

from halostudy.common.arrays import Floats
from halostudy.common.dates import format_days

DEGREE = 7


def oem_text(
    name: str, segments: Sequence[tuple[Floats, Floats]], object_id: int | None = None
) -> str:
    """Each segment is days of TDB since J2000, and geocentric ICRF states in km and km/s.

    A reader interpolates within a segment only, so each must end at a burn.
    """
    plain = re.sub(r"[^ -~]|=", "_", name)
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = halostudy",
    ]
    for days, states in segments:
        epochs = [format_days(day, "microseconds").replace(" ", "T") for day in days]
        lines += [
            "",
            "META_START",
            f"OBJECT_NAME = {plain}",
            f"OBJECT_ID = {object_id or 'UNKNOWN'}",
            "CENTER_NAME = EARTH",
            "REF_FRAME = ICRF",
            "TIME_SYSTEM = TDB",
            f"START_TIME = {epochs[0]}",
            f"STOP_TIME = {epochs[-1]}",
            "INTERPOLATION = LAGRANGE",
            f"INTERPOLATION_DEGREE = {DEGREE}",
            "META_STOP",
            "",
        ]
        lines += [
            " ".join([epoch, *(f"{x: .14e}" for x in state)])
            for epoch, state in zip(epochs, states, strict=True)
        ]
    return "\n".join(lines) + "\n"
