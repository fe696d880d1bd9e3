import errno
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from halostudy.errors import StudyError
from halostudy.store.datasets import FORMAT_VERSION, open_store, write_store


@pytest.fixture
def stored(tmp_path, nominal):
    write_store(nominal, tmp_path / "nominal.zarr", {"key": "é"})
    return tmp_path / "nominal.zarr"


def test_a_store_opens_bare_and_without_warning(stored, nominal):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = xr.open_zarr(stored).load()
    assert opened.state.sel(component="vy").values.tolist() == nominal.state[:, 4].values.tolist()
    assert opened.format_version == FORMAT_VERSION


def test_a_newer_format_is_refused(stored):
    zarr.open_group(stored).attrs["format_version"] = FORMAT_VERSION + 1
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(stored)
    with pytest.raises(StudyError, match="Upgrade halostudy"):
        open_store(stored)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("chunk", ["state/c/0/0", "insertion_cost/c"])
@pytest.mark.parametrize("damage", [flip_a_bit, Path.unlink])
def test_a_damaged_store_is_refused(stored, chunk, damage):
    damage(stored / chunk)
    with pytest.raises(StudyError, match="damaged"):
        open_store(stored)


def test_a_full_disk_leaves_the_old_store_whole(stored, nominal, monkeypatch):
    write = xr.Dataset.to_zarr

    def fill_the_disk(dataset, path, **options):
        write(dataset[["state"]], path, **options | {"encoding": {}})
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_zarr", fill_the_disk)
    with pytest.raises(StudyError, match="No space left"):
        write_store(nominal, stored, {})
    assert open_store(stored).insertion_cost == nominal.insertion_cost
    assert list(stored.parent.iterdir()) == [stored]


def test_a_folder_that_cannot_be_made_gets_a_message(stored, nominal):
    with pytest.raises(StudyError, match="Cannot write"):
        write_store(nominal, stored / "zarr.json" / "below-a-file.zarr", {})


def test_text_with_no_entries_is_still_text(tmp_path):
    empty = {"status": ("case", np.array([], object)), "name": ("case", np.array([], str))}
    write_store(xr.Dataset(empty), tmp_path / "a.zarr", {})
    stored = xr.open_zarr(tmp_path / "a.zarr")
    assert [stored[name].dtype.kind for name in empty] == ["T", "T"]
