"""Obstacle messages as boxes (xmin, xmax, ymin, ymax) that cover their shadows on the plane.

Each function takes the transform to the planning frame, and raises ParameterError.
"""

import functools
import itertools
import math

import numpy as np
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import Marker

from coco_ros.msg import Obstacle, ObstacleArray
from coco_ros.nodes.frames import Array, matrix, vector
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import (
    COVER_TOLERANCE,
    MAX_OBSTACLES,
    cover_cylinder,
    cover_grid,
    cover_polygon,
)

NO_BOXES = np.empty((0, 4))
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
_ANNOTATIONS = (Marker.ARROW, Marker.TEXT_VIEW_FACING)
_SOLIDS = {Marker.CUBE: "box", Marker.CYLINDER: "cylinder", Marker.SPHERE: "sphere"}
_LISTS = {Marker.CUBE_LIST: "box", Marker.SPHERE_LIST: "sphere", Marker.POINTS: "sphere"}
_SHAPES = {Obstacle.BOX: "box", Obstacle.CYLINDER: "cylinder"}


def cover_obstacles(message: ObstacleArray, transform: Array) -> Array:
    """Boxes and cylinders in any orientation."""
    _check_count(len(message.obstacles))
    boxes = [NO_BOXES]
    for index, obstacle in enumerate(message.obstacles):
        try:
            if obstacle.shape not in _SHAPES:
                raise ParameterError(f"shape {obstacle.shape} is neither BOX nor CYLINDER")
            pose = transform @ matrix(obstacle.pose.position, obstacle.pose.orientation)
            boxes.append(_cover_solid(_SHAPES[obstacle.shape], pose, vector(obstacle.size)))
        except ParameterError as error:
            raise ParameterError(f"obstacle {index}: {error}") from None
    return np.concatenate(boxes)


def is_annotation(marker: Marker) -> bool:
    """Arrows and text are not solid."""
    return marker.type in _ANNOTATIONS


def cover_marker(marker: Marker, transform: Array) -> Array:
    """Solids, lists of them, lines and triangles. Mesh files are refused."""
    pose = transform @ matrix(marker.pose.position, marker.pose.orientation)
    size = vector(marker.scale)
    if marker.type in _SOLIDS:
        return _cover_solid(_SOLIDS[marker.type], pose, size)
    _check_count(len(marker.points))
    points = np.reshape([vector(point) for point in marker.points], (-1, 3))
    if not np.isfinite(points).all():
        raise ParameterError("a point is not finite")
    _check_size(*size)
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


def cover_map(grid: OccupancyGrid, threshold: int, unknown_free: bool, transform: Array) -> Array:
    """Cells at or above `threshold`, and unknown ones, which include those beyond the edge."""
    info = grid.info
    if len(grid.data) != info.width * info.height:
        raise ParameterError(f"it has {len(grid.data)} cells, not {info.width} x {info.height}")
    if not len(grid.data):
        return NO_BOXES
    if not 0 < info.resolution < math.inf:
        raise ParameterError(f"its resolution is {info.resolution}, not a positive number")
    pose = transform @ matrix(info.origin.position, info.origin.orientation)
    if abs(pose[2, 2]) < 0.999:
        raise ParameterError("it does not lie in the plane of the planning frame")
    cells = np.frombuffer(grid.data, np.int8).reshape(info.height, info.width)
    cells = np.pad(cells, 1, constant_values=-1)
    occupied = (cells >= threshold) | ((cells < 0) & (not unknown_free))
    first_row = -1
    if pose[2, 2] < 0:  # Seen from below, as from a frame with z down.
        occupied, first_row = occupied[::-1], info.height + 1
    x, y = pose[:2] @ [-info.resolution, first_row * info.resolution, 0, 1]
    return cover_grid(occupied, info.resolution, (x, y, math.atan2(pose[1, 0], pose[0, 0])))


def _cover_solid(shape: str, pose: Array, size: Array) -> Array:
    return _cover_shadow(shape, pose[:2].tobytes(), *size.tolist())


@functools.lru_cache(maxsize=8192)
def _cover_shadow(shape: str, top_rows: bytes, *size: float) -> Array:
    """Cached, because senders repeat their obstacles many times a second."""
    _check_size(*size)
    pose = np.frombuffer(top_rows).reshape(2, 4)
    if shape == "sphere":
        return cover_cylinder(pose[:, 3], max(size) / 2)
    edges = pose[:, :3] * size
    lean = math.hypot(*edges[:, 2])
    if shape == "cylinder" and math.hypot(*pose[:, 2]) < 0.1 and lean < COVER_TOLERANCE:
        return cover_cylinder(pose[:, 3], (max(size[:2]) + lean) / 2)
    if np.abs(edges).min(axis=0).max() < 1e-9:  # Every edge lies along an axis.
        reach = np.abs(edges).sum(axis=1) / 2
        return np.column_stack([pose[:, 3] - reach, pose[:, 3] + reach]).reshape(1, 4)
    return cover_polygon(pose[:, 3] + _CORNERS @ edges.T)


def _check_size(*size: float) -> None:
    if not all(0 <= extent < math.inf for extent in size):
        raise ParameterError("its size is negative or not finite")


def _check_count(count: int) -> None:
    if count > MAX_OBSTACLES:
        raise ParameterError(f"{count} items are over the limit of {MAX_OBSTACLES}; send a map")
