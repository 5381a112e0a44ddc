"""The forces that follow a plan, hold a position, or stop the robot.

Vectors are plain floats: for so few numbers, NumPy would take longer than a solve.
"""

import math
from collections.abc import Sequence

from coco_ros.systems.freeflyer.flying.push import Pair
from coco_ros.systems.freeflyer.robot import Robot

#: The feedback's natural frequency, critically damped, in radians per unit of the model's time.
_BANDWIDTH = 3.0
#: Seconds. Braking fades over this time, so that a delayed command does not chatter at rest.
BRAKE_FADE = 0.15

State = Sequence[float]


def tracking_force(
    robot: Robot, state: State, wanted: State, acceleration: Sequence[float], push: Pair
) -> Pair:
    """What gives `acceleration` against the push, plus feedback towards the `wanted` state."""
    rate = _BANDWIDTH / robot.time_unit
    ax = acceleration[0] + rate * (rate * (wanted[0] - state[0]) + 2 * (wanted[2] - state[2]))
    ay = acceleration[1] + rate * (rate * (wanted[1] - state[1]) + 2 * (wanted[3] - state[3]))
    return _force(robot, ax, ay, push)


def braking_force(robot: Robot, state: State, push: Pair) -> Pair:
    """Full thrust against the velocity, fading out near rest."""
    return _force(robot, -state[2] / BRAKE_FADE, -state[3] / BRAKE_FADE, push)


def is_on_track(robot: Robot, state: State, wanted: State) -> bool:
    """Whether the robot is within its margin of the `wanted` state, now and a moment on."""
    ex, ey, moment = wanted[0] - state[0], wanted[1] - state[1], robot.scale.step
    later = math.hypot(ex + moment * (wanted[2] - state[2]), ey + moment * (wanted[3] - state[3]))
    return max(math.hypot(ex, ey), later) <= max(robot.margin, 0.01 * robot.length_unit)


def _force(robot: Robot, ax: float, ay: float, push: Pair) -> Pair:
    """Cancel the push first, so that an acceleration that must be cut keeps its direction."""
    # Stopping just short of the thrust keeps the norm within it after rounding.
    limit, strength = robot.thrust * (1 - 1e-12), math.hypot(*push)
    share = min(1.0, (1 - 1e-9) * limit / strength) if strength > 1e-12 else 0.0
    px, py = share * push[0], share * push[1]
    size = max(math.hypot(ax, ay), 1e-12)
    along = (px * ax + py * ay) / size
    scale = min(robot.mass, (along + math.sqrt(along**2 + limit**2 - px**2 - py**2)) / size)
    return scale * ax - px, scale * ay - py
