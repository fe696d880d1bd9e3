"""What every mission's store holds."""

from collections.abc import Mapping

import xarray as xr

from halostudy.common.arrays import Floats, norms
from halostudy.common.dates import J2000_JD
from halostudy.dynamics.solar import SolarModel
from halostudy.dynamics.system import Point
from halostudy.mission.constraints import Launch
from halostudy.mission.patches import Trajectory
from halostudy.references.geometry import geometry_variables
from halostudy.references.specs import with_model
from halostudy.store.labels import AXIS, COMPONENT, DAY, EPOCH, ICRF, PULSATING, Quantity

PATH_SAMPLES = 3000


def rotating(
    model: SolarModel, long_name: str, times: Floats, states: Floats, *dims: str
) -> xr.Variable:
    flat = model.to_rotating(states.reshape(-1, 6), times.ravel())
    quantity = Quantity("1", f"{long_name} (nondimensional)", (*dims, "component"), PULSATING)
    return quantity.of(flat.reshape(states.shape))


def described(
    mission: Trajectory,
    launch: Launch,
    points: list[int],
    point: Point,
    sizes_km: Mapping[str, float],
    period: float,
) -> xr.Dataset:
    """`points` are the patch points of its burns."""
    model, system, times = mission.model, mission.model.system, mission.times
    samples = mission.path.even_times(max(PATH_SAMPLES, len(mission.path.times)))
    path = rotating(model, "state along the mission", samples, mission.path.at(samples), "sample")
    state = Quantity("km, km/s", "", ("patch", "component"), ICRF)
    variables = {
        "epoch": EPOCH.of(model.days(times) + J2000_JD, "patch"),
        "patch_time": Quantity(DAY, "from the launch date asked for").of(
            times * system.time_days, "patch"
        ),
        "state_in": state._replace(long_name="state on arrival").of(
            mission.states_in * system.state_units
        ),
        "state_out": state._replace(long_name="state on leaving").of(
            mission.states_out * system.state_units
        ),
        "injection_cost": Quantity("m/s", "impulse that leaves the parking orbit").of(
            launch.injection(model, mission.states_out[0]) * system.speed_m_s
        ),
        "burn_patch": Quantity("1", "patch point of each burn; the first is the insertion").of(
            points, "burn"
        ),
        "burn_cost": Quantity("m/s", "size of the burn").of(
            norms(mission.impulses[points]) * system.speed_m_s, "burn"
        ),
        "ay": Quantity("km", "largest |y| on the orbit").of(sizes_km["Ay"]),
        "az": Quantity("km", "largest |z| on the orbit").of(sizes_km["Az"]),
        "usual_last_day": Quantity(DAY, "default of latest_maneuver_days").of(
            min(times[points[0]] + period / 6, times[-1]) * system.time_days
        ),
        "path": path,
        "path_time": Quantity(DAY, "time from day 0").of(samples * system.time_days, "sample"),
        "path_epoch": EPOCH.of(model.days(samples) + J2000_JD, "sample"),
    }
    variables |= geometry_variables(model, mission.path, samples, point, times[points[0]])
    return with_model(xr.Dataset(variables, COMPONENT | AXIS, {"point": point}), model)
