"""The solver against reference optima, the paper, and another integrator."""

import numpy as np
import pytest

from tests.support import ROOT, fly_cell, gap_to_halo, read_csv

pytestmark = pytest.mark.xdist_group("genesis")


def reference(column):
    rows = read_csv(ROOT / "tests/data/genesis_costs.csv")
    return np.reshape([float(row[column]) for row in rows], (15, 5))


def test_the_nominal_matches_its_reference_values(nominal):
    assert nominal.insertion_cost.item() == pytest.approx(13.3541, abs=1e-4)
    assert nominal.launch_altitude.item() == pytest.approx(199.8, abs=0.05)
    assert nominal.insertion_miss.item() < 0.07


@pytest.mark.parametrize(
    ("technique", "most", "column"),
    [("HOI", 2, "hoi_two_impulse"), ("HOI", 4, "hoi_best"), ("MOI", 4, "moi_best")],
)
def test_costs_match_the_best_known_optima(sweep, technique, most, column):
    costs = sweep.cost.sel(technique=technique, max_maneuvers=most).values
    assert costs == pytest.approx(reference(column), abs=0.002)


def test_every_cell_converges_and_the_primer_certifies_the_free_ones(sweep):
    assert (sweep.status == "converged").all()
    assert sweep.optimal.all()
    assert sweep.primer_max.sel(max_maneuvers=4).max() <= 1.001


def test_staggered_is_never_far_above_the_papers_table_2(run_sweep):
    found = run_sweep(method="staggered", techniques="HOI", max_maneuvers=4)
    costs = found.cost.values[0, 0]
    assert (costs <= reference("paper_table2") + 0.1).all()
    assert (costs >= reference("hoi_best") - 0.002).all()


def test_the_worked_example(sweep):
    cell = sweep.sel(technique="HOI", max_maneuvers=2, launch_error=-3, tcm1_min=3)
    assert cell.maneuver_time.values[:2] == pytest.approx([3, 110.892], abs=1e-3)
    assert np.linalg.norm(cell.delta_v[:2], axis=1) == pytest.approx([33.7275, 11.3121], abs=2e-4)
    assert cell.multiplier_launch_error.item() == pytest.approx(-10.7303, rel=1e-4)
    assert cell.multiplier_tcm1_min.item() == pytest.approx(4.8185, rel=1e-4)


def cells(sweep, technique, errors=(-7, 0, 2, 7), delays=(1, 5)):
    for most in sweep.max_maneuvers.values:
        for error in errors:
            for delay in delays:
                yield sweep.sel(
                    technique=technique, max_maneuvers=most, launch_error=error, tcm1_min=delay
                )


def assert_reaches_the_halo(halo, nominal, cell):
    km, m_s = gap_to_halo(halo, nominal, fly_cell(nominal, cell), cell.insertion_time.item())
    assert km < 1.0
    assert m_s < 0.01


def test_hoi_maneuvers_reach_the_halo_under_dop853(halo, nominal, sweep):
    for cell in cells(sweep, "HOI"):
        assert_reaches_the_halo(halo, nominal, cell)


def test_moi_maneuvers_wind_onto_the_halo_under_dop853(halo, nominal, sweep):
    for cell in cells(sweep, "MOI", errors=(-7, 2, 7)):
        arrival = cell.insertion_time.item()
        gaps = [
            gap_to_halo(halo, nominal, fly_cell(nominal, cell, days), days)[0]
            for days in (arrival, arrival + 40)
        ]
        assert gaps[0] == pytest.approx(200, rel=0.02)
        assert gaps[1] < 70


@pytest.mark.parametrize("last_day", [112, 157, 200])
def test_invariants_hold_away_from_the_papers_grid(halo, nominal, run_sweep, last_day):
    random = np.random.default_rng(last_day)
    errors = [-25, *random.uniform(-25, 25, 2).tolist(), 1e-3, 25]
    delays = [0.2, random.uniform(0.2, 10), 10]
    found = run_sweep(
        launch_error_m_s=errors,
        tcm1_min_days=delays,
        max_maneuvers=[2, 3, 6],
        latest_maneuver_days=last_day,
        min_maneuver_m_s=0,
    )
    assert found.optimal.all()
    assert found.cost.diff("max_maneuvers").max() < 1e-3
    assert found.cost.diff("technique").max() < 1e-3  # MOI is never dearer.
    assert found.cost.diff("tcm1_min").min() > -1e-3
    assert found.primer_max.sel(max_maneuvers=6).max() < 1.001
    assert (found.n_maneuvers <= found.max_maneuvers).all()
    assert (found.maneuver_time.min("maneuver") >= found.tcm1_min).all()
    assert found.maneuver_time.max() <= last_day
    assert np.nansum(np.linalg.norm(found.delta_v, axis=-1), -1) == pytest.approx(found.cost.values)
    for cell in cells(found.sel(max_maneuvers=[6]), "HOI", (-25, 25), (0.2, 10)):
        assert_reaches_the_halo(halo, nominal, cell)


def test_the_last_days_multiplier_agrees_with_finite_differences(run_sweep):
    cell = {"techniques": "HOI", "max_maneuvers": 4, "launch_error_m_s": -7, "tcm1_min_days": 3}
    before, at, after = (run_sweep(**cell, latest_maneuver_days=day) for day in (139.9, 140, 140.1))
    slope = (after.cost - before.cost).item() / 0.2
    assert at.multiplier_latest_maneuver.item() == pytest.approx(-slope, rel=1e-3)


def test_no_impulse_is_under_the_least_size_unless_it_is_one_of_two(run_sweep):
    found = run_sweep(
        techniques="HOI", max_maneuvers=4, launch_error_m_s=[-3, 0.005], tcm1_min_days=1
    )
    usual, tiny = np.linalg.norm(found.delta_v.values[0, 0, :, 0], axis=-1)
    assert found.n_maneuvers.values.ravel().tolist() == [3, 2]
    assert np.nanmin(usual) == pytest.approx(0.1)
    assert reference("hoi_best")[4, 0] < found.cost.values.flat[0] < 33.4550  # With it removed.
    assert tiny[0] < 0.1


def test_a_cell_that_cannot_be_solved_says_why_and_the_rest_go_on(run_sweep):
    found = run_sweep(
        techniques="HOI", max_maneuvers=[1, 2], launch_error_m_s=[-3500, 0, 3], tcm1_min_days=2
    )
    assert found.status.values.ravel().tolist() == [
        *("impact", "converged", "too_few_maneuvers"),
        *("impact", "converged", "converged"),
    ]
    failed = found.status != "converged"
    assert (found.cost.isnull() == failed).all()
    assert ((found.reason != "") == failed).all()


@pytest.mark.slow
def test_every_hoi_cell_reaches_the_halo_under_dop853(halo, nominal, sweep):
    for cell in cells(sweep, "HOI", range(-7, 8), range(1, 6)):
        assert_reaches_the_halo(halo, nominal, cell)


def test_bounded_takes_one_impulse_stays_and_is_never_dearer(nominal, sweep, run_sweep):
    found = run_sweep(
        techniques="BOUNDED", max_maneuvers=4, launch_error_m_s=[-7, 7], tcm1_min_days=[1, 5]
    )
    assert (found.n_maneuvers == 1).all()
    assert (found.cost.squeeze() < sweep.cost.sel(technique="MOI", max_maneuvers=4) - 5).all()
    for cell in cells(found, "BOUNDED", (-7, 7)):
        assert 0.987 < fly_cell(nominal, cell, 400)[0] < 0.994
