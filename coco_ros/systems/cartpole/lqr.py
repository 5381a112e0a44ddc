"""The linear-quadratic regulator about upright, and where it takes the plant when saturated."""

import numpy as np
from numba import njit
from scipy.linalg import solve_discrete_are

from coco_ros.systems.cartpole.physics import Array, linear_model, midpoint_step, tip
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant
from coco_ros.systems.cartpole.scales import scales_of

# Seconds on the shipped plant; by then a saturated regulator has lost the pole or turned round.
_LOOK_AHEAD = 3.0
_RAIL_MARGIN = 0.05 / SHIPPED.rail_limit


class Regulator:
    """For the plan's step: the force is −gain @ state, at a cost of state @ cost_to_go @ state."""

    def __init__(self, plant: CartpolePlant) -> None:
        scales = scales_of(plant)
        a, inputs = linear_model(plant, scales.step)
        b, weight = inputs[:, :1], scales.force_weight
        cost = solve_discrete_are(a, b, np.diag(scales.state_weights), weight)
        self.cost_to_go: Array = cost
        self.gain: Array = (b.T @ cost @ a / (weight + b.T @ cost @ b))[0]
        self._plant, self._step = plant, scales.step
        self._rows = round(_LOOK_AHEAD * scales.travel / scales.step)

    def force(self, state: Array) -> float:
        """In newtons, clipped to the limit."""
        return _saturated_force(self.gain, self._plant.force_limit, state)

    def clear_rollout(self, start: Array) -> Array | None:
        """The saturated regulator's path on the nonlinear plant, one row a step from `start` on.

        None if on the way the tip touches a wall or the cart nears an end of the rail.
        """
        return _clear_rollout(self._plant, self.gain, start, self._step, self._rows)


@njit(cache=True)
def _saturated_force(gain: Array, limit: float, state: Array) -> float:
    force = 0.0
    for index in range(4):
        force -= gain[index] * state[index]
    return min(max(force, -limit), limit)


@njit(cache=True)
def _clear_rollout(
    plant: CartpolePlant, gain: Array, start: Array, step: float, rows: int
) -> Array | None:
    path = np.empty((rows, 4))
    state = start.copy()
    for row in range(rows):
        path[row] = state
        for _ in range(2):
            if abs(tip(plant, state)[0]) > plant.wall_distance or abs(state[1]) > np.pi / 2:
                return None
            if abs(state[0]) > plant.rail_limit * (1 - _RAIL_MARGIN):
                return None
            midpoint_step(plant, state, _saturated_force(gain, plant.force_limit, state), step / 2)
    return path
