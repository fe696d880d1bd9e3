"""The budget's sums, on small made-up stores."""

import io
import math

import pytest
import xarray as xr

from halostudy import StudyError, load_study
from halostudy.stages.budget.figures import sections
from tests.support import SMALL, study

GRID = ("strategy", "interval")
KEEPING = xr.Dataset(
    {
        "recommended": (GRID, [[False, True]]),
        "dv_mean_kept_per_year": (GRID, [[9.0, 2.0]]),
        "dv99_per_year": (GRID, [[9.0, 3.0]]),
        "years": 1.0,
        "start_time": 100.0,
    },
    {"strategy": ["lqr"], "interval": [7.0, 21.0]},
    {"reference": "halo"},
)
NOMINAL = xr.Dataset({"insertion_cost": 20.0, "insertion_time": 100.0})
DISPERSION = xr.Dataset(
    {"dv99": ("tcm1_min", [50.0, math.inf]), "latest_maneuver": 130.0},
    {"tcm1_min": [1.0, 3.0]},
    {"technique": "HOI"},
)
MISSION = xr.Dataset(
    {
        "patch_time": ("patch", [0.0, 100.0, 700.0, 830.5]),
        "burn_patch": ("burn", [1, 2]),
        "burn_cost": ("burn", [20.0, 7.0]),
    }
)
RETURNS = xr.Dataset(
    {"cost": ("n", [0.0, 17.0]), "via_l2": ("n", [False, True]), "loops": ("n", [0, 0])}
)


def budget(keys=None, **stores):
    (section,) = sections(study(SMALL, budget=keys), stores)
    columns = section.sheets["budget"].columns
    section.sheets["budget"].write(text := io.StringIO())
    assert text.getvalue().startswith("item,delta_v_m_s")
    tiles = {tile.label: tile.value for tile in section.tiles}
    return dict(zip(columns["item"], columns["delta_v_m_s"], strict=True)), tiles, columns


def test_the_insertion_is_counted_once():
    assert budget(nominal=NOMINAL)[0] == pytest.approx({"Insertion": 20, "Margin": 2, "Total": 22})
    lines, *_ = budget(
        nominal=NOMINAL, dispersion=DISPERSION, returns=RETURNS, station_keeping=KEEPING
    )
    assert list(lines.values()) == pytest.approx([50, 17, 3, 7, 77])


def test_bounded_corrections_leave_a_designs_burns_to_be_paid():
    bounded = DISPERSION.assign_attrs(technique="BOUNDED")
    assert budget(nominal=NOMINAL, dispersion=bounded)[0]["Insertion"] == 20
    assert budget(mission=MISSION, mission_dispersion=bounded)[0]["Planned burns"] == 27


def test_a_missions_later_burns_are_its_return():
    stores = {"mission_dispersion": DISPERSION, "returns": RETURNS, "nominal": NOMINAL}
    lines, *_ = budget({"margin_percent": 0}, mission=MISSION.assign(entry_altitude=125), **stores)
    assert lines == {"Launch corrections at 99%": 50, "Planned burns": 7, "Margin": 0, "Total": 57}


def test_a_one_way_mission_is_kept_to_its_end_and_the_scatter_grows_as_a_root():
    lines, *_ = budget(mission=MISSION, station_keeping=KEEPING.assign_attrs(reference="mission"))
    assert lines["Station keeping at 99%"] == pytest.approx(2 * 2 + math.sqrt(2))


def test_a_files_own_station_keeping_and_its_launcher_are_left_out():
    burns = {
        "burn_time": [0.0, 0.5, 150.0],
        "burn_cost": [3000.0, 20.0, 0.2],
        "burn_by_launcher": [True, False, False],
    }
    flown = xr.Dataset({name: ("burn", values) for name, values in burns.items()})
    assert budget(trajectory=flown)[0]["Planned burns"] == 20.2
    keeping = KEEPING.assign(flown_burn_time=("flown_burn", [150.0]))
    assert budget(trajectory=flown, station_keeping=keeping)[0]["Planned burns"] == 20


def test_the_tank_that_a_lifetime_needs_gives_that_lifetime():
    craft, stores = (
        {"dry_mass_kg": 1000, "isp_s": 220},
        {"nominal": NOMINAL, "station_keeping": KEEPING},
    )
    lines, _, columns = budget(craft | {"lifetime_years": 9}, **stores)
    assert lines["Total"] == pytest.approx(1.1 * (20 + 2 * 9 + 3))
    *parts, whole_kg = columns["propellant_kg"]
    assert [sum(parts), whole_kg] == pytest.approx([1000 * math.expm1(45.1 / 220 / 9.80665)] * 2)
    assert budget(craft | {"propellant_kg": whole_kg}, **stores)[1]["Lifetime"] == "9.0 years"
    assert budget(craft | {"propellant_kg": 1}, **stores)[1]["Lifetime"] == "none"


def test_a_line_that_is_unbounded_leaves_no_plausible_total():
    lines, tiles, _ = budget({"tcm1_min_days": 3}, nominal=NOMINAL, dispersion=DISPERSION)
    assert math.isnan(lines["Total"])
    assert tiles == {"Total delta-v": "unknown"}


def test_half_an_engine_or_an_unstudied_delay_is_refused():
    for keys, message in [({"dry_mass_kg": 1}, "isp_s"), ({"tcm1_min_days": 2}, "not among sweep")]:
        with pytest.raises(StudyError, match=message):
            load_study(SMALL | {"budget": keys})
