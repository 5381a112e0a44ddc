"""The forces that follow a plan, hold a position, or stop the robot."""

import math

import numpy as np

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import STEP, Robot

#: The feedback's natural frequency, critically damped, in radians per unit of the model's time.
_BANDWIDTH = 3.0
#: Seconds. Braking fades over this time, so that a delayed command does not chatter at rest.
BRAKE_FADE = 0.15


def tracking_force(
    robot: Robot, state: Array, wanted: Array, acceleration: Array, push: Array
) -> Array:
    """What gives `acceleration` against the push, plus feedback towards the `wanted` state."""
    ex, ey, evx, evy = (wanted - state).tolist()
    ax, ay = acceleration.tolist()
    rate = _BANDWIDTH / robot.time_unit
    ax, ay = ax + rate * (rate * ex + 2 * evx), ay + rate * (rate * ey + 2 * evy)
    return _force(robot, ax, ay, push)


def braking_force(robot: Robot, state: Array, push: Array) -> Array:
    """Full thrust against the velocity, fading out near rest."""
    return _force(robot, -state[2] / BRAKE_FADE, -state[3] / BRAKE_FADE, push)


def is_on_track(robot: Robot, state: Array, wanted: Array) -> bool:
    """Whether the robot is within its margin of the `wanted` state, now and a moment on."""
    ex, ey, evx, evy = (wanted - state).tolist()
    moment = STEP * robot.time_unit
    error = max(math.hypot(ex, ey), math.hypot(ex + moment * evx, ey + moment * evy))
    return error <= max(robot.margin, 0.01 * robot.length_unit)


def _force(robot: Robot, ax: float, ay: float, push: Array) -> Array:
    """Cancel the push first, so that an acceleration that must be cut keeps its direction."""
    # Stopping just short of the thrust keeps the norm within it after rounding.
    limit = robot.thrust * (1 - 1e-12)
    px, py = push.round(12).tolist()
    share = min(1.0, (1 - 1e-9) * limit / max(math.hypot(px, py), 1e-300))
    px, py = share * px, share * py
    size = max(math.hypot(ax, ay), 1e-12)
    along = (px * ax + py * ay) / size
    scale = min(robot.mass, (along + math.sqrt(along**2 + limit**2 - px**2 - py**2)) / size)
    return np.array((scale * ax - px, scale * ay - py))
