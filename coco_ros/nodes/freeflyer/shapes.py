"""Obstacle messages as their shadows on the plane.

Each `shadows_of_` function takes the transform to the planning frame, and raises ParameterError.
"""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker

from coco_ros.msg import Obstacle, TrackedObstacle, TrackedObstacleArray
from coco_ros.nodes.common.frames import Array, matrix, vector
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import COVER_TOLERANCE, MAX_COORDINATE, MAX_OBSTACLES
from coco_ros.systems.freeflyer.sensing.tracks import Shadows
from coco_ros.systems.freeflyer.shapes import Shape

NO_BOXES = np.empty((0, 4))
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_ARROW_STRIP = 12  # Humble has no name for it.
_ANNOTATIONS = (Marker.ARROW, _ARROW_STRIP, Marker.TEXT_VIEW_FACING)
_SOLIDS = {Marker.CUBE: "box", Marker.CYLINDER: "cylinder", Marker.SPHERE: "sphere"}
LISTS = {Marker.CUBE_LIST: "box", Marker.SPHERE_LIST: "sphere", Marker.POINTS: "sphere"}
#: A longer list is covered with boxes, which can be copied all at once.
_LONGEST_EXACT_LIST = 500


def shadows_of_obstacles(rows: Array, transform: Array) -> Shadows:
    """Boxes and cylinders in any orientation, from the rows of `unpack_obstacles`."""
    _check_count(len(rows))
    if not len(rows):
        return Shadows()
    shapes, positions, turns, sizes = rows[:, 0], rows[:, 1:4], rows[:, 4:8], rows[:, 8:]
    for wrong, fault in (
        (~np.isin(shapes, [Obstacle.BOX, Obstacle.CYLINDER]), "shape is neither BOX nor CYLINDER"),
        (~(np.abs(rows) <= MAX_COORDINATE).all(axis=1), "pose or size is not finite, or is huge"),
        ((sizes < 0).any(axis=1), "size is negative"),
    ):
        if wrong.any():
            raise ParameterError(f"obstacle {wrong.argmax()}: its {fault}")
    turns = np.where(np.abs(turns).max(axis=1, keepdims=True) < 1e-6, [0, 0, 0, 1], turns)
    poses = transform[:2, :3] @ np.dstack([Rotation.from_quat(turns).as_matrix(), positions])
    poses[:, :, 3] += transform[:2, 3]
    return _shadows(np.where(shapes == Obstacle.BOX, "box", "cylinder"), poses, sizes)


def shadows_of_tracks(data: bytes, time: float, transform: Array) -> Shadows:
    """A serialised TrackedObstacleArray, as seen at `time`."""
    shapes = []
    for index, tracked in enumerate(deserialize_message(data, TrackedObstacleArray).obstacles):
        try:
            shapes.append(_tracked_shape(tracked, time, transform))
        except ParameterError as error:
            raise ParameterError(f"obstacle {index}: {error}") from None
    return Shadows(shapes=tuple(shapes))


def _tracked_shape(tracked: TrackedObstacle, time: float, transform: Array) -> Shape:
    solid = tracked.obstacle
    pose, size = transform @ matrix(solid.pose.position, solid.pose.orientation), vector(solid.size)
    if tracked.outline:
        shape = Shape(_placed(_points(tracked.outline), pose))
    elif solid.shape not in (Obstacle.BOX, Obstacle.CYLINDER):
        raise ParameterError("its shape is neither BOX nor CYLINDER, and it has no outline")
    elif not all(0 <= extent < math.inf for extent in size):
        raise ParameterError("its size is negative or not finite")
    else:
        shape = _shadow("cylinder" if solid.shape else "box", pose[:2].tobytes(), *size.tolist())
    if len(tracked.path) != len(tracked.path_times):
        raise ParameterError("path and path_times differ in length; give a time for each point")
    places = _placed(_points(tracked.path), transform) - pose[:2, 3] + shape.points.mean(axis=0)
    return replace(
        shape,
        velocity=transform[:2, :3] @ vector(tracked.velocity),
        path=np.column_stack([tracked.path_times, places]),
        uncertainty=tracked.uncertainty,
        growth=None if tracked.growth < 0 else tracked.growth,
        time=time,
    )


def is_annotation(marker: Marker) -> bool:
    """Arrows and text are not solid."""
    return marker.type in _ANNOTATIONS


