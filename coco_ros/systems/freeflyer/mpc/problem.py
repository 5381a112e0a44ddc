"""The `freeflyer` model: track timed targets, always clear of everything, and end at rest.

It is stated in units where the speed limit and the planned acceleration are both 1, with the robot
at the origin, so one model serves every robot in every place.
"""

import cvxpy as cp
import numpy as np

from coco_ros.modeling.problem import Choice, Problem
from coco_ros.modeling.statement import Features
from coco_ros.systems.freeflyer.mpc.posing import SLOT_FACES, SLOTS, SPARE
from coco_ros.systems.freeflyer.mpc.regions import FACES, REGIONS
from coco_ros.systems.freeflyer.mpc.sampler import FlightSampler
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, INRADIUS, REACH, SIDES, STEP

#: The weight of squared acceleration, against squared distance from the targets.
EFFORT = 0.01
_KNOTS = HORIZON + 1


def build() -> Problem:
    """The problem. One group of choices picks the regions, and one for each slot picks faces."""
    velocity = cp.Parameter(2, name="velocity")
    speed_limits = cp.Parameter(HORIZON, name="speed_limits")
    targets = cp.Parameter((HORIZON, 2), name="targets")
    regions = cp.Parameter((REGIONS, FACES), name="regions")
    target_regions = cp.Parameter(HORIZON, name="target_regions")
    traffic = cp.Parameter((SLOTS * _KNOTS, SLOT_FACES), name="traffic")

    x = cp.Variable((_KNOTS, 4), name="states", bounds=[-REACH, REACH])
    u = cp.Variable((HORIZON, 2), name="controls")
    p, v = x[:, :2], x[:, 2:]
    # Step k is a parabola inside the triangle of its Bézier points.
    triangles = [cp.vstack([p[k], p[k] + STEP / 2 * v[k], p[k + 1]]) for k in range(HORIZON)]

    dynamics = [
        p[0] == 0,
        v[0] == velocity,
        p[1:] == p[:-1] + STEP * v[:-1] + STEP**2 / 2 * u,
        v[1:] == v[:-1] + STEP * u,
        v[HORIZON] == 0,
    ]
    # The polygon's corners lie on the axes, along which the route runs.
    sides = _directions(SIDES, 0.5) / INRADIUS
    limits = [u @ sides <= 1, *(v[k + 1] @ sides <= speed_limits[k] for k in range(HORIZON))]

    choices = []
    for triangle in triangles:
        reach = triangle @ _directions(FACES)
        inside = (reach <= np.ones((3, 1)) @ regions[r : r + 1] for r in range(REGIONS))
        choices.append(Choice(*inside, group=0))
    # A face moves steadily during a step, and its offsets allow for the curve's sag.
    for slot in range(SLOTS):
        for k in range(HORIZON):
            faces, normals = traffic[slot * _KNOTS + k :][:2], _directions(SLOT_FACES).T
            outside = (p[k : k + 2] @ n >= faces[:, f] for f, n in enumerate(normals))
            choices.append(Choice(*outside, group=1 + slot))

    clues = [cp.hstack([-1 - target_regions, np.full(2 * SLOT_FACES - HORIZON, -SPARE)])]
    clues += [-cp.hstack([traffic[slot * _KNOTS + k] for k in (2, 10)]) for slot in range(SLOTS)]
    return Problem(
        cp.Minimize(cp.sum_squares(p[1:] - targets) + EFFORT * cp.sum_squares(u)),
        [*dynamics, *limits],
        choices=choices,
        sampler=FlightSampler(lambda: build().compile()),
        outputs={"states": x, "controls": u},
        features=Features(
            shared=cp.hstack([velocity, cp.vec(targets, order="C"), regions[0]]),
            each_group=cp.vstack(clues),
            neighbours=2,
            clip=SPARE,
        ),
        name="freeflyer",
    )


def _directions(count: int, first: float = 0.0) -> Array:
    """Unit columns round the circle. Rounding lets opposite ones be exactly opposite."""
    angles = (np.arange(count) + first) * 2 * np.pi / count
    return np.array([np.cos(angles), np.sin(angles)]).round(14)
