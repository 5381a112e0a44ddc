"""Every point of a shape, placed by an independent route, lies in its cover."""

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.serialization import serialize_message
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker

from coco_ros import CocoError
from coco_ros.msg import Obstacle, ObstacleArray
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.freeflyer.shapes import (
    shadows_of_marker,
    shadows_of_obstacles,
)
from coco_ros.nodes.freeflyer.unpacking import unpack_grid, unpack_obstacles, unpack_odometry
from coco_ros.sim.outlines import Outline
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.sensing.tracks import Shadows

TURNS = [(0, 0, 0), (0, 0, 90), (0, 0, 33), (180, 0, 70), (0.5, 0, 10), (90, 0, 0), (25, 50, 75)]
SIZE = np.array([0.8, 0.4, 1.5])
PLACE = np.array([2.0, -1.0, 0.5])
FRAME = np.array([[0, -1, 0, 5], [1, 0, 0, 7], [0, 0, 1, 0], [0, 0, 0, 1]], float)


def pose_of(angles):
    turn = Rotation.from_euler("xyz", angles, degrees=True).as_quat().tolist()
    return Pose(
        position=xyz(Point, PLACE), orientation=Quaternion(**dict(zip("xyzw", turn, strict=True)))
    )


def shadow(points, angles):
    x, y, _ = (Rotation.from_euler("xyz", angles, degrees=True).apply(points) + PLACE).T
    return np.column_stack([5 - y, 7 + x])


def assert_covers(shadows, points, slack):
    distances = [Outline(shape).distances(points, 0) for shape in shadows.shapes]
    assert np.min([clearance(points, shadows.boxes), *distances], axis=0).max() < 1e-6
    boxes = np.vstack([shadows.boxes, *(shape.cover() for shape in shadows.shapes)])
    assert boxes[:, ::2].min(axis=0) == pytest.approx(points.min(axis=0), abs=slack)
    assert boxes[:, 1::2].max(axis=0) == pytest.approx(points.max(axis=0), abs=slack)


def cover(*obstacles):
    _, rows = unpack_obstacles(serialize_message(ObstacleArray(obstacles=obstacles)))
    return shadows_of_obstacles(rows, FRAME)


def surface(kind):
    """Points on the unit cube, cylinder or sphere."""
    points = np.random.default_rng(0).normal(size=(2000, 3))
    if kind == "box":
        return np.clip(points, -0.5, 0.5)
    across = slice(2 if kind == "cylinder" else 3)
    points[:, across] /= 2 * np.linalg.norm(points[:, across], axis=1, keepdims=True)
    return np.clip(points, -0.5, 0.5)


@pytest.mark.parametrize("angles", TURNS)
@pytest.mark.parametrize(
    ("shape", "kind"), [(Obstacle.BOX, "box"), (Obstacle.CYLINDER, "cylinder")]
)
def test_an_obstacle_is_covered_in_any_orientation(shape, kind, angles):
    obstacle = Obstacle(shape=shape, pose=pose_of(angles), size=xyz(Vector3, SIZE))
    boxes = cover(obstacle)
    assert_covers(boxes, shadow(surface(kind) * SIZE, angles), 1e-6 if kind == "box" else 0.21)


@pytest.mark.parametrize("angles", TURNS)
def test_markers_are_covered(angles):
    corners = np.array([[0, 0, 0], [2, 1, 0], [-1, 2, 1]], float)
    mixes = np.random.default_rng(1).dirichlet([0.2] * 3, 2000)
    along = np.linspace(0, 1, 100)[:, None]
    legs = [corners[i] + along * (corners[i + 1] - corners[i]) for i in (0, 1)]
    shapes = {
        Marker.SPHERE: ([0.5] * 3, surface("sphere") / 2),
        Marker.CUBE_LIST: (SIZE, np.vstack([c + surface("box") * SIZE for c in corners])),
        Marker.SPHERE_LIST: ([0.5] * 3, np.vstack([c + surface("sphere") / 2 for c in corners])),
        Marker.TRIANGLE_LIST: ([2, 1, 1], mixes @ corners * [2, 1, 1]),
        Marker.LINE_STRIP: ([0.02], np.vstack(legs)),
        Marker.LINE_LIST: ([0.02], legs[0]),
    }
    for kind, (scale, points) in shapes.items():
        marker = Marker(type=kind, pose=pose_of(angles), scale=xyz(Vector3, scale))
        marker.points = [xyz(Point, corner) for corner in corners]
        assert_covers(shadows_of_marker(marker, FRAME), shadow(points, angles), 0.02)


