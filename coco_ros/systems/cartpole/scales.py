"""How the controller's design follows the plant. Every scale is 1 for the shipped plant."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant

HORIZON = 10
STATE_WEIGHT = 10.0
FORCE_WEIGHT = 1.0

_MOST_ANGLE = 1.5  # The linear model does not hold for larger angles.


class Scales(NamedTuple):
    """How large and how slow a plant's motions are, next to the shipped plant's."""

    state: NDArray[np.float64]
    force: float
    fall: float
    """The time in which the pole topples."""
    travel: float
    """The time in which the cart crosses to a wall, or `fall` if that is longer."""

    @property
    def step(self) -> float:
        """Seconds between two states of a plan."""
        return _whole_milliseconds(0.05 * self.fall)

    @property
    def period(self) -> float:
        """Seconds between two control steps."""
        return _whole_milliseconds(0.02 * min(self.fall, 1.0))

    @property
    def state_weights(self) -> NDArray[np.float64]:
        return STATE_WEIGHT / self.state**2

    @property
    def force_weight(self) -> float:
        return FORCE_WEIGHT / self.force**2


@lru_cache(maxsize=16)
def scales_of(plant: CartpolePlant) -> Scales:
    fall = SHIPPED.topple_rate / plant.topple_rate
    room = min(plant.wall_distance / SHIPPED.wall_distance, plant.rail_limit / SHIPPED.rail_limit)
    angle = min(plant.wall_distance / SHIPPED.wall_distance / plant.pole_length, _MOST_ANGLE)
    force = plant.force_limit / SHIPPED.force_limit
    mass = (plant.cart_mass + plant.pole_mass) / (SHIPPED.cart_mass + SHIPPED.pole_mass)
    travel = max(fall, math.sqrt(room * mass / force))
    return Scales(np.array([room, angle, room / travel, angle / travel]), force, fall, travel)


def _whole_milliseconds(seconds: float) -> float:
    """The simulators keep no finer time."""
    return max(round(seconds, 3), 0.001)
