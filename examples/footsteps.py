"""Footsteps over stepping stones: each foot lands on one stone, which is a choice.

Run `coco generate examples/footsteps.py`, then `coco train examples/footsteps.py`.
"""

import cvxpy as cp
import numpy as np

import coco_ros

STEPS = 6
ROWS = 4  # of stones, with one on the left and one on the right in each
REACH = 0.6  # m, forward in one step
NARROWEST, WIDEST = 0.1, 0.5  # m, sideways between the feet
STANCE = 0.25  # m, the comfortable width

start = cp.Parameter(2, name="start")  # the right foot; the left one moves first
goal = cp.Parameter(2, name="goal")
stones = cp.Parameter((2 * ROWS, 4), name="stones")  # xmin, xmax, ymin, ymax
feet = cp.Variable((STEPS + 1, 2), name="feet")

forward = cp.diff(feet[:, 0])
sideways = cp.multiply((-1) ** np.arange(STEPS), cp.diff(feet[:, 1]))
constraints = [
    feet[0] == start,
    forward >= 0,
    forward <= REACH,
    sideways >= NARROWEST,
    sideways <= WIDEST,
]


def stands_on(foot, stone):
    return [foot >= stone[::2], foot <= stone[1::2]]


choices = [
    coco_ros.Choice(*(stands_on(feet[step], stones[index]) for index in range(2 * ROWS)))
    for step in range(1, STEPS + 1)
]
effort = cp.sum_squares(forward) + cp.sum_squares(sideways - STANCE)


def sample(rng):
    """Two ragged lines of stones across a stream, and a goal somewhere near the far side."""
    grid = np.array([(0.4 * row, side) for row in range(1, ROWS + 1) for side in (0.2, -0.2)])
    centres = grid + rng.uniform(-0.1, 0.1, grid.shape)
    halves = rng.uniform(0.04, 0.1, grid.shape)
    return {
        "start": rng.uniform([-0.05, -0.2], [0.1, -0.05]),
        "goal": rng.uniform([1.0, -0.3], [1.8, 0.3]),
        "stones": np.stack([centres - halves, centres + halves], axis=2).reshape(-1, 4),
    }


problem = coco_ros.Problem(
    cp.Minimize(effort + 5 * cp.sum_squares(feet[STEPS] - goal)),
    constraints,
    choices=choices,
    sampler=sample,
    requires={"stones: a stone's min exceeds its max": stones[:, ::2] <= stones[:, 1::2]},
)