def shadows_of_marker(marker: Marker, transform: Array) -> Shadows:
    """Solids, lists of them, lines and triangles. Mesh files are refused."""
    pose = transform @ matrix(marker.pose.position, marker.pose.orientation)
    size = vector(marker.scale)
    if not all(0 <= extent < math.inf for extent in size):
        raise ParameterError("its scale is negative or not finite")
    if marker.type in _SOLIDS:
        return _shadows(np.array([_SOLIDS[marker.type]]), pose[None, :2], size[None])
    is_mesh = marker.type == Marker.TRIANGLE_LIST
    points = _placed(_points(marker.points) * np.where(is_mesh & (size > 0), size, 1.0), pose)
    if marker.type in LISTS:
        return _shadows_of_list(LISTS[marker.type], points, pose[:2] * [1, 1, 1, 0], size)
    if is_mesh:
        hulls = [points[start : start + 3] for start in range(0, len(points), 3)]
    elif marker.type in (Marker.LINE_STRIP, Marker.LINE_LIST):
        starts = range(0, len(points) - 1, 1 if marker.type == Marker.LINE_STRIP else 2)
        hulls = [points[start : start + 2] for start in starts]
    else:
        raise ParameterError(f"the size of marker type {marker.type} is unknown; send a CUBE")
    radius = 0.0 if is_mesh else float(size[0]) / 2
    return Shadows(shapes=tuple(_hull(corners.tobytes(), radius) for corners in hulls))


def _shadows_of_list(kind: str, points: Array, turn: Array, size: Array) -> Shadows:
    if len(points) > _LONGEST_EXACT_LIST:
        boxes, shapes = _shadows(np.array([kind]), turn[None], size[None])
        cover = shapes[0].cover() if shapes else boxes
        return Shadows(np.reshape(points.repeat(2, axis=1)[:, None] + cover, (-1, 4)))
    poses = np.tile(turn, (len(points), 1, 1))
    poses[:, :, 3] = points
    return _shadows(np.full(len(points), kind), poses, np.tile(size, (len(points), 1)))


def _shadows(kinds: NDArray[np.str_], poses: Array, sizes: Array) -> Shadows:
    """`poses` holds the x and y rows of each solid's matrix."""
    extents = np.abs(poses[:, :, :3] * sizes[:, None])
    upright = (kinds == "box") & (extents.min(axis=1).max(axis=1) < 1e-9)
    centres, reach = poses[upright, :, 3], extents[upright].sum(axis=2) / 2
    boxes = np.dstack([centres - reach, centres + reach]).reshape(-1, 4)
    others = zip(kinds[~upright].tolist(), poses[~upright], sizes[~upright].tolist(), strict=True)
    return Shadows(
        boxes, tuple(_shadow(kind, pose.tobytes(), *size) for kind, pose, size in others)
    )


# These two are cached, because senders repeat their obstacles many times a second.
@functools.lru_cache(maxsize=4096)
def _shadow(kind: str, top_rows: bytes, *size: float) -> Shape:
    pose = np.frombuffer(top_rows).reshape(2, 4)
    if kind == "sphere":
        return Shape.cylinder(pose[:, 3], max(size) / 2)
    edges = pose[:, :3] * size
    lean = math.hypot(*edges[:, 2])
    if kind == "cylinder" and math.hypot(*pose[:, 2]) < 0.1 and lean < COVER_TOLERANCE:
        return Shape.cylinder(pose[:, 3], (max(size[:2]) + lean) / 2)
    return Shape(pose[:, 3] + _CORNERS @ edges.T)


@functools.lru_cache(maxsize=4096)
def _hull(corners: bytes, radius: float) -> Shape:
    return Shape(np.frombuffer(corners).reshape(-1, 2), radius)


def _points(messages: list[object]) -> Array:
    _check_count(len(messages))
    points = np.reshape([vector(point) for point in messages], (-1, 3))
    if not np.isfinite(points).all():
        raise ParameterError("a point is not finite")
    return points


def _placed(points: Array, pose: Array) -> Array:
    return np.asarray(points @ pose[:2, :3].T + pose[:2, 3])


def _check_count(count: int) -> None:
    if count > MAX_OBSTACLES:
        raise ParameterError(f"{count} items are over the limit of {MAX_OBSTACLES}; send a map")
