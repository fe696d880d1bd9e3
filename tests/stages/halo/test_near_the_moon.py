import pytest
import yaml

from halostudy import StudyError, load_study
from halostudy.stages.halo.build import build

NRHO = "name: nrho\nsystem: {}\nhalo: {{point: L2, branch: south, {}}}"


def halo(choice, system="earth-moon-mean"):
    return build(load_study(yaml.safe_load(NRHO.format(system, choice))))


@pytest.mark.parametrize("ratio", ["9:2", "'9:2'", "9/2", "'9 : 2'"])
def test_the_gateways_resonance_gives_the_independently_computed_orbit(ratio):
    nrho = halo(f"resonance: {ratio}")
    assert nrho.period_days == pytest.approx(6.56235, abs=1e-5)
    assert nrho.periapsis_radius == pytest.approx(3249, abs=1)
    assert nrho.state[0].values == pytest.approx(
        [1.02202815, 0, -0.18210136, 0, -0.10327082, 0], abs=1e-6
    )
    assert "warnings" not in nrho.attrs


def test_an_orbit_is_chosen_by_its_perilune():
    assert halo("perilune_km: 3249").period_days == pytest.approx(6.56235, abs=1e-3)


@pytest.mark.parametrize("choice", ["resonance: 9:2", "period_days: 6.56235"])
def test_the_catalogs_long_month_is_warned_of(choice):
    (warning,) = halo(choice, "earth-moon").attrs["warnings"]
    assert "2,936 km" in warning
    assert "earth-moon-mean" in warning


@pytest.mark.parametrize(
    ("choice", "system", "message"),
    [
        ("resonance: 4.5", "earth-moon-mean", "such as 9:2"),
        ("resonance: '9:0'", "earth-moon-mean", "such as 9:2"),
        ("resonance: 1:1", "earth-moon-mean", "resonance = 1:1: .* whose period is 5.9"),
        ("resonance: 9:2", "sun-earth", "the Moon's months"),
    ],
)
def test_a_resonance_that_names_no_orbit_is_refused(choice, system, message):
    with pytest.raises(StudyError, match=message):
        halo(choice, system)
