"""Obstacle messages as boxes (xmin, xmax, ymin, ymax) that cover their shadows on the plane.

Each `cover_` function takes the transform to the planning frame, and raises ParameterError.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker

from coco_ros.msg import Obstacle
from coco_ros.nodes.common.frames import Array, matrix, vector
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import (
    COVER_TOLERANCE,
    MAX_COORDINATE,
    MAX_OBSTACLES,
    cover_cylinder,
    cover_polygon,
)

NO_BOXES = np.empty((0, 4))
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_ARROW_STRIP = 12  # Humble has no name for it.
_ANNOTATIONS = (Marker.ARROW, _ARROW_STRIP, Marker.TEXT_VIEW_FACING)
_SOLIDS = {Marker.CUBE: "box", Marker.CYLINDER: "cylinder", Marker.SPHERE: "sphere"}
_LISTS = {Marker.CUBE_LIST: "box", Marker.SPHERE_LIST: "sphere", Marker.POINTS: "sphere"}


def cover_obstacles(rows: Array, transform: Array) -> Array:
    """Boxes and cylinders in any orientation, from the rows of `unpack_obstacles`."""
    _check_count(len(rows))
    if not len(rows):
        return NO_BOXES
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
    return _cover_solids(np.where(shapes == Obstacle.BOX, "box", "cylinder"), poses, sizes)


def is_annotation(marker: Marker) -> bool:
    """Arrows and text are not solid."""
    return marker.type in _ANNOTATIONS


def cover_marker(marker: Marker, transform: Array) -> Array:
    """Solids, lists of them, lines and triangles. Mesh files are refused."""
    pose = transform @ matrix(marker.pose.position, marker.pose.orientation)
    size = vector(marker.scale)
    if not all(0 <= extent < math.inf for extent in size):
        raise ParameterError("its scale is negative or not finite")
    if marker.type in _SOLIDS:
        return _cover_solid(_SOLIDS[marker.type], pose, size)
    _check_count(len(marker.points))
    points = np.reshape([vector(point) for point in marker.points], (-1, 3))
    if not np.isfinite(points).all():
        raise ParameterError("a point is not finite")
    if marker.type == Marker.TRIANGLE_LIST:
        points = points * np.where(size > 0, size, 1.0)
    points = points @ pose[:2, :3].T + pose[:2, 3]
    if marker.type in _LISTS:
        solid = _cover_solid(_LISTS[marker.type], pose * [1, 1, 1, 0], size)
        return np.reshape(points.repeat(2, axis=1)[:, None] + solid, (-1, 4))
    if marker.type == Marker.TRIANGLE_LIST:
        hulls = [points[start : start + 3] for start in range(0, len(points), 3)]
    elif marker.type in (Marker.LINE_STRIP, Marker.LINE_LIST):
        starts = range(0, len(points) - 1, 1 if marker.type == Marker.LINE_STRIP else 2)
        pen = size[0] * _CORNERS[::2, :2]
        hulls = [(points[start : start + 2, None] + pen).reshape(-1, 2) for start in starts]
    else:
        raise ParameterError(f"the size of marker type {marker.type} is unknown; send a CUBE")
    return np.concatenate([NO_BOXES, *map(cover_polygon, hulls)])


def _cover_solid(shape: str, pose: Array, size: Array) -> Array:
    return _cover_solids(np.array([shape]), pose[None, :2], size[None])


def _cover_solids(shapes: NDArray[np.str_], poses: Array, sizes: Array) -> Array:
    """`poses` holds the x and y rows of each solid's matrix."""
    extents = np.abs(poses[:, :, :3] * sizes[:, None])
    upright = (shapes == "box") & (extents.min(axis=1).max(axis=1) < 1e-9)
    centres, reach = poses[upright, :, 3], extents[upright].sum(axis=2) / 2
    boxes = np.dstack([centres - reach, centres + reach]).reshape(-1, 4)
    others = zip(shapes[~upright].tolist(), poses[~upright], sizes[~upright].tolist(), strict=True)
    shadows = [_cover_shadow(shape, pose.tobytes(), *size) for shape, pose, size in others]
    return np.concatenate([boxes, *shadows])


@functools.lru_cache(maxsize=8192)
def _cover_shadow(shape: str, top_rows: bytes, *size: float) -> Array:
    """Cached, because senders repeat their obstacles many times a second."""
    pose = np.frombuffer(top_rows).reshape(2, 4)
    if shape == "sphere":
        return cover_cylinder(pose[:, 3], max(size) / 2)
    edges = pose[:, :3] * size
    lean = math.hypot(*edges[:, 2])
    if shape == "cylinder" and math.hypot(*pose[:, 2]) < 0.1 and lean < COVER_TOLERANCE:
        return cover_cylinder(pose[:, 3], (max(size[:2]) + lean) / 2)
    return cover_polygon(pose[:, 3] + _CORNERS @ edges.T)


def _check_count(count: int) -> None:
    if count > MAX_OBSTACLES:
        raise ParameterError(f"{count} items are over the limit of {MAX_OBSTACLES}; send a map")