def cover_map(message, *arguments):
    return unpack_grid(serialize_message(message))[1].cover(*arguments)


def grid_of(cells, angles=(0, 0, 0)):
    grid = OccupancyGrid(data=np.ravel(cells).tolist())
    grid.info.height, grid.info.width = np.shape(cells)
    grid.info.resolution, grid.info.origin = 0.25, pose_of(angles)
    return grid


@pytest.mark.parametrize("angles", TURNS[:4])
def test_a_maps_occupied_cells_are_covered(angles):
    cells = np.full((5, 7), 49)
    cells[1, 4], cells[4, 0] = 50, -1
    points = (surface("box") + np.array([4.5, 1.5, 0])) * [0.25, 0.25, 0]
    assert_covers(
        Shadows(cover_map(grid_of(cells, angles), 50, True, FRAME)), shadow(points, angles), 0.25
    )


def test_unknown_cells_and_the_maps_edge_are_obstacles():
    boxes = cover_map(grid_of([[0, -1, 0]]), 50, False, np.eye(4))
    centres = PLACE[:2] + 0.25 * np.array([[0.5, 0.5], [1.5, 0.5], [3.5, 0.5], [0.5, -0.5]])
    assert clearance(centres, boxes).tolist() == [0.125, 0, 0, 0]


def test_what_cannot_be_covered_is_refused_with_the_cause():
    with pytest.raises(CocoError, match="obstacle 1: its shape"):
        cover(Obstacle(), Obstacle(shape=7))
    with pytest.raises(CocoError, match="negative"):
        cover(Obstacle(size=Vector3(x=-1.0)))
    with pytest.raises(CocoError, match="send a CUBE"):
        shadows_of_marker(Marker(type=Marker.MESH_RESOURCE), FRAME)
    with pytest.raises(CocoError, match="plane"):
        cover_map(grid_of([[0]], (30, 0, 0)), 50, False, FRAME)
    short = grid_of([[0, 0]])
    short.info.width = 3
    with pytest.raises(CocoError, match="2 cells, not 3 x 1"):
        cover_map(short, 50, False, FRAME)


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_obstacles_are_read_in_place_at_every_alignment(count):
    rng = np.random.default_rng(count)
    rows = np.column_stack([rng.integers(0, 256, count), rng.normal(size=(count, 10))])
    message = ObstacleArray()
    message.header.stamp.sec = 7
    for shape, *values in rows.tolist():
        turn = Quaternion(**dict(zip("xyzw", values[3:7], strict=True)))
        pose = Pose(position=xyz(Point, values[:3]), orientation=turn)
        message.obstacles.append(
            Obstacle(shape=int(shape), pose=pose, size=xyz(Vector3, values[7:]))
        )
    for length in range(10):
        message.header.frame_id = "f" * length
        header, unpacked = unpack_obstacles(serialize_message(message))
        assert header == message.header and np.array_equal(unpacked, rows)


def test_a_zero_quaternion_is_no_rotation():
    box = Obstacle(pose=Pose(orientation=Quaternion(w=0.0)), size=Vector3(x=2.0, y=4.0))
    assert cover(box).boxes.tolist() == [[3, 7, 6, 8]]


def test_odometry_is_read_in_place_at_every_alignment():
    message = Odometry()
    message.pose.pose, message.pose.covariance[:] = pose_of((10, 20, 30)), 9
    message.twist.twist.linear.y, message.twist.twist.angular.z = 4.0, 5.0
    for length in range(10):
        message.header.frame_id, message.child_frame_id = "f" * length, "é" * (length // 3)
        header, child, position, turn, *twist = unpack_odometry(serialize_message(message))
        assert (header, child) == (message.header, message.child_frame_id)
        assert position[:3] == tuple(PLACE) and turn.w == message.pose.pose.orientation.w
        assert twist == [(0, 4, 0), (0, 0, 5)]
