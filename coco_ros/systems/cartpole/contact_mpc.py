"""Model-predictive control of a cart-pole that may lean on soft walls, as a mixed-integer QP."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from coco_ros.modeling.problem import Choice, Problem
from coco_ros.systems.cartpole.physics import Array, linear_model
from coco_ros.systems.cartpole.plant import CartpolePlant
from coco_ros.systems.cartpole.scales import HORIZON, scales_of

Sampler = Callable[[np.random.Generator], dict[str, Array]]


def contact_mpc(
    plant: CartpolePlant,
    state_bounds: Array,
    state_weights: Array,
    terminal_cost: Array,
    sampler: Sampler,
    name: str,
) -> Problem:
    """The problem with |state| <= `state_bounds` at every step, the first included.

    `terminal_cost` is the positive definite matrix that weighs the last state's distance from the
    goal, and `state_weights` weigh it at the earlier steps. A row of the output `controls`
    is the cart's force, then the left and the right wall's.
    """
    x0 = cp.Parameter(4, name="x0")
    goal = cp.Parameter(4, name="goal")
    states = cp.Variable((HORIZON + 1, 4), name="states")
    controls = cp.Variable((HORIZON, 3), name="controls")
    force, wall_forces = controls[:, 0], controls[:, 1:]

    scales = scales_of(plant)
    a, b = linear_model(plant, scales.step)
    # One row a wall, left then right: the tip's reach towards it is reach @ state.
    reach = np.outer([-1.0, 1.0], [1.0, -plant.pole_length, 0.0, 0.0])
    stiffness, damping, share = wall_law(plant, scales.step)
    weight = np.outer([-1.0, 1.0], [0.0, -plant.pole_mass * plant.gravity, 0.0, 0.0])
    push = stiffness * reach + damping * np.roll(reach, 2, axis=1) + share * weight
    preload = stiffness * plant.wall_distance
    bounds = np.tile(state_bounds, (HORIZON + 1, 1))
    constraints = [
        states[0] == x0,
        states[1:] == states[:-1] @ a.T + controls @ b.T,
        states <= bounds,
        states >= -bounds,
        force <= plant.force_limit,
        force >= -plant.force_limit,
        wall_forces >= 0,
        wall_forces <= max(np.abs(push[0]) @ state_bounds - preload, 0.0),
    ]

    choices = []
    for step in range(HORIZON):
        for wall in range(2):
            depth = reach[wall] @ states[step] - plant.wall_distance
            spring = push[wall] @ states[step] - preload
            reaction = wall_forces[step, wall]
            apart = [depth <= 0, reaction == 0]
            # Without its depth this would overlap `apart`, and search would do that part twice.
            leaving = [depth >= 0, spring <= 0, reaction == 0]
            pressing = [depth >= 0, reaction == spring]
            choices.append(Choice(apart, leaving, pressing))

    roots = np.diag(state_weights**0.5)
    cost = (
        sum(cp.sum_squares(roots @ (states[k] - goal)) for k in range(HORIZON))
        + scales.force_weight * cp.sum_squares(force)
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


def wall_law(plant: CartpolePlant, step: float) -> tuple[float, float, float]:
    """A wall's force over one step: its factors on the depth, on its rate and on the pole's lean.

    These are the wall's own where forward Euler is stable on them. A harder wall, or a lighter
    pole, gets those with which the step has the contact's true decay and its true resting depth.
    """
    mass, stiffness, damping = plant.pole_mass, plant.wall_stiffness, plant.wall_damping
    if 2 * stiffness * step <= damping <= 1.6 * mass / step:
        return stiffness, damping, 0.0
    rates = np.roots([mass, damping, stiffness]).astype(complex)
    # A bounce that is over within a step would alias.
    turns = np.clip(rates.imag * step, -np.pi / 2, np.pi / 2)
    decays = 1 - np.exp(rates.real * step + 1j * turns)
    softened = float(decays.prod().real) * mass / step**2
    return softened, float(decays.sum().real) * mass / step, 1 - softened / stiffness
