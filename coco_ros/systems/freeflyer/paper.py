"""The paper's free-flyer among eight boxes (MIQCQP). A benchmark, not a controller."""

import cvxpy as cp
import numpy as np

from coco_ros.modeling.problem import Choice, Problem
from coco_ros.modeling.statement import Features
from coco_ros.runtime.program import Floats

STEPS = 5
STEP = 0.75  # s
BOXES = 8
TABLE = np.array([3.6576, 2.7432])  # m
SPEED_LIMIT = 0.2  # m/s on each axis
ACCELERATION_LIMIT = 2 / 16.72  # m/s²
STATE_WEIGHTS = np.array([2.0, 2.0, 1.0, 1.0])
CONTROL_WEIGHT = 0.1


def sample(rng: np.random.Generator) -> dict[str, Floats]:
    boxes = np.empty((0, 4))
    while len(boxes) < BOXES:
        start = rng.uniform(0, TABLE)
        corners = rng.uniform(0.05, TABLE - 0.75, (10 * BOXES, 2))
        if rng.random() < 0.5:
            corners = np.maximum(corners, start)
        low = corners - 0.025
        high = corners + rng.uniform(0.25, 0.75, corners.shape) + 0.025
        clear = ((start < low) | (start > high)).any(axis=1)
        boxes = np.stack([low, high], axis=2).reshape(-1, 4)[clear]
    return {
        "x0": np.append(start, rng.uniform(-SPEED_LIMIT, SPEED_LIMIT, 2)),
        "goal": np.append(0.9 * TABLE, [0.0, 0.0]),
        "obstacles": boxes[:BOXES],
    }


def build() -> Problem:
    x0, goal = cp.Parameter(4, name="x0"), cp.Parameter(4, name="goal")
    obstacles = cp.Parameter((BOXES, 4), name="obstacles")
    states, controls = cp.Variable((STEPS + 1, 4)), cp.Variable((STEPS, 2))
    position, velocity = states[:, :2], states[:, 2:]

    constraints = [
        states[0] == x0,
        position[1:] == position[:-1] + STEP * velocity[:-1] + STEP**2 / 2 * controls,
        velocity[1:] == velocity[:-1] + STEP * controls,
        position >= 0,
        position <= np.tile(TABLE, (STEPS + 1, 1)),
        cp.abs(velocity) <= SPEED_LIMIT,
        cp.norm(controls, axis=1) <= ACCELERATION_LIMIT,
    ]
    xmin, xmax, ymin, ymax = (obstacles[:, face] for face in range(4))
    choices = [
        Choice(x <= xmin[box], x >= xmax[box], y <= ymin[box], y >= ymax[box], group=box)
        for box in range(BOXES)
        for x, y in (position[step] for step in range(1, STEPS + 1))
    ]
    cost = CONTROL_WEIGHT * cp.sum_squares(controls) + sum(
        STATE_WEIGHTS @ cp.square(states[step] - goal) for step in range(STEPS + 1)
    )

    gaps = cp.vstack([xmin - x0[0], x0[0] - xmax, ymin - x0[1], x0[1] - ymax]).T
    to_goal = (goal[:2] - x0[:2]) / 4
    return Problem(
        cp.Minimize(cost),
        constraints,
        choices=choices,
        sampler=sample,
        outputs={"states": states, "controls": controls},
        requires={
            "parameter 'obstacles' has an inverted box, with xmin > xmax": xmin <= xmax,
            "parameter 'obstacles' has an inverted box, with ymin > ymax": ymin <= ymax,
        },
        features=Features(
            shared=cp.hstack([x0[2:], to_goal, goal[2:], x0[:2], TABLE - x0[:2]]),
            each_group=gaps,
            neighbours=3,
            clip=0.9,
        ),
        name="freeflyer-paper",
    )
