"""Turning the robot about the upright axis."""

import math
from typing import NamedTuple

from coco_ros.systems.freeflyer.sensing.observer import Observer

_ANGLE_GAIN, _RATE_GAIN = 1.0, 3.0  # 1/s
_PLANNED_TORQUE = 0.5  # The share that a turn counts on to stop.
_REST_RATE = 0.02  # rad/s
_LONGEST_GAP = 0.5  # Seconds.


class Turning(NamedTuple):
    """In kg·m², N·m, rad/s and rad. Without both of the first two, there is no torque."""

    inertia: float = 0.0
    torque_limit: float = 0.0
    rate_limit: float = 0.5
    tolerance: float = 0.05

    @property
    def enabled(self) -> bool:
        """Whether the heading is ours to control."""
        return self.inertia > 0 and self.torque_limit > 0

    @property
    def warning(self) -> str:
        """One line if it is only half set up, and else empty."""
        if self.enabled or not (self.inertia or self.torque_limit):
            return ""
        return "headings are ignored until both inertia and torque_limit are set"


class Heading:
    """Turns to a heading the short way, or holds still without one.

    The rate comes from the angles, so a twist that is missing or wrong does no harm.
    """

    def __init__(self, turning: Turning) -> None:
        self.turning = turning
        #: The last measured or, without states, predicted angle (rad).
        self.yaw = 0.0
        self._time = -math.inf
        self._acceleration = 0.0
        self._observer = Observer(0.0)

    def observe(self, time: float, yaw: float, rate: float) -> None:
        """Take in a state. Its `rate` is only the first guess."""
        seconds = time - self._time
        if 0 <= seconds <= 1e-4:
            return
        if 0 < seconds <= _LONGEST_GAP:
            turned = math.remainder(yaw - self.yaw, math.tau)
            self._observer.advance(turned, seconds, self._acceleration)
        else:
            self._observer = Observer(rate)
        self._time, self.yaw = time, yaw

    def torque(self, target: float | None) -> float:
        """Newton-metres, counter-clockwise."""
        turning = self.turning
        if not turning.enabled:
            self._acceleration = 0.0
            return 0.0
        most, error = turning.torque_limit / turning.inertia, self._error(target)
        # The rate from which it can still stop, which near the target is in proportion.
        knee = _PLANNED_TORQUE * most / _ANGLE_GAIN
        rate = math.sqrt(2 * _PLANNED_TORQUE * most * abs(error) + knee**2) - knee
        rate = math.copysign(min(rate, turning.rate_limit), error)
        wanted = _RATE_GAIN * (rate - self._observer.rate.real) - self._observer.bias.real
        torque = min(max(turning.inertia * wanted, -turning.torque_limit), turning.torque_limit)
        self._acceleration = torque / turning.inertia
        return torque

    def coast(self, time: float) -> float | None:
        """The torque that ends the turn without states, or None once it has. Predicts `yaw`."""
        seconds, observer = max(time - self._time, 0.0), self._observer
        gained = (self._acceleration + observer.bias.real) * seconds * self.turning.enabled
        self.yaw += (observer.rate.real + gained / 2) * seconds
        observer.rate += gained
        self._time += seconds
        if self.turning.enabled and abs(observer.rate) > _REST_RATE / 10:
            return self.torque(None)
        self._acceleration = 0.0
        return None

    def has_reached(self, target: float | None) -> bool:
        """Whether it is at rest on the heading, or need not be."""
        if target is None or not self.turning.enabled:
            return True
        near = abs(self._error(target)) <= self.turning.tolerance
        return near and abs(self._observer.rate) < _REST_RATE

    def _error(self, target: float | None) -> float:
        return 0.0 if target is None else math.remainder(target - self.yaw, math.tau)
