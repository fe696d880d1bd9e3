"""Units, names and frames for the variables of every dataset."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

ROTATING = "barycentric rotating: x from the primary to the secondary, z along their orbit's pole"
PULSATING = "barycentric, rotating and pulsating with the real primaries"
ICRF = "geocentric ICRF"
DAY = "day"
"""Not "days", which some versions of xarray read as a timedelta."""


class Quantity(NamedTuple):
    units: str
    long_name: str
    dims: tuple[str, ...] = ()
    """Those of one case."""
    frame: str | None = None

    def of(self, values: Any, *outer: str) -> xr.Variable:
        """A variable on the `outer` dimensions followed by its own."""
        attrs = {"units": self.units, "long_name": self.long_name}
        framed = {**attrs, "frame": self.frame} if self.frame else attrs
        return xr.Variable((*outer, *self.dims), np.asarray(values), framed)


def state(long_name: str, *dims: str) -> Quantity:
    return Quantity("1", f"{long_name} (nondimensional)", (*dims, "component"), ROTATING)


def axis(name: str, values: Any, units: str, long_name: str) -> dict[str, xr.Variable]:
    return {name: Quantity(units, long_name).of(values, name)}


COMPONENT = axis("component", ["x", "y", "z", "vx", "vy", "vz"], "1", "state component")
AXIS = axis("axis", ["x", "y", "z"], "1", "axis of the frame")
EPOCH = Quantity(DAY, "Julian date, TDB")
OUTCOME = {
    "status": Quantity("1", "converged, or a word for what went wrong"),
    "reason": Quantity("1", "what went wrong; empty if nothing did"),
}


def warned(dataset: xr.Dataset, *warnings: str) -> xr.Dataset:
    """With these added to the attribute `warnings`, which the report and the run's end repeat."""
    if not warnings:
        return dataset
    return dataset.assign_attrs(warnings=[*dataset.attrs.get("warnings", ()), *warnings])
