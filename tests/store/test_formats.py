"""Stores as each release wrote them must go on opening."""

import tarfile
import warnings

import pytest
import xarray as xr

from halostudy.stages import STAGES
from halostudy.store.datasets import FORMAT_VERSION, open_store
from tests.support import ROOT

# The names that programs outside the project are written against.
PROMISED = {
    "halo": "state period period_days jacobi az ay stability_index monodromy floquet_multiplier",
    "manifold": "state impact periapsis_radius",
    "nominal": "state launch_state insertion_time insertion_cost",
    "sweep": "cost status n_maneuvers maneuver_time delta_v insertion_time primer_max",
    "moi_map": "cost region",
    "sensitivity": "dcost_dlaunch_error dcost_dtcm1_min",
    "dispersion": "cost status dv99 dv_mean",
    "returns": "cost loops via_l2 entry_altitude",
    "low_thrust": "propellant status initial_costate",
    "mission": "epoch state_in state_out injection_cost",
    "launch_period": "cost moon_distance",
    "mission_sweep": "cost dcost_dlaunch_error",
    "mission_dispersion": "cost status dv99 dv_mean",
    "trajectory": "epoch state burn_time burn_cost burn_delta_v model_miss",
    "launch_window": "injection_speed c3 ay z_min z_max sun_angle_min fits status eclipse",
    "station_keeping": "cost status dv_mean_per_year dv99_per_year p_lost",
    "trade": "status reason insertion_cost dv99 best",
}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_kind_of_store_opens_whole_and_labelled(tmp_path, version):
    for path in ROOT.glob(f"tests/data/format-{version}[.-]*"):
        with tarfile.open(path) as archive:
            archive.extractall(tmp_path, filter="data")
    assert PROMISED.keys() == {stage.name for stage in STAGES if stage.build}
    for kind, names in PROMISED.items():
        with warnings.catch_warnings(action="error"):
            bare = xr.open_zarr(tmp_path / f"{kind}.zarr", chunks=None).load()
        assert set(names.split()) <= set(bare.variables)
        assert set(open_store(tmp_path / f"{kind}.zarr").variables) == set(bare.variables)
        for name, variable in bare.variables.items():
            assert {"units", "long_name"} <= variable.attrs.keys(), (kind, name)
