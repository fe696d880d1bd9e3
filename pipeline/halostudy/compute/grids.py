"""From the axes of a grid to its cases, and from their results to a dataset."""

import itertools
from collections.abc import Mapping

import xarray as xr

from halostudy.compute.jobs import Case, Columns
from halostudy.store.labels import OUTCOME, Quantity


def grid_cases(axes: Mapping[str, xr.Variable]) -> list[Case]:
    return list(itertools.product(*(values.values.tolist() for values in axes.values())))


def grid_dataset(
    axes: Mapping[str, xr.Variable], columns: Columns, quantities: Mapping[str, Quantity]
) -> xr.Dataset:
    """The results of `grid_cases(axes)`, with each case's status and reason."""
    shape = tuple(values.size for values in axes.values())
    variables = {
        name: quantity.of(columns[name].reshape(shape + columns[name].shape[1:]), *axes)
        for name, quantity in {**quantities, **OUTCOME}.items()
    }
    return xr.Dataset(variables, coords=axes)
