"""The mission to an orbit of the Earth and the Moon."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import qmc

from halostudy.common.arrays import norms
from halostudy.common.dates import J2000_JD
from halostudy.compute.jobs import Columns, Fanning, Job
from halostudy.corrections.arcs import Arcs
from halostudy.dynamics.cr3bp import Cr3bp
from halostudy.dynamics.ephemeris import days_of
from halostudy.dynamics.passes import passes_of
from halostudy.errors import SolverError, StudyError
from halostudy.mission.dated_halo import dated_halo, part, perilunes
from halostudy.mission.patches import Patches, Trajectory
from halostudy.mission.to_the_moon import LEEWAY_DAYS, TURNS_AROUND, Charter, flown, tidied
from halostudy.orbits.family import follow_family
from halostudy.references import designs
from halostudy.references.specs import ArcsSpec, OrbitSpec
from halostudy.stages.mission.brief import launch_of, model_of
from halostudy.stages.mission.described import CLOSE_FLYBY_KM, described
from halostudy.stages.mission.lunar_jobs import BallisticJob, SeedJob, route_of
from halostudy.stages.mission.settings import MissionSection, MissionStudy
from halostudy.store.labels import DAY, EPOCH, ICRF, Quantity, warned
from halostudy.transfers.joining import NEARLY_JOINED, cheapest_near, joined
from halostudy.transfers.routes import OTHER, Route
from halostudy.transfers.shots import Parking

SEED_SCOUTS, SEEDS_IMPROVED, SEEDS = 1500, 6, 3
DATE_STEP_DAYS, MOST_DATES, USUAL_DAYS_OUT = 3.5, 9, 4.5
SCOUTS, LAUNCHED, IMPROVED = 8000, 60, 16
MISS_M_S = 30.0
"""What a scout is taken to cost more, if its launch is as far off as may be."""
TURNS_ONWARD = 20
"""Flown beyond the mission's end, for station keeping to look ahead to."""
USUAL_ARRIVAL_DAYS, SAME_SIZE, LONG_SHADOW_MINUTES = 100.0, 0.15, 90.0


def build(study: MissionStudy, halo: xr.Dataset, pool: Fanning) -> xr.Dataset:
    assert study.mission
    assert study.mission.end_date
    section, model = study.mission, model_of(study)
    day, spec = model.system.time_days, _orbit(study, halo)
    end = model.time(days_of(study.mission.end_date))
    charter = Charter(
        model,
        launch_of(section),
        section.launch.slip_days / day,
        section.longest_lunar_days / day,
        section.flyby.min_altitude_km / model.system.length_km,
    )
    epoch = model.time(days_of(section.lissajous.epoch)) if section.lissajous.epoch else None
    try:
        search = _ballistic if section.transfer == "ballistic" else _from_seeds
        epoch, route, orbit = search(section, charter, spec, (epoch, end), pool)
    except SolverError as error:
        if error.status == "no_orbit":
            raise StudyError(
                f"mission.end_date = {section.end_date}: {error}. End sooner, or choose another "
                "halo: few of L2 with a period of 8.5 to 11 days last, nor any that skims the Moon."
            ) from error
        moon = model.place("moon", np.array([USUAL_DAYS_OUT / day]))[0]
        tilt_deg = abs(np.degrees(np.arcsin(moon[2] / norms(moon))))
        is_steep = (
            tilt_deg > min(section.launch.inclination_deg, 180 - section.launch.inclination_deg) - 3
        )
        cause = f", as the Moon is then {tilt_deg:.0f} degrees from the equator" * bool(is_steep)
        raise StudyError(
            f"mission.launch.date = {section.launch.date}: {error}{cause}. Raise its slip_days or "
            "inclination_deg, or mission.insertion.max_transfer_days."
        ) from error
    return _described(section, charter, spec, halo.point, (epoch, route, orbit), end)


def _orbit(study: MissionStudy, halo: xr.Dataset) -> OrbitSpec:
    """With the Moon's mean constants. A period that was asked for is kept."""
    system, stored = model_of(study).system, OrbitSpec.stored(halo)
    assert study.halo
    if stored.system == system:
        return stored
    period = stored.period
    if days := study.halo.asked_period_days:
        period = days / system.time_days
    family = follow_family(Cr3bp(system), halo.point, halo.attrs["family"])
    near = min(
        family.search(lambda orbit: orbit.period, period)[0],
        key=lambda orbit: float(norms(np.abs(orbit.state) - np.abs(stored.state))),
        default=None,
    )
    if not near:
        raise StudyError("system: this halo has no match about the real Moon. Use earth-moon-mean.")
    near = near.mirrored() if near.state[2] * stored.state[2] < 0.0 else near
    return OrbitSpec(system, tuple(near.state.tolist()), near.period)


