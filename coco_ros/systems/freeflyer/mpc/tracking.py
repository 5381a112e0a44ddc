"""The forces that follow a plan, or stop the robot without one."""

import math

import numpy as np

from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import STEP, Robot

#: The feedback's natural frequency, critically damped, in radians per unit of the model's time.
_BANDWIDTH = 3.0
#: Seconds. Braking fades over this time, so that a delayed command does not chatter at rest.
_BRAKE_FADE = 0.15


def tracking_force(robot: Robot, state: Array, plan: Plan) -> Array:
    """The plan's first acceleration, plus feedback on the error from its first state."""
    ex, ey, evx, evy = (plan.states[0] - state).tolist()
    ax, ay = plan.accelerations[0].tolist()
    rate = _BANDWIDTH / robot.time_unit
    return _force(robot, ax + rate * (rate * ex + 2 * evx), ay + rate * (rate * ey + 2 * evy))


def braking_force(robot: Robot, state: Array) -> Array:
    """Full thrust against the velocity, fading out near rest."""
    return _force(robot, -state[2] / _BRAKE_FADE, -state[3] / _BRAKE_FADE)


def is_on_track(robot: Robot, state: Array, plan: Plan) -> bool:
    """Whether the robot is within its margin of the plan's first state, now and a moment on."""
    ex, ey, evx, evy = (plan.states[0] - state).tolist()
    moment = STEP * robot.time_unit
    error = max(math.hypot(ex, ey), math.hypot(ex + moment * evx, ey + moment * evy))
    return error <= max(robot.margin, 0.01 * robot.length_unit)


def _force(robot: Robot, ax: float, ay: float) -> Array:
    # Stopping just short of the thrust keeps the norm within it after rounding.
    scale = min(robot.mass, robot.thrust * (1 - 1e-12) / max(math.hypot(ax, ay), 1e-12))
    return np.array((scale * ax, scale * ay))
