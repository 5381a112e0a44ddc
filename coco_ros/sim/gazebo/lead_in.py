"""Carry the cart-pole to its start with joint forces alone.

Modern Gazebo's stock plugins cannot set a joint's position or velocity, so its cart-pole loads
upright and at rest. It is held just short of the start, and then thrown through it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.systems.cartpole import physics

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

_THROW_SECONDS = 0.2
_STIFFNESS, _DAMPING = 25.0, 10.0  # soft enough for the bridge's delay
_HELD = 0.002  # m, rad and their rates


class LeadIn:
    """Forces on both joints until the cart-pole passes through `start`."""

    def __init__(self, start: ArrayLike) -> None:
        position, velocity = np.reshape(start, (2, 2))
        self._rest = position - velocity * _THROW_SECONDS / 2
        self._throw = velocity / _THROW_SECONDS
        self._thrown_at: float | None = None

    def forces(
        self, state: NDArray[np.float64], time: float, release: bool
    ) -> NDArray[np.float64] | None:
        """The cart's force (N) and the pole's torque (N m); None once the robot is let go.

        It is held until `release` is true, which says that a controller is ready.
        """
        position, velocity = state[:2], state[2:]
        is_held = max(*abs(position - self._rest), *abs(velocity)) < _HELD
        if self._thrown_at is None and release and is_held:
            self._thrown_at = time
        elapsed = 0.0 if self._thrown_at is None else time - self._thrown_at
        if elapsed >= _THROW_SECONDS:
            return None
        throw = self._throw * (self._thrown_at is not None)
        return _inverse_dynamics(
            state,
            throw
            + _STIFFNESS * (self._rest + throw * elapsed**2 / 2 - position)
            + _DAMPING * (throw * elapsed - velocity),
        )


def _inverse_dynamics(
    state: NDArray[np.float64], acceleration: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The joint forces that give this acceleration, against gravity and the walls' springs."""
    mass, length = physics.POLE_MASS, physics.POLE_LENGTH
    sin, cos = math.sin(state[1]), math.cos(state[1])
    inertia = np.array([[physics.CART_MASS / mass + 1, -length * cos], [-length * cos, length**2]])
    bias = length * sin * np.array([state[3] ** 2, -physics.GRAVITY])
    # Cancelling the walls' damping too, through a delay, would shake the pole.
    left, right = physics.wall_forces(state * [1, 1, 0, 0])
    wall = (left - right) * np.array([1, -length * cos])
    return np.asarray(mass * (inertia @ acceleration + bias) - wall)
