"""The cart-pole between two soft walls: the linear model and the nonlinear plant.

A state is (p, θ, ṗ, θ̇) in metres, radians and seconds. The pole's mass is at its tip, which is
at p − l·sin θ. The walls touch only the tip.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from coco_ros.systems.cartpole.plant import CartpolePlant

Array = NDArray[np.float64]
State = Array | Sequence[float]


def linear_model(plant: CartpolePlant, step: float) -> tuple[Array, Array]:
    """(A, B) of one forward Euler step about upright; the inputs are (u, left wall, right wall)."""
    lean = plant.pole_mass * plant.gravity / plant.cart_mass
    topple = (lean + plant.gravity) / plant.pole_length
    push = 1 / (plant.pole_mass * plant.pole_length)
    drift = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, lean, 0, 0], [0, topple, 0, 0]])
    drive = np.zeros((4, 3))
    drive[2] = [1 / plant.cart_mass, 0, 0]
    drive[3] = [1 / (plant.cart_mass * plant.pole_length), -push, push]
    return np.eye(4) + step * drift, step * drive


@register_jitable
def tip(plant: CartpolePlant, state: State) -> tuple[float, float]:
    """The tip's position along the rail (m) and its velocity (m/s)."""
    return (
        state[0] - plant.pole_length * math.sin(state[1]),
        state[2] - plant.pole_length * math.cos(state[1]) * state[3],
    )


@register_jitable
def wall_forces(plant: CartpolePlant, state: State) -> tuple[float, float]:
    """How hard the left and the right wall push the tip (N). A wall never pulls."""
    position, velocity = tip(plant, state)
    depth = abs(position) - plant.wall_distance
    rate = velocity if position > 0 else -velocity
    force = max(plant.wall_stiffness * depth + plant.wall_damping * rate, 0.0) if depth > 0 else 0.0
    return (0.0, force) if position > 0 else (force, 0.0)


@register_jitable
def steps_a_millisecond(plant: CartpolePlant, state: State) -> int:
    """How many steps an explicit integrator needs next: more than one only at a hard wall."""
    position, velocity = tip(plant, state)
    if abs(position) + 0.002 * abs(velocity) < plant.wall_distance:
        return 1
    damper = plant.wall_damping / plant.pole_mass
    spring = plant.wall_stiffness / plant.pole_mass
    return math.ceil(0.001 * max(20 * damper, 90 * math.sqrt(spring)))


@register_jitable
def _rates(plant: CartpolePlant, state: State, force: float) -> tuple[float, float, float, float]:
    left, right = wall_forces(plant, state)
    mass, length = plant.pole_mass, plant.pole_length
    sin, cos = math.sin(state[1]), math.cos(state[1])
    # The tip's acceleration across the pole, were the cart held still.
    across = plant.gravity * sin - (left - right) / mass * cos
    pole_on_cart = left - right + mass * (across * cos - length * sin * state[3] ** 2)
    cart = (force + pole_on_cart) / (plant.cart_mass + mass * sin**2)
    return state[2], state[3], cart, (across + cart * cos) / length


@register_jitable
def midpoint_step(plant: CartpolePlant, state: Array, force: float, seconds: float) -> None:
    """Move `state` on in place."""
    a, b, c, d = _rates(plant, state, force)
    half = seconds / 2
    middle = (state[0] + half * a, state[1] + half * b, state[2] + half * c, state[3] + half * d)
    for index, rate in enumerate(_rates(plant, middle, force)):
        state[index] += seconds * rate


@njit(cache=True)
def advance(plant: CartpolePlant, state: Array, force: float, seconds: float) -> Array:
    """The nonlinear plant's state after `seconds` of `force` (N), on a rail without ends."""
    moved = state.copy()
    steps = math.ceil(seconds / 0.001)
    for _ in range(steps):
        parts = steps_a_millisecond(plant, moved)
        for _ in range(parts):
            midpoint_step(plant, moved, force, seconds / steps / parts)
    return moved
