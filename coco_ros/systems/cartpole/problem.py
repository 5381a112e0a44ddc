"""`cartpole`: the contact MPC that the controller solves, and the states that it is trained on."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from coco_ros.modeling.problem import Problem
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.systems.cartpole.contact_mpc import Sampler, contact_mpc
from coco_ros.systems.cartpole.controller import CartpoleController, LqrController
from coco_ros.systems.cartpole.lqr import Regulator
from coco_ros.systems.cartpole.physics import Array, wall_forces
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant
from coco_ros.systems.cartpole.runs import is_settled, random_start, start_bounds
from coco_ros.systems.cartpole.scales import STATE_WEIGHT, scales_of
from coco_ros.systems.cartpole.visits import visits

# These are the shipped plant's; `Scales` carries them over to another.
_STATE_BOUNDS = np.array([0.8, 0.5, 3.0, 3.0])
# Leaning on a wall by more than 0.2 rad takes more than the 2 N that the cart has, which is past
# the horizon's sight. A heavy weight on the angle keeps the pole away from that point.
_ANGLE_WEIGHT = 1e4
# Noise, delay and a wrong mass take a real robot this far from the nominal loop's states.
_SPREAD = np.array([0.02, 0.01, 0.05, 0.05])

_RUNS = 1500
_MOST_SOLVES = 60_000
_DEMO_TRIES = 100


def build(plant: CartpolePlant = SHIPPED) -> Problem:
    """The paper's problem with room to recover, and the regulator's cost-to-go at the end."""
    problem = _problem(plant, partial(sample, plant=plant))
    if plant == SHIPPED:
        return problem
    return replace(problem, metadata={**problem.metadata, "demo_start": _demo_start(plant)})


def sample(rng: np.random.Generator, plant: CartpolePlant = SHIPPED) -> dict[str, Array]:
    """A state near one at which the closed loop needed the optimiser, or near its mirror image."""
    state = rng.choice(_visited(plant)) * rng.choice([-1.0, 1.0])
    spread = _SPREAD * scales_of(plant).state
    return {"x0": state + rng.uniform() * rng.normal(scale=spread), "goal": np.zeros(4)}


def _problem(plant: CartpolePlant, sampler: Sampler) -> Problem:
    scales = scales_of(plant)
    # Only the rail is a real limit, so the others never shrink.
    bounds = _STATE_BOUNDS * np.maximum(scales.state, [1, 1, 1, 1 / scales.fall])
    bounds[0] = _STATE_BOUNDS[0] * (plant.rail_limit / SHIPPED.rail_limit)
    weights = scales.state_weights
    weights[1] *= _ANGLE_WEIGHT / STATE_WEIGHT
    problem = contact_mpc(plant, bounds, weights, Regulator(plant).cost_to_go, sampler, "cartpole")
    return replace(problem, metadata={"cartpole": plant._asdict()})


def _searcher(plant: CartpolePlant) -> CartpoleController:
    """It solves by search with no deadline, so it does the same in every process."""
    unsampled = _problem(plant, lambda rng: {"x0": random_start(rng, plant), "goal": np.zeros(4)})
    return CartpoleController(Policy(Model(unsampled.compile())), deadline=None)


@cache
def _visited(plant: CartpolePlant) -> Array:
    controller, rng = _searcher(plant), np.random.default_rng(0)
    controller.period = scales_of(plant).step  # Closer steps would only repeat each other.
    states: list[Array] = []
    for _ in range(_RUNS):
        steps = visits(controller, random_start(rng, plant))
        states += [state for state, command, _ in steps if command.result and command.result.solved]
        if len(states) > _MOST_SOLVES:
            break
    if not states:
        raise ProblemError(
            f"none of {_RUNS:,} runs of this plant both needed a plan and had one; check its"
            " force_limit, rail_limit and wall_distance"
        )
    return np.array(states)


def _demo_start(plant: CartpolePlant) -> list[float]:
    """Clear of the walls, lost by LQR and saved with room to spare; or else a slight offset."""
    mpc, lqr, rng = _searcher(plant), LqrController(plant), np.random.default_rng(0)

    def saves(controller: CartpoleController | LqrController, start: Array) -> bool:
        states = np.array([visit.state for visit in visits(controller, start)])
        return is_settled(states[-1], plant) and np.abs(states[:, 0]).max() < plant.rail_limit

    for _ in range(_DEMO_TRIES):
        start = 0.8 * random_start(rng, plant)
        if any(wall_forces(plant, start * [1.2, 1.2, 0, 0])) or saves(lqr, start):
            continue
        if all(saves(mpc, start * factor) for factor in (1.2, 1.1, 1.0)):
            return list(start.tolist())
    return [float(start_bounds(plant)[0] / 2), 0.0, 0.0, 0.0]