def _whole_orbit(charter: Charter, spec: OrbitSpec, epoch: float, first: float, end: float) -> Arcs:
    orbit = spec.build()
    span = first - TURNS_AROUND * orbit.period, end + TURNS_ONWARD * orbit.period
    return dated_halo(charter.model, orbit, epoch, *span)


def _ranked(
    pool: Fanning, job: Job, cases: list[Any], label: str, miss_cost: float = 0.0
) -> Columns:
    """Those solved, the cheapest first."""
    found = pool.fan_out(job, cases, f"mission-{label}")
    order = np.argsort(found["cost"] + miss_cost * np.nan_to_num(found["miss"]))
    order = order[np.isfinite(found["cost"][order])]
    if not order.size:
        if len(cases) and (found["status"] == "no_orbit").all():
            raise SolverError("no_orbit", found["reason"][0])
        raise SolverError("no_transfer", "no transfer was found")
    return {name: values[order] for name, values in found.items()}


def _ballistic(
    section: MissionSection,
    charter: Charter,
    spec: OrbitSpec,
    times: tuple[float | None, float],
    pool: Fanning,
) -> tuple[float, Route, Arcs]:
    (epoch, end), system = times, spec.system
    epoch = USUAL_ARRIVAL_DAYS / system.time_days if epoch is None else epoch
    orbit = _whole_orbit(charter, spec, epoch, charter.longest / 3, end)
    near = part(orbit, 0.0, charter.slip + charter.longest + spec.period)
    job = BallisticJob(charter, ArcsSpec.of(near))
    cases = [("scout", *draw) for draw in qmc.Halton(6, rng=0).random(SCOUTS).tolist()]
    routes = _ranked(pool, job, cases, "scout", MISS_M_S / system.speed_m_s)["route"]
    cases = [("launch", plane, *own) for own in routes[:LAUNCHED].tolist() for plane in (0, 1)]
    routes = _ranked(pool, job, cases, "launch")["route"]
    cases = [("improve", *own) for own in routes[:IMPROVED].tolist()]
    route = route_of(_ranked(pool, job, cases, "improve")["route"][0])
    return epoch, tidied(charter.trip(near), route), orbit


def _from_seeds(
    section: MissionSection,
    charter: Charter,
    spec: OrbitSpec,
    times: tuple[float | None, float],
    pool: Fanning,
) -> tuple[float, Route, Arcs]:
    """From the best transfers of the three-body model, each tried on several dates."""
    (epoch, end), day = times, spec.system.time_days
    altitude = section.launch.altitude_km / spec.system.length_km
    parking = Parking(spec.system, "primary", altitude, None, 0.0, charter.least_height)
    cases = []
    for seed in _seeds(spec, parking, charter.longest, pool, has_flyby=section.transfer == "flyby"):
        count = min(1 + int(section.launch.slip_days / DATE_STEP_DAYS + 0.5), MOST_DATES)
        launches = np.linspace(*charter.span, count)
        if epoch is not None:
            first = -LEEWAY_DAYS / day + (epoch + seed.times[0] + LEEWAY_DAYS / day) % spec.period
            launches = np.arange(first, charter.slip + LEEWAY_DAYS / day, spec.period)[:MOST_DATES]
        cases += [
            (own, plane, *seed.numbers.tolist()) for own in launches.tolist() for plane in (0, 1)
        ]
    found = _ranked(pool, SeedJob(charter, spec, parking, epoch is not None), cases, "dated")
    for epoch, numbers in zip(found["epoch"][:SEEDS], found["route"], strict=False):
        route = route_of(numbers)
        orbit = _whole_orbit(charter, spec, epoch, route.times[-1], end)
        trip = charter.trip(part(orbit, 0.0, route.times[-1] + 2 * spec.period))
        with suppress(SolverError):
            return (
                epoch,
                cheapest_near(trip, joined(trip, route, NEARLY_JOINED, timed=False)),
                orbit,
            )
    raise SolverError("no_transfer", "no transfer was found")


def _seeds(
    spec: OrbitSpec, parking: Parking, longest: float, pool: Fanning, *, has_flyby: bool
) -> list[Route]:
    job = (designs.FlybyJob if has_flyby else designs.DesignJob)(spec, parking)
    cases: list[Any] = [
        ("scout", longest, *own) for own in qmc.Halton(5, rng=0).random(SEED_SCOUTS).tolist()
    ]
    scouted = designs.solved(pool, job, cases, "mission-scout")
    starts = designs.starts_within(
        scouted, spec.period, longest, SEEDS_IMPROVED, overrun=designs.OVERRUN
    )
    found = designs.solved(
        pool, job, [("improve", longest, *own) for own in starts], "mission-seed"
    )
    distinct = np.unique(found["cost"].round(3), return_index=True)[1][:SEEDS]
    return [
        job.route(*(found[name][row] for name in ("launch_state", "duration", "unknowns")))
        for row in distinct
    ]


