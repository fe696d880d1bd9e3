import pytest

from halostudy.compute.jobs import InProcess
from halostudy.errors import StudyError
from halostudy.stages.halo import build as halo_stage
from halostudy.stages.nominal import build as nominal_stage
from halostudy.stages.sweep import build as sweep_stage
from tests.support import GENESIS, example, fly_cell, gap_to_halo, study


def test_without_an_insertion_time_the_closest_approach_is_taken(halo):
    found = nominal_stage.build(study(nominal={"insertion_days": None}), halo)
    assert found.insertion_time.item() == pytest.approx(110.9, abs=0.05)
    assert found.insertion_miss.item() == pytest.approx(0.051, abs=0.01)


def test_a_nominal_that_goes_nowhere_is_refused(halo):
    fast = [1.1 * value for value in GENESIS["nominal"]["velocity_km_s"]]
    with pytest.raises(StudyError, match=r"nominal\.position_km .* from the halo"):
        nominal_stage.build(study(nominal={"velocity_km_s": fast}), halo)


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
