"""The `freeflyer` model: track timed targets, always clear of everything, and end at rest.

It is stated in units where the speed limit and the planned acceleration are both 1, with the robot
at the origin, so one model serves every robot in every place.
"""

import cvxpy as cp
import numpy as np

from coco_ros.modeling.problem import Choice, Problem
from coco_ros.modeling.statement import Features
from coco_ros.systems.freeflyer.mpc import boxes
from coco_ros.systems.freeflyer.mpc.regions import FACES, REGIONS
from coco_ros.systems.freeflyer.mpc.sampler import FlightSampler
from coco_ros.systems.freeflyer.mpc.slots import SLOT_FACES, SLOTS, SPARE
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, INRADIUS, REACH, SIDES, STEP

#: The weight of squared acceleration, against squared distance from the targets.
EFFORT = 0.01
_KNOTS = HORIZON + 1


class _Flight:
    """What the model is without its obstacles."""

    def __init__(self) -> None:
        self.velocity = cp.Parameter(2, name="velocity")
        speed_limits = cp.Parameter(HORIZON, name="speed_limits")
        self.targets = cp.Parameter((HORIZON, 2), name="targets")
        x = cp.Variable((_KNOTS, 4), name="states", bounds=[-REACH, REACH])
        u = cp.Variable((HORIZON, 2), name="controls")
        self.p, self.v = p, v = x[:, :2], x[:, 2:]
        self.outputs = {"states": x, "controls": u}
        self.cost = cp.Minimize(cp.sum_squares(p[1:] - self.targets) + EFFORT * cp.sum_squares(u))
        # The polygon's corners lie on the axes, along which the route runs.
        sides = _directions(SIDES, 0.5) / INRADIUS
        self.constraints = [
            p[0] == 0,
            v[0] == self.velocity,
            p[1:] == p[:-1] + STEP * v[:-1] + STEP**2 / 2 * u,
            v[1:] == v[:-1] + STEP * u,
            v[HORIZON] == 0,
            u @ sides <= 1,
            *(v[k + 1] @ sides <= speed_limits[k] for k in range(HORIZON)),
        ]

    def features(self, shared: cp.Expression, each_group: cp.Expression, clip: float) -> Features:
        together = cp.hstack([self.velocity, cp.vec(self.targets, order="C"), shared])
        return Features(together, each_group, neighbours=2, clip=clip)


def build() -> Problem:
    """The problem. One group of choices picks the regions, and one for each slot picks faces."""
    flight = _Flight()
    regions = cp.Parameter((REGIONS, FACES), name="regions")
    target_regions = cp.Parameter(HORIZON, name="target_regions")
    traffic = cp.Parameter((SLOTS * _KNOTS, SLOT_FACES), name="traffic")
    p, v, choices = flight.p, flight.v, []

    # Step k is a parabola inside the triangle of its Bézier points.
    for k in range(HORIZON):
        reach = cp.vstack([p[k], p[k] + STEP / 2 * v[k], p[k + 1]]) @ _directions(FACES)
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
        flight.cost,
        flight.constraints,
        choices=choices,
        sampler=FlightSampler(lambda: build().compile()),
        outputs=flight.outputs,
        features=flight.features(regions[0], cp.vstack(clues), SPARE),
        name="freeflyer",
    )


def build_for_boxes() -> Problem:
    """The problem of `boxes`, so that a data set of it can still take recorded cases."""
    flight = _Flight()
    obstacles, window = (
        cp.Parameter((boxes.SLOTS, 4), name="obstacles"),
        cp.Parameter(4, name="window"),
    )
    p, middle = flight.p, flight.p[:-1] + STEP / 2 * flight.v[:-1]
    inside, choices = [window[0] <= 0, window[1] >= 0, window[2] <= 0, window[3] >= 0], []
    for axis in range(2):
        inside += [middle[:, axis] >= window[2 * axis], middle[:, axis] <= window[2 * axis + 1]]
    for slot in range(boxes.SLOTS):
        left, right, bottom, top = (obstacles[slot, face] for face in range(4))
        for k in range(HORIZON):
            xs, ys = (cp.hstack([p[k, axis], middle[k, axis], p[k + 1, axis]]) for axis in range(2))
            choices.append(Choice(xs <= left, xs >= right, ys <= bottom, ys >= top, group=slot))
    return Problem(
        flight.cost,
        [*flight.constraints, *inside],
        choices=choices,
        sampler=FlightSampler(lambda: build_for_boxes().compile()),
        outputs=flight.outputs,
        requires={
            "obstacles: a box's min exceeds its max": obstacles[:, ::2] <= obstacles[:, 1::2]
        },
        features=flight.features(window, obstacles @ np.diag([1.0, -1, 1, -1]), boxes.SPARE),
        name="freeflyer",
    )


def _directions(count: int, first: float = 0.0) -> Array:
    """Unit columns round the circle. Rounding lets opposite ones be exactly opposite."""
    angles = (np.arange(count) + first) * 2 * np.pi / count
    return np.array([np.cos(angles), np.sin(angles)]).round(14)
