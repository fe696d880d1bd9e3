"""Designing the nominal: the trade of flight time against insertion cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import qmc

from halostudy.arrays import Floats, norms
from halostudy.compute.jobs import Case, Columns, Fanning
from halostudy.corrections.nominal import Nominal
from halostudy.dynamics.system import Body
from halostudy.errors import SolverError, StudyError
from halostudy.stages.labels import DAY, Quantity, axis
from halostudy.stages.specs import OrbitSpec
from halostudy.study.nominal import DesignSection
from halostudy.transfers.design import Designer, Transfer
from halostudy.transfers.shots import Parking

TRADE_SHARES = np.linspace(0.3, 1.0, 8)
SECTORS = 8
"""Starts are taken from different parts of the orbit, as the cheapest ones crowd together."""
STARTS, FINAL_STARTS = 4, 8
TRADE_PASSES = 2

_SHAPES = {"launch_state": (6,), "duration": (), "unknowns": (4,)}


@dataclass(frozen=True)
class DesignJob:
    """A case is a way to search, then its numbers."""

    orbit: OrbitSpec
    parking: Parking

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return _SHAPES

    def solve(self, case: tuple[Any, ...]) -> dict[str, Any]:
        search, longest, *numbers = case
        designer = Designer(self.orbit.build(), self.parking)
        if search == "scout":
            found = designer.scout(np.array(numbers), longest)
        elif search == "improve":
            found = designer.improve(np.array(numbers[1:]), numbers[0], longest)
        elif free := designer.along_manifold(numbers[0], longest):
            found = min(free, key=lambda transfer: transfer.duration)
        else:
            raise SolverError("no_transfer", "the manifold does not reach the parking orbit")
        return _row(found)


def _row(transfer: Transfer) -> dict[str, Any]:
    return {
        "launch_state": transfer.launch_state,
        "duration": transfer.duration,
        "unknowns": np.append(transfer.arrival_phase, transfer.impulse),
    }


def design(
    section: DesignSection, body: Body, spec: OrbitSpec, offset_km: float, pool: Fanning
) -> tuple[Nominal, xr.Dataset]:
    """The cheapest transfer within the longest flight, and the trade that it ends."""
    system, orbit = spec.system, spec.build()
    inclination = None if section.inclination_deg is None else np.radians(section.inclination_deg)
    parking = Parking(
        system,
        body,
        section.parking_altitude_km / system.length_km,
        inclination and float(inclination),
    )
    job = DesignJob(spec, parking)
    limits_days = np.unique(np.round(TRADE_SHARES * section.max_transfer_days, 9))
    limits = (limits_days / system.time_days).tolist()

    draws = qmc.Halton(5, rng=0).random(section.scouts)
    scouted = _solved(pool, job, [("scout", limits[-1], *draw) for draw in draws.tolist()], "scout")
    cases = [
        ("improve", limit, *start)
        for limit in limits
        for start in _starts(
            scouted, orbit.period, limit, FINAL_STARTS if limit == limits[-1] else STARTS
        )
    ]
    if inclination is None and orbit.has_manifolds:
        cases += [("manifold", limits[-1], side * offset_km / system.length_km) for side in (1, -1)]
    found = _solved(pool, job, cases, "design")
    for number in range(TRADE_PASSES):
        # What is best under one limit is a good start under its neighbours.
        winners = [_cheapest(found, limit) for limit in limits]
        cases = [
            ("improve", limit, *_start(found, row))
            for index, limit in enumerate(limits)
            for row in winners[max(index - 1, 0) : index + 2]
            if row is not None and found["cost"][row] > 0.0
        ]
        more = _solved(pool, job, cases, f"trade-{number + 1}")
        found = {name: np.concatenate([found[name], more[name]]) for name in found}

    winners = [_cheapest(found, limit) for limit in limits]
    best = winners[-1]
    if best is None:
        raise StudyError(
            f"nominal.design.max_transfer_days = {section.max_transfer_days:g}: no transfer was "
            "found. Allow longer, free the inclination, or raise nominal.design.scouts."
        )
    duration = found["duration"][best]
    phase = (found["unknowns"][best, 0] - duration) % orbit.period
    nominal = Nominal(orbit, found["launch_state"][best], duration, phase)
    return nominal, _trade(parking, found, winners, limits_days)


def _solved(pool: Fanning, job: DesignJob, cases: list[Any], label: str) -> Columns:
    columns = pool.fan_out(job, cases, label)
    kept = np.isfinite(columns["duration"])
    found = {name: columns[name][kept] for name in _SHAPES}
    return found | {"cost": norms(found["unknowns"][:, 1:])}


def _start(found: Columns, row: int) -> Case:
    return (float(found["duration"][row]), *found["unknowns"][row].tolist())


def _starts(found: Columns, period: float, limit: float, count: int) -> list[Case]:
    """The cheapest in each of the best sectors, counting a transfer as dearer if it is too long."""
    overrun = np.maximum(found["duration"] / limit, 1.0)
    order = np.argsort(np.log(found["cost"]) + 10.0 * np.log(overrun))
    sectors = (found["unknowns"][order, 0] / period % 1.0 * SECTORS).astype(int)
    firsts = np.sort(np.unique(sectors, return_index=True)[1])
    return [_start(found, row) for row in order[firsts[:count]]]


def _cheapest(found: Columns, limit: float) -> int | None:
    order = np.lexsort((found["duration"], found["cost"]))
    return next((int(row) for row in order if found["duration"][row] <= limit), None)


def _trade(
    parking: Parking, found: Columns, winners: list[int | None], limits_days: Floats
) -> xr.Dataset:
    system, values = parking.system, np.full((len(winners), 4), np.nan)
    for index, row in enumerate(winners):
        if row is not None:
            launch = found["launch_state"][row]
            values[index] = (
                found["cost"][row] * system.speed_m_s,
                found["duration"][row] * system.time_days,
                parking.injection(launch) * system.speed_m_s,
                np.degrees(parking.inclination_of(launch)),
            )
    quantities = {
        "insertion_cost": Quantity("m/s", "size of the insertion impulse"),
        "insertion_time": Quantity(DAY, "time from launch to insertion"),
        "injection_cost": Quantity("m/s", "impulse that leaves the parking orbit"),
        "inclination": Quantity("degree", "of the parking orbit to the primaries' plane"),
    }
    variables = {}
    for (name, quantity), column in zip(quantities.items(), values.T, strict=True):
        variables[name] = quantity.of(column[-1])
        variables[f"trade_{name}"] = quantity.of(column, "transfer_limit")
    return xr.Dataset(variables, axis("transfer_limit", limits_days, DAY, "longest flight allowed"))
