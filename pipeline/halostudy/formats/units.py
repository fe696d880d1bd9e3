"""Units of length and speed, as tables spell them."""

import re

from halostudy.dynamics.ephemeris import ASTRONOMICAL_UNIT_KM
from halostudy.dynamics.system import SECONDS_PER_DAY

_LENGTHS_KM = {
    "km|kilomet(?:er|re)s?": 1.0,
    "m|met(?:er|re)s?": 1e-3,
    "au|astronomicalunits?": ASTRONOMICAL_UNIT_KM,
    "ft|feet": 0.3048e-3,
}
_TIMES_S = {"s|secs?|seconds?": 1.0, "min|minutes?": 60.0, "hr?|hours?": 3600.0}
_TIMES_S["d|days?"] = SECONDS_PER_DAY


def _lookup(table: dict[str, float], text: str) -> float | None:
    return next((size for names, size in table.items() if re.fullmatch(names, text.lower())), None)


def length_km(unit: str) -> float | None:
    return _lookup(_LENGTHS_KM, unit)


def time_s(unit: str) -> float | None:
    return _lookup(_TIMES_S, unit)


def speed_km_s(unit: str) -> float | None:
    """Of km/s, km_s, km per sec, km s-1, kmps, kms and the like."""
    lengths, times = "|".join(_LENGTHS_KM), "|".join(_TIMES_S)
    parts = re.fullmatch(
        rf"({lengths})[-_/*.·\s]*(?:per|p)?[_\s]*({times})(?:\^?-1)?", unit.lower()
    )
    length, time = (length_km(parts[1]), time_s(parts[2])) if parts else (None, None)
    return length / time if length and time else None
