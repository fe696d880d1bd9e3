import pytest

from halostudy.compute.jobs import InProcess
from halostudy.errors import StudyError
from halostudy.stages.halo import build as halo_stage
from halostudy.stages.manifold import build as manifold
from halostudy.stages.nominal import build as nominal_stage
from halostudy.stages.sweep import build as sweep_stage
from halostudy.stages.sweep import moi_map, sensitivity
from tests.support import GENESIS, SMALL, dop853, example, fly_cell, gap_to_halo, study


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


def test_sensitivities_agree_with_finite_differences_and_are_one_sided_at_the_kink(halo, nominal):
    settings = study(SMALL, sweep={"techniques": ["HOI", "MOI"], "max_maneuvers": [2, 4]})
    sweep = sweep_stage.build(settings, InProcess(), halo=halo, nominal=nominal)
    found = sensitivity.build(settings, InProcess(), sweep, halo=halo, nominal=nominal)
    assert (found.kink == (found.launch_error == 0)).all()
    for name in ("launch_error", "launch_error_left", "launch_error_right", "tcm1_min"):
        ours, check = found[f"dcost_d{name}"].values, found[f"dcost_d{name}_fd"].values
        assert ours == pytest.approx(check, rel=3e-3, abs=1e-4, nan_ok=True)
    kink = found.sel(launch_error=0)
    assert kink.dcost_dlaunch_error.isnull().all()
    assert (kink.dcost_dlaunch_error_left < -6).all()
    assert (kink.dcost_dlaunch_error_right > 6).all()


def test_a_kink_is_found_under_the_removal_of_a_small_first_correction():
    settings = study(
        example("jwst"),
        halo={"az_km": 250_000},
        nominal={"design": {"scouts": 100}},
        sweep={"techniques": "HOI", "launch_error_m_s": [-0.2, 0, 0.2], "tcm1_min_days": 1},
    )
    halo = halo_stage.build(settings)
    nominal = nominal_stage.build(settings, halo, InProcess())
    sweep = sweep_stage.build(settings, InProcess(), halo=halo, nominal=nominal)
    found = sensitivity.build(settings, InProcess(), sweep, halo=halo, nominal=nominal).squeeze()
    assert sweep.n_maneuvers.min() > 1
    assert found.kink.values.tolist() == [False, True, False]
    for side, neighbour in [("left", 0), ("right", 2)]:
        slope = found[f"dcost_dlaunch_error_{side}"][1].item()
        assert slope == pytest.approx(found[f"dcost_dlaunch_error_{side}_fd"][1].item(), rel=1e-3)
        assert slope == pytest.approx(found.dcost_dlaunch_error[neighbour].item(), rel=0.05)


def test_the_map_has_the_shape_of_the_papers_table_3(halo, nominal):
    grid = {"t0_days": [0, 87.137], "ts_days": [14.523, 29.046, 43.569, 150]}
    found = moi_map.build(study(sweep={"moi_map": grid}), halo, nominal, InProcess())
    assert found.region.values.tolist() == ["A", "B"]
    near, far = found.cost.sel(side="away").values
    # The paper minimises the sum of squares here, so its totals bound the least from above.
    assert (near[:3] < [21.7515, 45.1291, 94.0839]).all()
    assert near[1:3] / near[:2] == pytest.approx([45.1291 / 21.7515, 94.0839 / 45.1291], rel=0.1)
    assert (far[:3] < 16.3).all()
    assert far[3] > 200
    assert (found.status.sel(t0=0, ts=150) == "no_time").all()


def test_without_an_insertion_time_the_closest_approach_is_taken(halo):
    found = nominal_stage.build(study(nominal={"insertion_days": None}), halo)
    assert found.insertion_time.item() == pytest.approx(110.9, abs=0.05)
    assert found.insertion_miss.item() == pytest.approx(0.051, abs=0.01)


def test_a_nominal_that_goes_nowhere_is_refused(halo):
    fast = [1.1 * value for value in GENESIS["nominal"]["velocity_km_s"]]
    with pytest.raises(StudyError, match=r"nominal\.position_km .* from the halo"):
        nominal_stage.build(study(nominal={"velocity_km_s": fast}), halo)


def test_a_delay_past_the_default_last_day_is_refused(run_sweep):
    with pytest.raises(StudyError, match=r"tcm1_min_days = 150: .* 140\.5"):
        run_sweep(tcm1_min_days=150, latest_maneuver_days=None)


def test_a_stable_orbit_has_no_manifolds_but_hoi_still_runs():
    settings = study(
        example("earth-moon"),
        halo={"point": "L2", "az_km": None, "period_days": 10.1715},
        manifold={"phases": 1},
        nominal={"design": {"scouts": 400, "inclination_deg": None}},
        sweep={"max_maneuvers": 4, "launch_error_m_s": 2, "tcm1_min_days": 1},
    )
    halo = halo_stage.build(settings)
    assert halo.stability_index.item() == pytest.approx(1.0, abs=1e-6)
    assert (manifold.build(settings, halo, InProcess()).status == "no_manifold").all()
    nominal = nominal_stage.build(settings, halo, InProcess())
    sweep = sweep_stage.build(settings, InProcess(), halo=halo, nominal=nominal)
    assert sweep.status.values.ravel().tolist() == ["converged", "no_manifold"]


def test_a_launch_that_falls_short_gets_the_clock_that_is_cheapest():
    """JWST's real state, turned into the rotating frame. Another clock takes 138.4 m/s."""
    state = {"position_km": [149628473.937, -26757.554, -16109.452], "design": None}
    state["velocity_km_s"] = [3.6670315, -1.0236714, -1.6745625]
    grid = {"techniques": "HOI", "launch_error_m_s": 0, "tcm1_min_days": 0.43}
    settings = study(example("jwst"), nominal=state, sweep=grid)
    halo = halo_stage.build(settings)
    nominal = nominal_stage.build(settings, halo)
    assert "Moon's mass" in nominal.warnings[0]
    assert "as a trajectory" in nominal.warnings[0]

    def cell(shift_days):
        moved = nominal.assign(halo_time_at_launch=nominal.halo_time_at_launch + shift_days)
        return sweep_stage.build(settings, InProcess(), halo=halo, nominal=moved).squeeze()

    best = cell(0.0)
    assert best.cost < min(138.4, cell(-1.0).cost, cell(1.0).cost)
    km, m_s = gap_to_halo(halo, nominal, fly_cell(nominal, best), best.insertion_time.item())
    assert km < 1.0
    assert m_s < 0.01
