"""Estimate a steady outside force from the velocities that the commands lead to.

A wrong mass and a late command look like a push whenever the robot accelerates, so one Kalman
filter estimates all three. Inside it, accelerations are shares of what the thrust gives.
"""

import math

import numpy as np

from coco_ros.systems.freeflyer.jit import allocating, compiled, light_entry
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import Robot

Pair = tuple[float, float]

#: The filter's state: velocity (2), push (2), the thrust's relative error and the delay (s).
_PUSH, _GAIN, _DELAY, _SIZE = 2, 4, 5, 6
_DOUBTS = np.array([0.0, 0.0, 0.2, 0.2, 0.07, 0.04])
#: Seconds. Over a longer gap, the force that acted is anybody's guess.
_LONGEST_GAP = 0.25
#: Seconds over which the commands that may not have acted yet are averaged.
_RECENT = 0.05
#: The allowance moves in steps of this share of the thrust, so that plans keep their timing.
_NOTCH = 0.05


class PushEstimator:
    """Call `observe` with each measured velocity, and `command` with each force that follows."""

    def __init__(self, robot: Robot) -> None:
        self._thrust, self._unit = robot.thrust, robot.thrust / robot.mass
        # Quick enough that a sudden push of a third of the thrust moves the robot a few cm.
        bandwidth = min(max(1.5 * math.sqrt(self._unit / 0.03), 0.5), 4.0)
        self._tuning = (max(0.02, 0.002 / self._unit), bandwidth)
        self.reset()

    def reset(self) -> None:
        """Forget all that was learned."""
        self._mean, self._covariance = np.zeros(_SIZE), np.diag(_DOUBTS**2)
        #: Rows: the command's recent average, and the push's slow average.
        self._averages = np.zeros((2, 2))
        self._time, self._command = -math.inf, (0.0, 0.0)
        #: The push, as the newtons of command that would match it; up to the thrust.
        self.force = (0.0, 0.0)
        #: The share of the thrust that plans must leave for the push.
        self.allowance = 0.0

    def observe(self, vx: float, vy: float, time: float) -> None:
        """Learn from a velocity (m/s) that was measured at `time` seconds."""
        elapsed, self._time = time - self._time, time
        if elapsed > 0:
            signals = ((vx / self._unit, vy / self._unit), self._command, elapsed)
            memory, tuning = (self._mean, self._covariance, self._averages), self._tuning
            x, y, lasting = _filter(*memory, *signals, *tuning)
            self.force = (x * self._thrust, y * self._thrust)
            if abs(lasting - self.allowance) > 0.75 * _NOTCH:
                self.allowance = min(round(lasting / _NOTCH) * _NOTCH, 1 - _NOTCH)

    def command(self, fx: float, fy: float) -> None:
        """Note the force (N) that acts from the last observation on."""
        self._command = (fx / self._thrust, fy / self._thrust)

    def interrupt(self) -> None:
        """Keep the estimate, but learn nothing from the time until the next observation."""
        self._time = -math.inf


@light_entry
def _filter(
    mean: Array,
    covariance: Array,
    averages: Array,
    velocity: Pair,
    command: Pair,
    elapsed: float,
    noise: float,
    bandwidth: float,
) -> tuple[float, float, float]:
    """One step. Returns the push, and the size of its slow average."""
    recent, lasting = averages[0], averages[1]
    continues = elapsed <= _LONGEST_GAP
    density = noise**2 * 0.02
    if continues:
        _predict(mean, covariance, command, elapsed, density * bandwidth**4)
    for axis in range(2):
        recent[axis] += (command[axis] - recent[axis]) * -math.expm1(-elapsed / _RECENT)
        surprise = velocity[axis] - mean[axis] + mean[_DELAY] * recent[axis]
        # A bump changes the velocity by more than any push that the robot could resist.
        if continues and abs(surprise) < 3 * elapsed + 15 * noise:
            _correct(mean, covariance, axis, recent[axis], surprise, density / elapsed)
        else:
            mean[axis] += surprise
            for other in range(_SIZE):
                covariance[axis, other] = covariance[other, axis] = 0.0
            covariance[axis, axis] = noise**2
    mean[_GAIN] = min(max(mean[_GAIN], -0.3), 0.3)
    mean[_DELAY] = min(max(mean[_DELAY], -0.1), 0.3)
    excess = max(math.hypot(mean[_PUSH], mean[_PUSH + 1]) / (1 + mean[_GAIN]), 1.0)
    for axis in range(2):
        mean[_PUSH + axis] /= excess
        if continues:
            lasting[axis] += (mean[_PUSH + axis] - lasting[axis]) * elapsed * bandwidth / 2
    gain = 1 + mean[_GAIN]
    return mean[_PUSH] / gain, mean[_PUSH + 1] / gain, math.hypot(lasting[0], lasting[1]) / gain


@compiled
def _predict(mean: Array, covariance: Array, command: Pair, elapsed: float, drift: float) -> None:
    for axis in range(2):
        push, thrust = _PUSH + axis, command[axis]
        mean[axis] += elapsed * ((1 + mean[_GAIN]) * thrust + mean[push])
        for i in range(_SIZE):
            covariance[axis, i] += elapsed * (thrust * covariance[_GAIN, i] + covariance[push, i])
        for i in range(_SIZE):
            covariance[i, axis] += elapsed * (thrust * covariance[i, _GAIN] + covariance[i, push])
        covariance[push, push] += drift * elapsed
    # Mass and delay change too, if slowly.
    for index in (_GAIN, _DELAY):
        covariance[index, index] += 1e-6 * elapsed


@allocating
def _correct(
    mean: Array, covariance: Array, axis: int, recent: float, surprise: float, variance: float
) -> None:
    """The measured velocity lacks what the commands of the last `delay` seconds will add."""
    link = np.empty(_SIZE)
    for i in range(_SIZE):
        link[i] = covariance[i, axis] - recent * covariance[i, _DELAY]
    variance += link[axis] - recent * link[_DELAY]
    for i in range(_SIZE):
        mean[i] += link[i] * surprise / variance
        for j in range(_SIZE):
            covariance[i, j] -= link[i] * link[j] / variance
