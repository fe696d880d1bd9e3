"""One stage's stores from every variant, as one dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from halostudy.stages.trade.outcome import Failure

_OF_ONE_STORE = ("format_version", "halostudy_version", "settings", "warnings")
_BLANKS = {"b": False, "i": -1, "O": ""}


def stacked(
    name: str, stores: Sequence[xr.Dataset | Failure], axes: Mapping[str, xr.Variable]
) -> xr.Dataset:
    """`stores` run through the grid of `axes`. A shorter dimension is padded with blanks."""
    aligned = _aligned([each for each in stores if isinstance(each, xr.Dataset)])
    own = {str(key) for each in aligned for key in (*each.dims, *each.variables)}
    renamed = {key: f"{name}_{key}" for key in own & axes.keys()}
    aligned = [
        each.rename({k: v for k, v in renamed.items() if k in each.dims or k in each.variables})
        for each in aligned
    ]
    found = iter(aligned)
    rows = [next(found) if isinstance(each, xr.Dataset) else each for each in stores]
    sizes = {
        dim: max(each.sizes.get(dim, 0) for each in aligned) for e in aligned for dim in e.dims
    }
    grid, variables = tuple(values.size for values in axes.values()), {}
    for key in dict.fromkeys(str(key) for each in aligned for key in each.data_vars):
        model = next(each[key].variable for each in aligned if key in each)
        dtype = np.dtype(object) if model.dtype.kind in "OUT" else model.dtype
        shape = tuple(sizes[dim] for dim in model.dims)
        values = np.full((len(rows), *shape), _BLANKS.get(dtype.kind, np.nan), dtype)
        for index, row in enumerate(rows):
            if isinstance(row, Failure):
                if key in Failure._fields:
                    values[index] = getattr(row, key)
            elif key in row:
                place: Any = (index, *map(slice, row[key].shape))
                values[place] = row[key].values[()]
        variables[key] = xr.Variable(
            (*axes, *model.dims), values.reshape(grid + shape), model.attrs
        )
    coords = {key: each[key].variable for each in aligned for key in each.coords}
    attrs = {
        key: value
        for key, value in aligned[0].attrs.items()
        if key not in _OF_ONE_STORE and all(each.attrs.get(key) == value for each in aligned)
    }
    return xr.Dataset(variables, {**axes, **coords}, attrs)


def _aligned(stores: list[xr.Dataset]) -> list[xr.Dataset]:
    """Where labels differ between variants they become a variable, on a dimension of places."""
    for dim in dict.fromkeys(str(key) for each in stores for key in each.indexes):
        labels = [each.indexes[dim] for each in stores if dim in each.indexes]
        if all(each.equals(labels[0]) for each in labels):
            continue
        is_single = all(len(each) == 1 for each in labels)
        stores = [
            each
            if dim not in each.indexes
            else each.squeeze(dim).reset_coords(dim)
            if is_single
            else each.drop_indexes(dim).rename_dims({dim: f"{dim}_index"}).reset_coords(dim)
            for each in stores
        ]
    return stores
