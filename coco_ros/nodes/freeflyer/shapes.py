"""Obstacle messages as boxes (xmin, xmax, ymin, ymax) that cover their shadows on the plane.

Each `cover_` function takes the transform to the planning frame, and raises ParameterError.
"""

import functools
import itertools
import math
import struct

import numpy as np
from nav_msgs.msg import OccupancyGrid
from numpy.typing import NDArray
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from coco_ros.msg import Obstacle
from coco_ros.nodes.common.frames import Array, matrix, vector
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import (
    COVER_TOLERANCE,
    MAX_COORDINATE,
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


def unpack_obstacles(data: bytes) -> tuple[Header, Array]:
    """A serialised ObstacleArray's header, and a row (shape, position, quaternion, size) for each.

    Read in place, because making objects of thousands of them would stall the control loop.
    In CDR each number is aligned to its own size, counted from the end of a 4-byte preamble.
    """
    order, body = "<" if data[1] & 1 else ">", memoryview(data)[4:]
    (name_length,) = struct.unpack_from(f"{order}I", body, 8)
    count_at = 12 + name_length + -name_length % 4
    (count,) = struct.unpack_from(f"{order}I", body, count_at)
    rows = np.empty((count, 11))
    if count:
        numbers_at = count_at + 8 + count_at % 8
        rows[:, 1:] = np.ndarray((count, 10), f"{order}f8", body, numbers_at, (88, 8))
        rows[:, 0] = [body[count_at + 4], *body[numbers_at + 80 :: 88][: count - 1]]
    return deserialize_message(data, Header), rows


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
