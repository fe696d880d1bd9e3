"""The list of stages. Each folder holds one section of the study file, and what that turns on."""

from pkgutil import resolve_name
from typing import Any

from halostudy.study.stage import Stage

_IN_ORDER = [
    "trajectory:TRAJECTORY",
    "halo:HALO",
    "manifold:MANIFOLD",
    "nominal:NOMINAL",
    "sweep:SWEEP",
    "sweep:MOI_MAP",
    "sweep:SENSITIVITY",
    "dispersion:DISPERSION",
    "returns:RETURNS",
    "low_thrust:LOW_THRUST",
    "mission:MISSION",
    "mission:LAUNCH_PERIOD",
    "sweep:MISSION_SWEEP",
    "dispersion:MISSION_DISPERSION",
    "station_keeping:STATION_KEEPING",
    "budget:BUDGET",
    "launch_window:LAUNCH_WINDOW",
    "trade:TRADE",
]
"""Each comes after those whose stores it reads."""

STAGES: list[Stage[Any]] = [resolve_name(f"{__name__}.{each}") for each in _IN_ORDER]
