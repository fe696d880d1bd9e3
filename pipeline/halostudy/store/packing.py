"""A dataset as one checked string of bytes: far quicker than a store, for work in progress."""

import io
import json
from typing import Any

import numpy as np
import xarray as xr


def packed(dataset: xr.Dataset) -> bytes:
    index, numbers = {}, dict[str, Any]()
    for name, variable in dataset.variables.items():
        index[name] = {"dims": variable.dims, "shape": variable.shape, "attrs": variable.attrs}
        if variable.dtype.kind in "OUT":
            index[name]["texts"] = variable.values.ravel().tolist()
        else:
            numbers[f"of_{name}"] = variable.values
    whole = {"variables": index, "coords": list(dataset.coords), "attrs": dataset.attrs}
    text = json.dumps(whole, default=lambda value: value.tolist())
    np.savez(file := io.BytesIO(), index=np.frombuffer(text.encode(), np.uint8), **numbers)
    return file.getvalue()


def unpacked(data: bytes) -> xr.Dataset:
    """Damage shows as an error of nearly any kind, as each part's checksum is tested."""
    with np.load(io.BytesIO(data)) as arrays:
        whole = json.loads(arrays["index"].tobytes())
        variables = {
            name: xr.Variable(
                own["dims"],
                np.array(own["texts"], object).reshape(own["shape"])
                if "texts" in own
                else arrays[f"of_{name}"],
                own["attrs"],
            )
            for name, own in whole["variables"].items()
        }
    return xr.Dataset(variables, attrs=whole["attrs"]).set_coords(whole["coords"])
