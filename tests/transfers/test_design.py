import numpy as np
import pytest

from halostudy.compute.jobs import InProcess
from halostudy.errors import StudyError
from halostudy.stages import halo as halo_stage
from halostudy.stages import nominal as nominal_stage
from halostudy.stages import sweep as sweep_stage
from tests.support import dop853, example, gap_to_halo, study


def design(name, halo=None, **design):
    sweep = {"max_maneuvers": 4, "launch_error_m_s": [-4, 0, 4], "tcm1_min_days": 1}
    settings = study(example(name), halo=halo or {}, nominal={"design": design}, sweep=sweep)
    orbit = halo_stage.build(settings)
    nominal = nominal_stage.build(settings, orbit, InProcess())
    assert nominal.launch_altitude.item() == pytest.approx(200, abs=0.01)
    assert nominal.insertion_time.item() <= settings.nominal.design.max_transfer_days
    assert (nominal.trade_insertion_cost.dropna("transfer_limit").diff("transfer_limit") <= 0).all()
    assert (
        sweep_stage.build(settings, InProcess(), halo=orbit, nominal=nominal).status == "converged"
    ).all()
    return orbit, nominal


def gap_under_dop853(halo, nominal):
    days = nominal.insertion_time.item()
    state = dop853(halo.mu, nominal.launch_state.values, days / halo.time_days)
    return gap_to_halo(halo, nominal, state, days)


def assert_flies(halo, nominal):
    km, m_s = gap_under_dop853(halo, nominal)
    assert km < 1.0
    assert m_s == pytest.approx(nominal.insertion_cost.item(), abs=0.01)


def test_genesis_takes_under_9_m_s_within_130_days():
    halo, nominal = design("genesis-manifold", max_transfer_days=130, scouts=200)
    assert nominal.insertion_cost.item() < 9.0
    assert_flies(halo, nominal)


def test_the_manifold_itself_takes_no_insertion():
    halo, nominal = design("genesis-manifold", scouts=20)
    assert nominal.insertion_cost.item() == 0.0
    assert nominal.insertion_time.item() == pytest.approx(213, abs=2)
    assert gap_under_dop853(halo, nominal)[0] == pytest.approx(200, abs=5)


def test_from_low_earth_orbit_at_a_given_inclination_to_an_earth_moon_halo():
    halo, nominal = design("earth-moon", scouts=600)
    assert_flies(halo, nominal)
    position = nominal.launch_state.values[:3] + np.array([halo.mu, 0, 0])
    velocity = nominal.launch_state.values[3:] + np.cross([0, 0, 1], position)
    pole = np.cross(position, velocity)
    assert position @ velocity == pytest.approx(0, abs=1e-9)
    assert np.degrees(np.arccos(pole[2] / np.linalg.norm(pole))) == pytest.approx(28.5, abs=1e-4)


def test_too_short_a_flight_is_refused():
    with pytest.raises(StudyError, match=r"max_transfer_days = 0\.5: no transfer"):
        design("jwst", max_transfer_days=0.5, scouts=20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "halo", "limits", "most_m_s"),
    [
        ("jwst", {"point": "L1", "az_km": 120_000}, {}, 30.0),
        ("jwst", {}, {}, 10.0),
        ("earth-moon", {"point": "L2"}, {"max_transfer_days": 10, "inclination_deg": None}, 950.0),
    ],
)
def test_other_missions(name, halo, limits, most_m_s):
    halo, nominal = design(name, halo, **limits)
    assert nominal.insertion_cost.item() < most_m_s
    assert_flies(halo, nominal)
