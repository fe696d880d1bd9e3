"""Designing the nominal: the trade of flight time against insertion cost."""

import numpy as np
import xarray as xr

from halostudy.common.arrays import Floats
from halostudy.compute.jobs import Columns, Fanning
from halostudy.corrections.nominal import Nominal
from halostudy.dynamics.system import Body
from halostudy.errors import StudyError
from halostudy.references.designs import (
    KINDS_KEPT,
    RUNG_RATIO,
    DesignJob,
    cheapest,
    joined,
    on_the_ladder,
    solved,
    starts_within,
    traded,
)
from halostudy.references.specs import OrbitSpec
from halostudy.stages.nominal.settings import DesignSection
from halostudy.store.labels import DAY, Quantity, axis
from halostudy.transfers.shots import Parking

TRADE_SHARES = np.linspace(0.3, 1.0, 8)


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
        ((section.parking_apogee_km or section.parking_altitude_km) - section.parking_altitude_km)
        / system.length_km,
    )
    job = DesignJob(spec, parking)
    limits_days = np.unique(np.round(TRADE_SHARES * section.max_transfer_days, 9))
    limits = (limits_days / system.time_days).tolist()

    found = on_the_ladder(pool, job, section.scouts, limits[-1])
    # Each limit starts from what is best within it, and from what is best a little beyond it.
    cases = [
        ("improve", limit, *start)
        for limit in limits
        for reach in (limit, RUNG_RATIO * limit)
        for start in starts_within(found, orbit.period, reach, KINDS_KEPT, overrun=1.0)
    ]
    if inclination is None and orbit.has_manifolds:
        cases += [("manifold", limits[-1], side * offset_km / system.length_km) for side in (1, -1)]
    found = traded(pool, job, joined(found, solved(pool, job, cases, "design")), limits)
    winners = [cheapest(found, limit) for limit in limits]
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
