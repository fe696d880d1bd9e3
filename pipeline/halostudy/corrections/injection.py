"""Errors of injection, from the axes on which launchers state them to the rotating frame."""

from typing import Literal, TypeAlias

import numpy as np

from halostudy.arrays import Floats, norms
from halostudy.dynamics.system import BODIES, TURN, System

LocalFrame: TypeAlias = Literal["rtn", "tnw"]


def local_axes(frame: LocalFrame, position: Floats, velocity: Floats) -> Floats:
    """As the columns of a 6 x 6 rotation, with no term for the axes' own rate."""
    normal = np.cross(position, velocity)
    first = position if frame == "rtn" else velocity
    axes = np.column_stack([first, np.cross(normal, first), normal])
    return np.kron(np.eye(2), axes / norms(axes.T))


def to_rotating(system: System, launch_state: Floats, frame: LocalFrame) -> Floats:
    """The matrix that takes an inertial error on the launch's local axes to the rotating frame."""
    body = max(BODIES, key=lambda b: float(system.mass(b) / system.distance(b, launch_state) ** 3))
    slip = np.eye(6)
    slip[3:, :3] = -TURN
    return slip @ local_axes(frame, *system.inertial(body, launch_state))


def mislaunched(launch_state: Floats, speed_errors: Floats, pointing_rad: Floats) -> Floats:
    """The change of state from n errors of speed and n pairs of angles, (n, 6).

    Both act on the velocity in the rotating frame, as the sweep's launch error does.
    """
    speed = norms(launch_state[3:])
    along = launch_state[3:] / speed
    across = np.linalg.svd(along[None])[2][1:]
    angles = norms(pointing_rad)[:, None]
    directions = np.cos(angles) * along + np.sinc(angles / np.pi) * (pointing_rad @ across)
    changes = speed_errors[:, None] * directions + speed * (directions - along)
    return np.pad(changes, ((0, 0), (3, 0)))
