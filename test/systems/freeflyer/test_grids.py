"""Updates to grids, and poses over time."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from coco_ros import CocoError
from coco_ros.systems.freeflyer.sensing.grids import LETHAL, Grid, Patch, UpdatedGrid
from coco_ros.systems.freeflyer.sensing.poses import Drift, PoseHistory

EMPTY = Grid(np.zeros((3, 4), np.int8), 1.0, np.eye(4))


def patch(x, y, *values):
    return Patch(x, y, np.array([values], np.int8))


def lethal(grid):
    return grid.cover(LETHAL, True, np.eye(4)).tolist()


def pose(x, y, yaw):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:2, 3] = Rotation.from_euler("z", yaw).as_matrix(), (x, y)
    return matrix


def test_only_a_costmaps_lethal_cells_are_obstacles():
    assert lethal(EMPTY.patched(patch(0, 1, -1, 99, 100, 50))) == [[2, 3, 1, 2]]
    assert not EMPTY.cells.any()


def test_updates_count_in_the_order_in_which_they_were_sent():
    grid = UpdatedGrid()
    assert not grid.update(patch(0, 0, 100), sent=1)
    grid.update(patch(3, 2, 100), sent=3)
    grid.replace(EMPTY, sent=2)
    assert not grid.update(patch(1, 1, 100), sent=1)
    assert lethal(grid.grid) == [[3, 4, 2, 3]]
    assert grid.update(patch(3, 2, 0), sent=4) and lethal(grid.grid) == []


@pytest.mark.parametrize("corner", [(-1, 0), (3, 0), (0, 3)])
def test_an_update_that_does_not_fit_is_refused(corner):
    with pytest.raises(CocoError, match="does not fit in 4 x 3"):
        EMPTY.patched(patch(*corner, 100, 100))


def test_a_pose_is_found_between_states_and_not_far_from_them():
    history = PoseHistory()
    for time in range(10):
        history.add(time, pose(time, 0, 0.5 * time))
    assert history.at(7.5) == pytest.approx(pose(7.5, 0, 3.75))
    for time, word in ((3, "6 s before"), (11, "2 s after")):
        with pytest.raises(CocoError, match=word):
            history.at(time)


def test_a_frames_drift_is_measured_where_the_robot_is():
    drift = Drift.between(pose(1, 0, 0), pose(1, 0, 0.01), np.array([11.0, 0, 0]))
    assert drift.shift == pytest.approx((0, 0.1), abs=1e-3) and drift.turned and drift.slipped()
    assert not drift.slipped(np.array([0, 0.1]))
    assert not Drift.between(pose(1, 0, 1), pose(1.001, 0, 1), np.zeros(3)).turned
