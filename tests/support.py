"""What the tests share: an independent integrator, studies, and ways to run them."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

from halostudy.study.loading import merged
from halostudy.workflow.plan import Plan
from halostudy.workflow.schema import Study

ROOT = Path(__file__).parent.parent
OUTSIDE = ROOT.parent / "shared" / "outside"
GENESIS = yaml.safe_load((ROOT / "config/genesis.yaml").read_text())
NAVIGATION = {
    "orbit_determination": {"position_sigma_km": 1, "velocity_sigma_m_s": 0.01},
    "execution": {"proportional_magnitude_percent": 1, "proportional_pointing_deg": 0.5},
}
SMALL = merged(
    GENESIS,
    {
        "name": "small",
        "published": None,
        "manifold": {"phases": 2},
        "sweep": {
            "techniques": "HOI",
            "max_maneuvers": 4,
            "launch_error_m_s": [-3, 0, 3],
            "tcm1_min_days": [1, 3],
        },
    },
)


def outside(name):
    """A file of other people's that the project does not hold."""
    path = OUTSIDE / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project")
    return path


def read_csv(path):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    return list(csv.DictReader(lines))


def study(base=GENESIS, **changes):
    return Study.model_validate(merged(base, changes))


def check_inputs(settings):
    Plan(settings).check_inputs()


def example(name):
    content = yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text())
    return json.loads(json.dumps(content, default=str))  # Dates become text again.


def cr3bp_rate(_, state, mu):
    """With x from the secondary, so that a low perigee does not lose digits."""
    position, (vx, vy, vz) = state[:3], state[3:]
    from_primary = position + np.array([1.0, 0.0, 0.0])
    gravity = -(1 - mu) * from_primary / np.linalg.norm(from_primary) ** 3
    gravity -= mu * position / np.linalg.norm(position) ** 3
    turning = [2 * vy + position[0] + 1 - mu, -2 * vx + position[1], 0.0]
    return [vx, vy, vz, *(gravity + turning)]


def dop853(mu, state, duration):
    origin = np.array([1 - mu, 0, 0, 0, 0, 0])
    flown = solve_ivp(
        cr3bp_rate, (0, duration), state - origin, "DOP853", args=(mu,), rtol=3e-14, atol=1e-18
    )
    return flown.y[:, -1] + origin


def fly_cell(nominal, cell, until_days=None):
    """A cell's stored maneuvers from launch: the state after the last, or on a later day."""
    mu, day, speed = nominal.mu, nominal.time_days, 1000 * nominal.speed_km_s
    state, now = nominal.launch_state.values.copy(), 0.0
    state[3:] *= 1 + cell.launch_error.item() / speed / np.linalg.norm(state[3:])
    for days, impulse in zip(cell.maneuver_time.values, cell.delta_v.values, strict=True):
        if np.isfinite(days):
            state, now = dop853(mu, state, (days - now) / day), days
            state[3:] += impulse / speed
    return state if until_days is None else dop853(mu, state, (until_days - now) / day)


def gap_to_halo(halo, nominal, state, days):
    """In km and m/s. The halo is flown from its stored state by the shorter way round."""
    period = halo.period_days.item()
    since = (nominal.halo_time_at_launch.item() + days + period / 2) % period - period / 2
    gap = state - dop853(halo.mu, halo.state.values[0], since / halo.time_days)
    return np.linalg.norm(gap[:3]) * halo.length_km, np.linalg.norm(
        gap[3:]
    ) * 1000 * halo.speed_km_s


def write_study(folder, base=SMALL, filename="study.yaml", **changes):
    path = Path(folder) / filename
    path.write_text(yaml.safe_dump(merged(base, changes), allow_unicode=True), encoding="utf-8")
    return path


def snakemake_command(path, *arguments):
    snakefile = ["--snakefile", str(ROOT / "Snakefile")]
    return [sys.executable, "-m", "snakemake", *arguments, *snakefile, "--configfile", str(path)]


def snakemake(path, *arguments, succeeds=True, env=None):
    """Run the workflow in the study's folder, and return all that it printed."""
    done = subprocess.run(
        snakemake_command(path, *arguments),
        cwd=path.parent,
        env={**os.environ, **(env or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=3000,
        check=False,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout
