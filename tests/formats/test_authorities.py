"""The time scales, frames and units of files, against astropy, SPICE and the `oem` package."""

import numpy as np
import pytest
from astropy import units
from oem import OrbitEphemerisMessage

from halostudy.formats.oem_writer import oem_text
from halostudy.formats.tracks import read_track
from halostudy.formats.units import length_km, speed_km_s
from tests.authorities import astropy_days, offline, spice_state

# Where TDB is furthest from TT: 1.7 ms.
DATES = {"2460404.5": "2024-04-04", "2460405.5": "2024-04-05"}
MICROSECOND = 1e-6 / 86400


def horizons(path, column, frame, states):
    lines = [
        "Center body name: Sun (10)",
        "Center-site name: BODY CENTER",
        "Output units    : KM-S",
        "Output type     : GEOMETRIC cartesian states",
        f"Reference frame : {frame}",
        f"{column}, X, Y, Z, VX, VY, VZ,",
        "$$SOE",
        *(", ".join([day, *map(str, state)]) for day, state in zip(DATES, states, strict=True)),
        "$$EOE",
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize(
    ("column", "scale"), [("JDUT", "utc"), ("JDTT", "tt"), ("JDTDB", "tdb"), ("JDCT", "tdb")]
)
def test_a_horizons_table_of_the_moon_has_astropys_times_and_spices_states(tmp_path, column, scale):
    days = astropy_days(list(DATES.values()), scale)
    states = [spice_state(301, 10, day, "ECLIPJ2000") for day in days]
    track = read_track(horizons(tmp_path / "a", column, "Ecliptic of J2000.0", states))
    assert track.days == pytest.approx(days, rel=0, abs=MICROSECOND)
    theirs = np.array([spice_state(301, 399, day) for day in days])
    assert track.states[:, :3] == pytest.approx(theirs[:, :3], rel=0, abs=1e-4)
    assert track.states[:, 3:] == pytest.approx(theirs[:, 3:], rel=0, abs=1e-9)


def test_a_written_oem_has_its_epochs_in_the_oem_package(tmp_path):
    days = astropy_days("2024-04-04 05:06:07.891234") + np.arange(9) / 7
    states = np.array([spice_state(301, 399, day) for day in days])
    (path := tmp_path / "a.oem").write_text(oem_text("Moon", [(days, states)]))
    with offline():
        theirs = OrbitEphemerisMessage.open(path).states
    epochs = astropy_days([state.epoch for state in theirs], None)
    assert epochs == pytest.approx(days, rel=0, abs=MICROSECOND)
    assert np.array([state.vector for state in theirs]) == pytest.approx(states, rel=1e-13)


@pytest.mark.parametrize("length", ["km", "m", "au", "ft"])
def test_units_are_astropys(length):
    with units.imperial.enable():
        assert length_km(length) == pytest.approx(units.Unit(length).to("km"), rel=1e-14, abs=0)
        for speed in (f"{length}/{time}" for time in ("s", "min", "h", "d")):
            theirs = units.Unit(speed).to("km/s")
            assert speed_km_s(speed) == pytest.approx(theirs, rel=1e-14, abs=0)
