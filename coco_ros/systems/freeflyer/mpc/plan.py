"""A timed plan: knots joined by stretches of constant acceleration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.systems.freeflyer.obstacles import Array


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
        since = seconds - float(self.times[knot])
        times, states = self.times[knot:] - seconds, self.states[knot:].copy()
        x, y, vx, vy = states[0].tolist()
        dvx, dvy = (self.accelerations[knot] * since).tolist()
        times[0] = 0.0
        states[0] = x + (vx + dvx / 2) * since, y + (vy + dvy / 2) * since, vx + dvx, vy + dvy
        return Plan(times, states, self.accelerations[knot:])


def straight_stop(state: Array, deceleration: float) -> Plan:
    """Brake along the line of flight, at `deceleration` m/s²."""
    velocity = state[2:]
    duration = max(float(np.hypot(*velocity)) / deceleration, 1e-3)
    rest = np.append(state[:2] + velocity * duration / 2, (0.0, 0.0))
    return Plan(
        np.array([0.0, duration]), np.array([state, rest]), np.array([-velocity / duration, (0, 0)])
    )
