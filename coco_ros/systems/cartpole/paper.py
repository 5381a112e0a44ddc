"""`cartpole-paper`: the paper's benchmark, with its tight state bounds and no special last step."""

import numpy as np

from coco_ros.modeling.problem import Problem
from coco_ros.systems.cartpole.contact_mpc import contact_mpc
from coco_ros.systems.cartpole.physics import Array
from coco_ros.systems.cartpole.plant import SHIPPED
from coco_ros.systems.cartpole.scales import STATE_WEIGHT

STATE_BOUNDS = np.array([0.5, np.pi / 8, 2.0, 1.0])


def sample(rng: np.random.Generator) -> dict[str, Array]:
    """A start anywhere in the state bounds; about 30% are feasible."""
    return {"x0": rng.uniform(-STATE_BOUNDS, STATE_BOUNDS), "goal": np.zeros(4)}


def build() -> Problem:
    """Ten steps of 0.05 s towards `goal` from `x0`."""
    weights = np.full(4, STATE_WEIGHT)
    return contact_mpc(SHIPPED, STATE_BOUNDS, weights, np.diag(weights), sample, "cartpole-paper")
