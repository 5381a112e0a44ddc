"""A timed plan: knots joined by stretches of constant acceleration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.systems.freeflyer.jit import compiled, light_entry
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import Scale

#: A plan's fields, and the seconds since it began.
Flown = tuple[Array, Array, Array, float]


class Plan(NamedTuple):
    """`times` (k,) in seconds from 0, `states` (k, 4) and `accelerations` (k, 2), in SI units.

    Row i of `accelerations` acts from `times[i]` on. The last knot is at rest, and holds for ever.
    """

    times: Array
    states: Array
    accelerations: Array

    def sample(self, times: ArrayLike) -> Array:
        """The (m, 4) states on the exact curve at `times`."""
        when = np.asarray(times, dtype=np.float64).reshape(-1).clip(0, self.times[-1])
        knots = np.searchsorted(self.times, when, side="right") - 1
        since = (when - self.times[knots])[:, None]
        states = self.states[knots]
        gained = self.accelerations[knots] * since
        states[:, :2] += (states[:, 2:] + gained / 2) * since
        states[:, 2:] += gained
        return states

    def after(self, seconds: float) -> Plan:
        """What is left `seconds` from the start, timed from then."""
        # A knot that is a rounding error away counts as passed, so that times strictly rise.
        knot = int(self.times.searchsorted(seconds + 1e-6, side="right")) - 1
        times, states = self.times[knot:] - seconds, self.states[knot:].copy()
        times[0], states[0] = 0.0, planned_state(*self, float(seconds))
        return Plan(times, states, self.accelerations[knot:])


def straight_stop(state: Array, deceleration: float) -> Plan:
    """Brake along the line of flight, at `deceleration` m/s²."""
    velocity = state[2:]
    duration = max(float(np.hypot(*velocity)) / deceleration, 1e-3)
    rest = np.append(state[:2] + velocity * duration / 2, (0.0, 0.0))
    return Plan(
        np.array([0.0, duration]), np.array([state, rest]), np.array([-velocity / duration, (0, 0)])
    )


@compiled
def state_at(
    times: Array, states: Array, accelerations: Array, time: float
) -> tuple[float, float, float, float]:
    """Where a plan is at one time, and its velocity."""
    k = 0
    while k + 1 < len(times) and times[k + 1] <= time:
        k += 1
    since, vx, vy = time - times[k], states[k, 2], states[k, 3]
    dvx, dvy = accelerations[k, 0] * since, accelerations[k, 1] * since
    x, y = states[k, 0] + (vx + dvx / 2) * since, states[k, 1] + (vy + dvy / 2) * since
    return x, y, vx + dvx, vy + dvy


@light_entry
def planned_state(
    times: Array, states: Array, accelerations: Array, time: float
) -> tuple[float, float, float, float]:
    """The same for Python."""
    return state_at(times, states, accelerations, time)


@compiled
def fly_controls(
    controls: Array, now: Array, axes: Array, scale: Scale, states: Array, accelerations: Array
) -> None:
    """Fill a plan's rows from the model's controls, from exactly `now` to exact rest."""
    step, unit = scale.step, scale.speed**2 / scale.length
    for axis in range(2):
        place, speed = now[axis], now[2 + axis]
        for k in range(len(controls)):
            push = (axes[0, axis] * controls[k, 0] + axes[1, axis] * controls[k, 1]) * unit
            states[k, axis], states[k, 2 + axis], accelerations[k, axis] = place, speed, push
            place, speed = place + (speed + push * step / 2) * step, speed + push * step
        states[-1, axis], states[-1, 2 + axis], accelerations[-1, axis] = place, 0.0, 0.0
