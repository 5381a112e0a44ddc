"""The `freeflyer` model: track timed targets, clear of boxes at every instant, and end at rest.

It is stated in units where the speed limit and the planned acceleration are both 1, with the robot
at the origin, so one model serves every robot in every place.
"""

import cvxpy as cp
import numpy as np

from coco_ros.modeling.problem import Choice, Problem
from coco_ros.modeling.statement import Features
from coco_ros.systems.freeflyer.mpc.sampler import FlightSampler
from coco_ros.systems.freeflyer.mpc.slots import REACH, SLOTS, SPARE
from coco_ros.systems.freeflyer.robot import HORIZON, INRADIUS, SIDES, STEP

#: The weight of squared acceleration, against squared distance from the targets.
EFFORT = 0.01


def build() -> Problem:
    """The problem, with one group of choices for each obstacle slot."""
    velocity = cp.Parameter(2, name="velocity")
    speed_limits = cp.Parameter(HORIZON, name="speed_limits")
    targets = cp.Parameter((HORIZON, 2), name="targets")
    obstacles = cp.Parameter((SLOTS, 4), name="obstacles")
    window = cp.Parameter(4, name="window")

    x = cp.Variable((HORIZON + 1, 4), name="states", bounds=[-REACH, REACH])
    u = cp.Variable((HORIZON, 2), name="controls")
    p, v = x[:, :2], x[:, 2:]
    # Step k is a parabola inside the triangle of its Bézier points p[k], middle[k] and p[k + 1].
    middle = p[:-1] + STEP / 2 * v[:-1]

    dynamics = [
        p[0] == 0,
        v[0] == velocity,
        p[1:] == p[:-1] + STEP * v[:-1] + STEP**2 / 2 * u,
        v[1:] == v[:-1] + STEP * u,
        v[HORIZON] == 0,
    ]
    # The polygon's corners lie on the axes, along which walls and passages run.
    angles = (np.arange(SIDES) + 0.5) * 2 * np.pi / SIDES
    normals = np.array([np.cos(angles), np.sin(angles)]) / INRADIUS
    limits = [u @ normals <= 1, *(v[k + 1] @ normals <= speed_limits[k] for k in range(HORIZON))]

    # Every later knot is halfway between two middle points, or equal to the last.
    inside = [window[0] <= 0, window[1] >= 0, window[2] <= 0, window[3] >= 0]
    for axis in range(2):
        inside += [middle[:, axis] >= window[2 * axis], middle[:, axis] <= window[2 * axis + 1]]

    choices = []
    for slot in range(SLOTS):
        left, right, bottom, top = (obstacles[slot, face] for face in range(4))
        for k in range(HORIZON):
            xs, ys = (cp.hstack([p[k, axis], middle[k, axis], p[k + 1, axis]]) for axis in range(2))
            choices.append(Choice(xs <= left, xs >= right, ys <= bottom, ys >= top, group=slot))

    return Problem(
        cp.Minimize(cp.sum_squares(p[1:] - targets) + EFFORT * cp.sum_squares(u)),
        [*dynamics, *limits, *inside],
        choices=choices,
        sampler=FlightSampler(lambda: build().compile()),
        outputs={"states": x, "controls": u},
        requires={
            "obstacles: a box's min exceeds its max": obstacles[:, ::2] <= obstacles[:, 1::2]
        },
        features=Features(
            shared=cp.hstack([velocity, cp.vec(targets, order="C"), window]),
            each_group=obstacles @ np.diag([1.0, -1.0, 1.0, -1.0]),
            neighbours=2,
            clip=SPARE,
        ),
        name="freeflyer",
    )
