"""`cartpole`: the contact MPC that the controller solves, and the states that it is trained on."""

from functools import cache

import numpy as np

from coco_ros.modeling.problem import Problem
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.systems.cartpole.contact_mpc import Sampler, contact_mpc
from coco_ros.systems.cartpole.controller import CartpoleController
from coco_ros.systems.cartpole.lqr import COST_TO_GO
from coco_ros.systems.cartpole.physics import STEP, Array
from coco_ros.systems.cartpole.runs import random_start
from coco_ros.systems.cartpole.visits import visits

STATE_BOUNDS = np.array([0.8, 0.5, 3.0, 3.0])
# Leaning on a wall by more than 0.2 rad takes more than the 2 N that the cart has, which is past
# the horizon's sight. A heavy weight on the angle keeps the pole away from that point.
ANGLE_WEIGHT = 1e4

_RUNS = 1500
# Noise, delay and a wrong mass take a real robot this far from the nominal loop's states.
_SPREAD = np.array([0.02, 0.01, 0.05, 0.05])


def build() -> Problem:
    """The paper's problem with room to recover, and the regulator's cost-to-go at the end."""
    return _problem(sample)


def sample(rng: np.random.Generator) -> dict[str, Array]:
    """A state near one at which the closed loop needed the optimiser, or near its mirror image."""
    state = rng.choice(_visited()) * rng.choice([-1.0, 1.0])
    return {"x0": state + rng.uniform() * rng.normal(scale=_SPREAD), "goal": np.zeros(4)}


def _problem(sampler: Sampler) -> Problem:
    return contact_mpc(STATE_BOUNDS, COST_TO_GO, sampler, "cartpole", ANGLE_WEIGHT)


@cache
def _visited() -> Array:
    """From seeded starts, solved by search with no deadline, so the same in every process."""
    unsampled = _problem(lambda rng: {"x0": random_start(rng), "goal": np.zeros(4)})
    controller = CartpoleController(Policy(Model(unsampled.compile())), deadline=None)
    controller.period = STEP  # Closer steps would only repeat each other.
    rng = np.random.default_rng(0)
    steps = (step for _ in range(_RUNS) for step in visits(controller, random_start(rng)))
    return np.array(
        [state for state, command, _ in steps if command.result and command.result.solved]
    )
