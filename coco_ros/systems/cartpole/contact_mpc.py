"""Model-predictive control of a cart-pole that may lean on soft walls, as a mixed-integer QP."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from coco_ros.modeling.problem import Choice, Problem
from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.physics import HORIZON, Array

Sampler = Callable[[np.random.Generator], dict[str, Array]]


def contact_mpc(
    state_bounds: Array,
    terminal_cost: Array,
    sampler: Sampler,
    name: str,
    angle_weight: float = physics.STATE_WEIGHT,
) -> Problem:
    """The problem with |state| <= `state_bounds` at every step, the first included.

    `terminal_cost` is the positive definite matrix that weighs the last state's distance from the
    goal, and `angle_weight` weighs the angle at the earlier steps. A row of the output `controls`
    is the cart's force, then the left and the right wall's.
    """
    x0 = cp.Parameter(4, name="x0")
    goal = cp.Parameter(4, name="goal")
    states = cp.Variable((HORIZON + 1, 4), name="states")
    controls = cp.Variable((HORIZON, 3), name="controls")
    force, wall_forces = controls[:, 0], controls[:, 1:]

    a, b = physics.linear_model()
    push = physics.WALL_STIFFNESS * physics.DEPTH + physics.WALL_DAMPING * physics.RATE
    preload = physics.WALL_STIFFNESS * physics.WALL_DISTANCE
    bounds = np.tile(state_bounds, (HORIZON + 1, 1))
    constraints = [
        states[0] == x0,
        states[1:] == states[:-1] @ a.T + controls @ b.T,
        states <= bounds,
        states >= -bounds,
        force <= physics.FORCE_LIMIT,
        force >= -physics.FORCE_LIMIT,
        wall_forces >= 0,
        wall_forces <= np.abs(push[0]) @ state_bounds - preload,
    ]

    choices = []
    for step in range(HORIZON):
        for wall in range(2):
            depth = physics.DEPTH[wall] @ states[step] - physics.WALL_DISTANCE
            spring = push[wall] @ states[step] - preload
            reaction = wall_forces[step, wall]
            apart = [depth <= 0, reaction == 0]
            # Without its depth this would overlap `apart`, and search would do that part twice.
            leaving = [depth >= 0, spring <= 0, reaction == 0]
            pressing = [depth >= 0, reaction == spring]
            choices.append(Choice(apart, leaving, pressing))

    weights = np.full(4, physics.STATE_WEIGHT)
    weights[1] = angle_weight
    cost = (
        sum(cp.sum_squares(np.diag(weights**0.5) @ (states[k] - goal)) for k in range(HORIZON))
        + physics.FORCE_WEIGHT * cp.sum_squares(force)
        + cp.sum_squares(np.linalg.cholesky(terminal_cost).T @ (states[HORIZON] - goal))
    )
    return Problem(
        cp.Minimize(cost),
        constraints,
        choices=choices,
        sampler=sampler,
        outputs={"states": states, "controls": controls},
        branch_in_order=True,
        name=name,
    )
