"""The least move from a start that leaves a box: small enough to check by hand.

detour-v1/ is its data set in format version 1, which every release must be able to train on.
"""

import cvxpy as cp

import coco_ros

start = cp.Parameter(2, name="start")
limit = cp.Parameter(name="limit", nonneg=True)
point = cp.Variable(2, name="point", bounds=[-3, 3])


def sample(rng):
    return {"start": rng.uniform(-0.9, 0.9, 2), "limit": rng.uniform(0.8, 3)}


problem = coco_ros.Problem(
    cp.Minimize(cp.sum_squares(point - start)),
    [cp.abs(point) <= limit],
    choices=[coco_ros.Choice(point[0] <= -1, point[0] >= 1, point[1] <= -1, point[1] >= 1)],
    sampler=sample,
)
