"""The exact clearance against dense sampling, and on arcs that sampling would miss."""

import numpy as np
import pytest

from coco_ros.sim.collision import arc_clearance

WIDE = [-50, 50, -50, 50]


def sampled_clearance(state, acceleration, duration, boxes, workspace):
    times = np.linspace(0, duration, 4001)[:, None]
    x, y = (state[:2] + state[2:] * times + acceleration * times**2 / 2).T
    left, right, near, far = workspace
    least = np.min([x - left, right - x, y - near, far - y])
    for left, right, near, far in boxes:
        outside = np.hypot(x - x.clip(left, right), y - y.clip(near, far))
        depth = np.min([x - left, right - x, y - near, far - y], axis=0)
        least = min(least, np.where(outside > 0, outside, -depth).min())
    return least


def test_it_agrees_with_dense_sampling_on_random_arcs():
    random = np.random.default_rng(0)
    entered = 0
    for trial in range(160):
        state = random.uniform(-1, 1, 4)
        acceleration = random.uniform(-2, 2, 2) * [[1, 1], [0, 0], [1, 0], [1e-13, 1]][trial % 4]
        corners = random.uniform(-2, 1, (3, 2))
        boxes = np.stack([corners, corners + random.uniform(0, 1, (3, 2))], axis=2).reshape(3, 4)
        arguments = (state, acceleration, 1.0, boxes, [-3, 2.5, -2.5, 3])
        exact, sampled = arc_clearance(*arguments), sampled_clearance(*arguments)
        assert sampled - 1e-3 <= exact <= sampled + 1e-9
        entered += exact < 0
    assert 15 < entered < 145


def test_a_wall_thinner_than_one_step_is_hit():
    assert arc_clearance([0, 0, 10, 0], [0, 0], 0.02, [[0.1, 0.1001, -1, 1]], WIDE) < 0


def test_an_arc_that_bulges_into_a_box_between_clear_ends_is_hit():
    clearance = arc_clearance([0, 0, 1, 1], [0, -2], 1.0, [[-5, 5, 0.2, 1]], WIDE)
    assert clearance == pytest.approx(-0.05)


def test_the_workspace_edge_counts_when_there_is_no_box():
    assert arc_clearance([0, 0, 0, -1], [0, 0], 1.0, [], [-5, 5, -0.75, 5]) == pytest.approx(-0.25)


def test_far_from_the_origin_the_answer_is_the_same():
    far = 5e6
    box, workspace = np.add([[3, 4, 4, 5]], far), np.add(WIDE, far)
    assert arc_clearance([far, far, 0, 0], [0, 0], 0.01, box, workspace) == pytest.approx(5)


def test_the_cheap_answer_is_never_too_large_and_never_a_false_alarm():
    passing_a_corner = ([0, 0, 1, -1], [0, 0], 1.0, [[1.1, 2, 0.1, 1]], None)
    assert arc_clearance(*passing_a_corner, exact_below=0.1) == pytest.approx(0.1 * 2**0.5)
    assert arc_clearance(*passing_a_corner, exact_below=0.2) == pytest.approx(0.6 * 2**0.5)
