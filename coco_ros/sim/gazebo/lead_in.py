"""Carry the cart-pole to its start with joint forces alone.

Modern Gazebo's stock plugins cannot set a joint's position or velocity, so its cart-pole loads
upright and at rest. It is held just short of the start, and then thrown through it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant
from coco_ros.systems.cartpole.scales import scales_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

_THROW_SECONDS = 0.2
_STIFFNESS, _DAMPING = 25.0, 10.0  # soft enough for the bridge's delay
_HELD = 0.002  # m, rad and their rates
_ROUND_OFF = 1e-6  # s; without it, a throw of whole steps may last one step more


class LeadIn:
    """Forces on both joints until the cart-pole passes through `start`."""

    def __init__(self, start: ArrayLike, plant: CartpolePlant = SHIPPED) -> None:
        self._plant, self._seconds = plant, _THROW_SECONDS * min(scales_of(plant).fall, 1.0)
        position, velocity = np.reshape(start, (2, 2))
        self._rest = position - velocity * self._seconds / 2
        self._throw = velocity / self._seconds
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
        if elapsed >= self._seconds - _ROUND_OFF:
            return None
        throw = self._throw * (self._thrown_at is not None)
        return _inverse_dynamics(
            self._plant,
            state,
            throw
            + _STIFFNESS * (self._rest + throw * elapsed**2 / 2 - position)
            + _DAMPING * (throw * elapsed - velocity),
        )


def _inverse_dynamics(
    plant: CartpolePlant, state: NDArray[np.float64], acceleration: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The joint forces that give this acceleration, against gravity and the walls' springs."""
    mass, length = plant.pole_mass, plant.pole_length
    sin, cos = math.sin(state[1]), math.cos(state[1])
    inertia = np.array([[plant.cart_mass / mass + 1, -length * cos], [-length * cos, length**2]])
    bias = length * sin * np.array([state[3] ** 2, -plant.gravity])
    # Cancelling the walls' damping too, through a delay, would shake the pole.
    left, right = physics.wall_forces(plant, state * [1, 1, 0, 0])
    wall = (left - right) * np.array([1, -length * cos])
    return np.asarray(mass * (inertia @ acceleration + bias) - wall)
