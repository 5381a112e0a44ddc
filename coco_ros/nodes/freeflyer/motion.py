"""The robot's state from odometry, and its time while none comes."""

import math
import operator
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coco_ros.nodes.common.frames import Array, Frames, Link, matrix
from coco_ros.nodes.freeflyer.unpacking import BareOdometry
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import MAX_COORDINATE
from coco_ros.systems.freeflyer.sensing.poses import PoseHistory
from coco_ros.systems.freeflyer.sensing.twist import TwistCheck, TwistFrame

_OVERDUE = 2.5  # Usual periods after which a state is missed.
_LEAST_OVERDUE = 0.06  # Seconds.


class Reading(NamedTuple):
    """One odometry message, in its own frame."""

    link: Link
    pose: Array  # 4x4
    linear: Sequence[float]
    angular: Sequence[float]
    child: str


class Body(NamedTuple):
    """The robot in the planning frame."""

    state: Array  # x, y, vx, vy
    pose: Array  # 4x4
    frame: str
    #: From the odometry's frame.
    link: Link
    time: float
    yaw_rate: float

    @property
    def yaw(self) -> float:
        """The heading (rad)."""
        return math.atan2(self.pose[1, 0], self.pose[0, 0])

    def turned_to(self, yaw: float) -> Array:
        """The pose at another heading."""
        cos, sin, pose = math.cos(yaw - self.yaw), math.sin(yaw - self.yaw), self.pose.copy()
        pose[:2, :3] = np.array([[cos, -sin], [sin, cos]]) @ pose[:2, :3]
        return pose


def read_odometry(message: BareOdometry, frames: Frames) -> Reading:
    """Raises ParameterError if the message is unusable."""
    position, turn = message.position, message.orientation
    if max(abs(turn.x), abs(turn.y), abs(turn.z), abs(turn.w)) < 1e-6:
        raise ParameterError("its orientation is a zero quaternion; set w to 1 for no rotation")
    link, pose = frames.link(message.header.frame_id, message.header.stamp), matrix(position, turn)
    if not all(map(math.isfinite, message.linear)):
        raise ParameterError("its velocity is not finite")
    return Reading(link, pose, message.linear, message.angular, message.child or "base_link")


class Motion:
    """Turns readings into bodies, and keeps what later ones are compared with."""

    def __init__(self, twist_frame: TwistFrame) -> None:
        self.body: Body | None = None
        #: Poses in the odometry's frame.
        self.history = PoseHistory()
        self.twist = TwistCheck(twist_frame)
        #: What the last command should have given (m/s²).
        self.acceleration = 0j
        self._place, self._way = [0.0] * 3, 0j
        self._period, self._clock, self._wall = 0.05, 0.0, 0.0

    def advance(self, reading: Reading, now: float, clock: float) -> Body:
        """`now` is the reading's time, and `clock` the node's as it arrives."""
        link, pose = reading.link.pose, reading.link.pose @ reading.pose
        place, linear = reading.pose[:3, 3].tolist(), reading.linear
        (x_axis, y_axis, z_axis, _), axes = pose.tolist(), link[:2].tolist()
        velocity = _in_plane(x_axis, y_axis, linear)
        # The controller refuses a state out of range, which must not stay in the estimates.
        if math.hypot(*place, *linear) <= MAX_COORDINATE:
            # Only motion within the odometry's frame counts: being localised anew is no velocity.
            moved = list(map(operator.sub, place, self._place))
            self._place, self._way = place, self._way + _in_plane(axes[0], axes[1], moved)
            world = _in_plane(axes[0], axes[1], linear)
            velocity = self.twist.velocity(now, self._way, velocity, world, self.acceleration)
            self.history.add(now, reading.pose)
        state = np.array([x_axis[3], y_axis[3], velocity.real, velocity.imag])
        if self.body is not None and now > self.body.time:
            self._period += 0.1 * (min(now - self.body.time, 2 * self._period) - self._period)
        rate = _dot(z_axis, reading.angular) if math.hypot(*reading.angular) < 1e3 else 0.0
        self._clock, self._wall = clock, time.monotonic()
        self.body = Body(state, pose, reading.child, reading.link, now, rate)
        return self.body

    def silence(self, clock: float) -> float:
        """Seconds since the last state: by the node's clock, unless that has never ticked."""
        return max(clock - self._clock, 0.0) if self._clock else time.monotonic() - self._wall

    def time_now(self, clock: float) -> float:
        """On the states' clock, which need not be the node's."""
        return clock if self.body is None else self.body.time + self.silence(clock)

    def is_overdue(self, clock: float) -> bool:
        """Whether the next state should have come by now."""
        return self.silence(clock) > max(_OVERDUE * self._period, _LEAST_OVERDUE)


# Plain floats, because for three numbers NumPy would cost the command a tenth of a millisecond.
def _dot(row: Sequence[float], vector: Sequence[float]) -> float:
    return row[0] * vector[0] + row[1] * vector[1] + row[2] * vector[2]


def _in_plane(x_row: Sequence[float], y_row: Sequence[float], vector: Sequence[float]) -> complex:
    return complex(_dot(x_row, vector), _dot(y_row, vector))