def _described(
    section: MissionSection,
    charter: Charter,
    spec: OrbitSpec,
    point: Any,
    found: tuple[float, Route, Arcs],
    end: float,
) -> xr.Dataset:
    """Day 0 becomes the launch that was found."""
    (epoch, route, orbit), asked, system = found, charter.model, spec.system
    launch, arrival, day, km = route.times[0], route.times[-1], system.time_days, system.length_km
    model, patches = replace(asked, epoch_days=asked.days(launch)), flown(route, orbit, end).patches
    flight = Trajectory(model, Patches(patches.times - launch, patches.states))
    far = epoch + spec.period * np.ceil((arrival - epoch) / spec.period)
    middles = np.arange(far - spec.period / 2, end + spec.period / 2, spec.period)
    passes = perilunes(orbit, spec.build(), middles)
    is_flown = (passes.times > arrival) & (passes.times < end)
    steps = orbit.steps[(orbit.steps > arrival) & (orbit.steps < max(end, arrival + spec.period))]
    samples = np.interp(np.arange(0, len(steps), 0.25), np.arange(len(steps)), steps)
    sizes_km = np.abs(asked.to_rotating(orbit.at(samples), samples)[:, 1:3]).max(axis=0) * km
    points = np.searchsorted(patches.times, route.times[1:]).tolist()
    sizes = dict(zip(("Ay", "Az"), sizes_km, strict=True))
    dataset = described(flight, charter.launch, points, point, sizes, spec.period, insertion=-1)
    way = flight.path.until(arrival - launch)
    if section.transfer == "ballistic":  # Later passes only wind onto the orbit.
        way = way.until(way.times[norms(way.states[:, :3]).argmax()])
    on_the_way = passes_of(model, way, OTHER).heights
    on_the_way = on_the_way[on_the_way * km < CLOSE_FLYBY_KM]
    onward, state = orbit.times[orbit.times > end], route.leaving[0] * system.state_units
    c3 = state[3:] @ state[3:] - 2 * model.gm("earth") * km * system.speed_km_s**2 / norms(
        state[:3]
    )
    dataset = dataset.assign(
        transfer_cost=Quantity("m/s", "every burn after injection").of(
            dataset.burn_cost.sum().item()
        ),
        launch_slip=Quantity(DAY, "from the launch date asked for to day 0").of(launch * day),
        c3=Quantity("km2/s2", "twice the energy at injection").of(c3),
        flyby_altitude=Quantity(
            "km", "lowest pass of the Moon on the way out; NaN if none is close"
        ).of(on_the_way.min() * km if on_the_way.size else np.nan),
        lissajous_epoch=EPOCH.of(asked.days(far) + J2000_JD),
        perilune_time=Quantity(DAY, "of each revolution's lowest pass").of(
            (passes.times[is_flown] - launch) * day, "perilune"
        ),
        perilune_radius=Quantity("km", "from the Moon's centre").of(
            norms(passes.states[is_flown, :3]) * km, "perilune"
        ),
        onward_time=Quantity(DAY, "of the orbit's patch points after the end").of(
            (onward - launch) * day, "onward"
        ),
        onward_state=Quantity("km, km/s", "state there", ("onward", "component"), ICRF).of(
            orbit.at(onward) * system.state_units
        ),
    ).assign_attrs(transfer=section.transfer or "direct")
    own_km = max(spec.build().az, 1e-9) * km
    doubt = f"In the ephemeris Az is {sizes['Az']:,.0f} km, against the halo's {own_km:,.0f}."
    is_other = abs(sizes["Az"] - own_km) > SAME_SIZE * max(own_km, 0.1 * sizes["Ay"])
    doubts = [doubt] * bool(is_other)
    if section.transfer == "ballistic" and dataset.flyby_altitude < CLOSE_FLYBY_KM:
        doubts.append(
            f"The transfer passes {dataset.flyby_altitude.item():,.0f} km over the Moon, so its "
            "cost holds only for this very date, and launch errors will be dear."
        )
    if charter.slip and launch > 0.999 * charter.slip:
        doubts.append("The launch is as late as mission.launch.slip_days allows; more may save.")
    shadows = dataset.umbra_duration[dataset.eclipse_start > dataset.insertion_time]
    if (shadows > LONG_SHADOW_MINUTES).any():
        doubts.append(
            f"On the orbit the Sun is wholly hidden for up to {shadows.max().item():.0f} minutes. "
            "Another mission.lissajous.epoch may avoid that."
        )
    return warned(dataset, *doubts)
