"""The cart-pole between two soft walls: constants, the linear model and the nonlinear plant.

A state is (p, θ, ṗ, θ̇) in metres, radians and seconds. The pole's mass is at its tip, which is
at p − l·sin θ. The walls touch only the tip.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

Array = NDArray[np.float64]
State = Array | Sequence[float]

CART_MASS = 1.0
POLE_MASS = 1.0
POLE_LENGTH = 1.0
GRAVITY = 10.0
WALL_DISTANCE = 0.5
WALL_STIFFNESS = 100.0
WALL_DAMPING = 30.0
FORCE_LIMIT = 2.0
RAIL_LIMIT = 0.9

STEP = 0.05
HORIZON = 10
STATE_WEIGHT = 10.0
FORCE_WEIGHT = 1.0
SETTLED = 0.05
"""The pole is balanced once every entry of the state is this close to zero."""

# One row a wall, left then right: depth = DEPTH @ state - WALL_DISTANCE, rate = RATE @ state.
DEPTH = np.array([[-1.0, POLE_LENGTH, 0.0, 0.0], [1.0, -POLE_LENGTH, 0.0, 0.0]])
RATE = np.roll(DEPTH, 2, axis=1)


def linear_model() -> tuple[Array, Array]:
    """(A, B) of one forward Euler STEP about upright; the inputs are (u, left wall, right wall)."""
    lean = POLE_MASS * GRAVITY / CART_MASS
    topple = (lean + GRAVITY) / POLE_LENGTH
    push = 1 / (POLE_MASS * POLE_LENGTH)
    drift = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, lean, 0, 0], [0, topple, 0, 0]])
    drive = np.zeros((4, 3))
    drive[2:] = [[1 / CART_MASS, 0, 0], [1 / (CART_MASS * POLE_LENGTH), -push, push]]
    return np.eye(4) + STEP * drift, STEP * drive


@register_jitable
def tip(state: State) -> tuple[float, float]:
    """The tip's position along the rail (m) and its velocity (m/s)."""
    return (
        state[0] - POLE_LENGTH * math.sin(state[1]),
        state[2] - POLE_LENGTH * math.cos(state[1]) * state[3],
    )


@register_jitable
def wall_forces(state: State) -> tuple[float, float]:
    """How hard the left and the right wall push the tip (N). A wall never pulls."""
    position, velocity = tip(state)
    depth = abs(position) - WALL_DISTANCE
    rate = velocity if position > 0 else -velocity
    force = max(WALL_STIFFNESS * depth + WALL_DAMPING * rate, 0.0) if depth > 0 else 0.0
    return (0.0, force) if position > 0 else (force, 0.0)


@register_jitable
def _rates(state: State, force: float) -> tuple[float, float, float, float]:
    left, right = wall_forces(state)
    sin, cos = math.sin(state[1]), math.cos(state[1])
    # The tip's acceleration across the pole, were the cart held still.
    across = GRAVITY * sin - (left - right) / POLE_MASS * cos
    pole_on_cart = left - right + POLE_MASS * (across * cos - POLE_LENGTH * sin * state[3] ** 2)
    cart = (force + pole_on_cart) / (CART_MASS + POLE_MASS * sin**2)
    return state[2], state[3], cart, (across + cart * cos) / POLE_LENGTH


@register_jitable
def midpoint_step(state: Array, force: float, seconds: float) -> None:
    """Move `state` on in place. Stable against a wall for up to 0.06 s."""
    a, b, c, d = _rates(state, force)
    half = seconds / 2
    middle = (state[0] + half * a, state[1] + half * b, state[2] + half * c, state[3] + half * d)
    for index, rate in enumerate(_rates(middle, force)):
        state[index] += seconds * rate


@njit(cache=True)
def advance(state: Array, force: float, seconds: float) -> Array:
    """The nonlinear plant's state after `seconds` of `force` (N), on a rail without ends."""
    moved = state.copy()
    steps = math.ceil(seconds / 0.001)
    for _ in range(steps):
        midpoint_step(moved, force, seconds / steps)
    return moved
