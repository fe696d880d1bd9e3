import pytest

from halostudy.compute.jobs import InProcess
from halostudy.stages.manifold import build as manifold
from tests.support import dop853, study


def test_manifolds_leave_the_orbit_and_impacts_keep_their_rows(halo):
    found = manifold.build(study(), halo, InProcess())
    assert (found.status == "converged").all()
    assert found.impact.sel(side="toward").any("phase").all()
    assert not found.impact.sel(side="away").any()
    assert (found.state.isel(time=-1).isnull().all("component") == found.impact).all()
    assert found.periapsis_radius.min().item() == pytest.approx(halo.secondary_radius_km)
    for kind, sense in [("stable", -1), ("unstable", 1)]:
        states = found.state.sel(kind=kind, side="away").isel(phase=3).values
        flown = dop853(halo.mu, states[0], sense * found.time.values[200] / halo.time_days)
        assert states[200] == pytest.approx(flown, abs=1e-10)
