"""The linear-quadratic regulator about upright, and where it takes the plant when saturated."""

import numpy as np
from numba import njit
from scipy.linalg import solve_discrete_are

from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.physics import FORCE_LIMIT, STEP, Array, midpoint_step, tip

LOOK_AHEAD = 3.0
"""Seconds; by then a saturated regulator has either lost the pole or turned the cart round."""
_RAIL_MARGIN = 0.05


def _design() -> tuple[Array, Array]:
    a, inputs = physics.linear_model()
    b = inputs[:, :1]
    cost = solve_discrete_are(a, b, physics.STATE_WEIGHT * np.eye(4), physics.FORCE_WEIGHT)
    return cost, (b.T @ cost @ a / (physics.FORCE_WEIGHT + b.T @ cost @ b))[0]


COST_TO_GO, GAIN = _design()


@njit(cache=True)
def saturated_force(gain: Array, state: Array) -> float:
    """The regulator's force (N), clipped to the limit."""
    force = 0.0
    for index in range(4):
        force -= gain[index] * state[index]
    return min(max(force, -FORCE_LIMIT), FORCE_LIMIT)


@njit(cache=True)
def clear_rollout(gain: Array, start: Array) -> Array | None:
    """The saturated regulator's path on the nonlinear plant, one row a STEP from `start` on.

    None if within LOOK_AHEAD the tip touches a wall or the cart nears an end of the rail.
    """
    path = np.empty((round(LOOK_AHEAD / STEP), 4))
    state = start.copy()
    for row in range(len(path)):
        path[row] = state
        for _ in range(2):
            if abs(tip(state)[0]) > physics.WALL_DISTANCE:
                return None
            if abs(state[0]) > physics.RAIL_LIMIT - _RAIL_MARGIN:
                return None
            midpoint_step(state, saturated_force(gain, state), STEP / 2)
    return path
