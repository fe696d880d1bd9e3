"""What running one variant gives."""

from typing import Any, NamedTuple

import xarray as xr

from halostudy.study.stage import Stage


class Failure(NamedTuple):
    status: str
    reason: str


class Outcome(NamedTuple):
    stores: dict[Stage[Any], xr.Dataset]
    """Of the stages that are traded and did not fail, without their bulky variables."""
    failure: Failure | None
    """Of the first stage that failed."""
