import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import (
    COVER_TOLERANCE,
    MAX_OBSTACLES,
    as_boxes,
    as_workspace,
    clearance,
    cover_box,
    cover_cylinder,
    cover_grid,
    cover_polygon,
)
from coco_ros.systems.freeflyer.robot import Robot


def turned(points, yaw):
    spun = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * yaw)
    return np.column_stack([spun.real, spun.imag])


def corners(boxes):
    return boxes[:, [0, 2, 0, 3, 1, 2, 1, 3]].reshape(-1, 2)


@pytest.mark.parametrize("seed", range(20))
def test_a_turned_box_is_covered_closely(seed):
    rng = np.random.default_rng(seed)
    centre, size, yaw = rng.normal(0, 50, 2), rng.uniform(0, 3, 2), rng.uniform(-7, 7)
    boxes = as_boxes(cover_box(centre, size, yaw))
    inside = rng.uniform(-0.7, 0.7, (2000, 2)).clip(-0.5, 0.5) * size
    assert clearance(centre + turned(inside, yaw), boxes).max() < 1e-9
    beyond = (np.abs(turned(corners(boxes) - centre, -yaw)) - size / 2).clip(0)
    assert np.hypot(*beyond.T).max() <= 1.5 * COVER_TOLERANCE


@pytest.mark.parametrize("yaw", [0, math.pi / 2, math.pi, -math.pi / 2])
def test_an_upright_box_stays_one_box(yaw):
    half = (1, 0.25) if abs(math.cos(yaw)) > 0.5 else (0.25, 1)
    expected = [[3 - half[0], 3 + half[0], 4 - half[1], 4 + half[1]]]
    np.testing.assert_allclose(cover_box((3, 4), (2, 0.5), yaw), expected)


@pytest.mark.parametrize("radius", [0, 0.01, 0.03, 0.15, 1, 5])
def test_a_cylinder_is_covered_closely(radius):
    boxes = as_boxes(cover_cylinder((2, -3), radius))
    angles = np.linspace(0, 2 * math.pi, 999)
    rim = (2, -3) + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    assert clearance(rim, boxes).max() < 1e-9
    assert np.hypot(*(corners(boxes) - (2, -3)).T).max() <= radius + COVER_TOLERANCE + 1e-9


@pytest.mark.parametrize("count", [1, 2, 3, 8, 30])
def test_a_polygons_cover_holds_its_convex_hull(count):
    rng = np.random.default_rng(count)
    points = rng.normal(size=(count, 2))
    mixtures = rng.dirichlet(np.full(count, 0.1), 2000) @ points
    assert clearance(np.vstack([points, mixtures]), cover_polygon(points)).max() < 1e-9


@pytest.mark.parametrize(
    ("yaw", "excess"), [(0, 0), (math.pi / 2, 0), (math.pi, 0), (1e-4, 0.01), (0.3, 1), (-2.2, 1)]
)
def test_a_grids_cover_holds_the_true_cells_and_little_else(yaw, excess):
    rng = np.random.default_rng(1)
    cells = np.kron(rng.random((6, 9)) < 0.3, np.ones((2, 2), bool)) ^ (rng.random((12, 18)) < 0.1)
    boxes = cover_grid(cells, 0.05, (1, -2, yaw))
    spots = rng.uniform(0, (18, 12), (8000, 2))
    occupied = cells[spots[:, 1].astype(int), spots[:, 0].astype(int)]
    covered = clearance(np.add((1, -2), turned(spots * 0.05, yaw)), boxes) == 0
    assert covered[occupied].all()
    squares = np.argwhere(cells)[:, [1, 1, 0, 0]] + (0, 1, 0, 1)
    assert clearance(spots[covered], squares).max() <= excess


def test_grid_cells_merge_into_few_boxes():
    cells = np.zeros((100, 100), bool)
    assert cover_grid(cells, 0.1).shape == (0, 4)
    cells[10:90, 20:23] = True
    np.testing.assert_allclose(cover_grid(cells, 0.1), [[2, 2.3, 1, 9]])


def test_clearance_is_the_distance_to_the_nearest_outline():
    edge = np.linspace(0, 1, 2001)[:, None]
    ends = np.array([(0, 0), (2, 0), (2, 1), (0, 1), (0, 0)])
    outline = np.vstack([ends[i] + edge * (ends[i + 1] - ends[i]) for i in range(4)])
    points = np.array([(3, 2), (1, -0.5), (-0.3, 0.4), (-1, -1)])
    expected = KDTree(outline).query(points)[0]
    np.testing.assert_allclose(clearance(points, [[0, 2, 0, 1]]), expected, atol=1e-3)
    assert clearance([(1, 0.5), (9, 0), (4.5, 0)], [[0, 2, 0, 1]], [-5, 5, -5, 5]).tolist() == [
        0,
        0,
        0.5,
    ]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: as_boxes([[0, 1, 0, math.nan]]), "finite"),
        (lambda: as_boxes([[0, 1, 0, 1], [1, 0, 0, 1]]), "box 1 is inverted"),
        (lambda: as_boxes([[0, 1, 0]]), "rows of 4"),
        (lambda: as_boxes([[0, 1, 0, 1], [0, 1]]), "rows of 4"),
        (lambda: as_boxes(np.zeros((MAX_OBSTACLES + 1, 4))), "over the limit"),
        (lambda: as_workspace([0, 0, 0, 1]), "empty"),
        (lambda: cover_box((0, 0), (1, 1), math.inf), "yaw"),
        (lambda: cover_cylinder((0, 0), -1), "radius"),
        (lambda: cover_grid([[1]], 0), "resolution"),
        (lambda: Robot(mass=0), "mass"),
        (lambda: Robot(thrust=math.nan), "thrust"),
        (lambda: Robot(radius=-0.1), "radius"),
    ],
)
def test_bad_values_are_refused_by_name(call, cause):
    with pytest.raises(ParameterError, match=cause):
        call()
