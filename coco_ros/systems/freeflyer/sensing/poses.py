"""Poses over time, as 4x4 matrices: the robot's recent past, and frames that move."""

import bisect
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import Array

#: Seconds of poses kept.
HISTORY = 2.0
_EARLY = 0.25  # Seconds by which a stamp may precede the first pose.
_MOST_POSES = 4096
_SLIP = 0.002  # Metres that a frame may move near the robot unheeded.
_TWIST = 0.001  # The same in radians.


class PoseHistory:
    """The robot's last few seconds."""

    def __init__(self) -> None:
        self._times: deque[float] = deque()
        self._poses: deque[Array] = deque()

    def add(self, time: float, pose: Array) -> None:
        """A time that goes back starts the history anew."""
        if self._times and time < self._times[-1]:
            self._times.clear()
            self._poses.clear()
        self._times.append(time)
        self._poses.append(pose)
        while len(self._times) > _MOST_POSES or self._times[0] < time - HISTORY:
            self._times.popleft()
            self._poses.popleft()

    def at(self, time: float) -> Array:
        """Between the poses on either side. Raises ParameterError for a time far from any."""
        if not self._times[0] - _EARLY <= time <= self._times[-1] + _EARLY:
            ahead = time - self._times[-1]
            raise ParameterError(
                f"its stamp is {abs(ahead):.3g} s {'after' if ahead > 0 else 'before'} the "
                "odometry's; stamp both by one clock"
            )
        after = bisect.bisect_right(self._times, time)
        if after in (0, len(self._times)) or time == self._times[after - 1]:
            return self._poses[max(after - 1, 0)]
        share = (time - self._times[after - 1]) / (self._times[after] - self._times[after - 1])
        pose = (1 - share) * self._poses[after - 1] + share * self._poses[after]
        # A blend of two rotations is a little short of one.
        left, _, right = np.linalg.svd(pose[:3, :3])
        pose[:3, :3] = left @ right
        return pose


class Drift(NamedTuple):
    """How far a frame has moved since something was placed by it."""

    #: (2,) metres, where the robot is.
    shift: Array
    #: Radians, about any axis.
    turn: float

    @classmethod
    def between(cls, placed: Array, now: Array, robot: Array) -> "Drift":
        """From the frame's pose then and now, and the robot's (x, y, z)."""
        rotation = now[:3, :3] @ placed[:3, :3].T
        shift = rotation @ (robot - placed[:3, 3]) + now[:3, 3] - robot
        return cls(shift[:2], math.acos(min(max((rotation.trace() - 1) / 2, -1), 1)))

    @property
    def turned(self) -> bool:
        """Whether a shift alone no longer places it well."""
        return self.turn > _TWIST

    def slipped(self, heeded: Array | float = 0.0) -> bool:
        """Whether the shift is noticeably other than the one already `heeded`."""
        return math.hypot(*(self.shift - heeded)) > _SLIP
