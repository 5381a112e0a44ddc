"""Obstacles as axis-aligned boxes (xmin, xmax, ymin, ymax), and covers for other shapes.

A cover always contains its shape. It uses several boxes where one would stick out far enough to
close a passage.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import as_numbers
from coco_ros.systems.freeflyer.robot import as_amount

Array = NDArray[np.float64]

MAX_OBSTACLES = 100_000
#: Metres from the origin. Beyond this, rounding starts to matter beside a margin.
MAX_COORDINATE = 1e8
#: Metres by which a cover may stick out, unless that would take more than MAX_PIECES boxes.
COVER_TOLERANCE = 0.02
MAX_PIECES = 256
_SHORT_EDGE = 0.5

as_coordinates = partial(as_numbers, limit=MAX_COORDINATE)


def as_boxes(rows: ArrayLike) -> Array:
    """Checked (n, 4) boxes. Raises ParameterError for NaN, an inverted box or too many boxes."""
    boxes = as_coordinates(rows, "obstacles", -1, 4)
    if len(boxes) > MAX_OBSTACLES:
        raise ParameterError(
            f"obstacles: {len(boxes)} boxes are over the limit of {MAX_OBSTACLES}; "
            "use a coarser or smaller map"
        )
    inverted = np.flatnonzero((boxes[:, 0] > boxes[:, 1]) | (boxes[:, 2] > boxes[:, 3]))
    if len(inverted):
        raise ParameterError(
            f"obstacles: box {inverted[0]} is inverted, {boxes[inverted[0]].tolist()}; "
            "write it as (xmin, xmax, ymin, ymax)"
        )
    return boxes


def as_workspace(box: ArrayLike) -> Array:
    """A checked (4,) box with some area. Raises ParameterError otherwise."""
    workspace = as_coordinates(box, "workspace", 4)
    if workspace[0] >= workspace[1] or workspace[2] >= workspace[3]:
        raise ParameterError(
            f"workspace {workspace.tolist()} is empty; write it as (xmin, xmax, ymin, ymax)"
        )
    return workspace


def clearance(points: ArrayLike, boxes: ArrayLike, workspace: ArrayLike | None = None) -> Array:
    """Metres from each (x, y) to the nearest box or workspace edge; 0 inside a box or outside."""
    x, y = np.asarray(points, dtype=np.float64).reshape(-1, 2).T
    nearest = np.full(len(x), np.inf)
    if workspace is not None:
        left, right, bottom, top = np.asarray(workspace)
        nearest = np.min([x - left, right - x, y - bottom, top - y], axis=0).clip(0)
    rows = np.asarray(boxes, dtype=np.float64).reshape(-1, 4)
    for first in range(0, len(rows), 64):
        left, right, bottom, top = rows[first : first + 64].T[:, :, None]
        gaps = np.hypot(x - x.clip(left, right), y - y.clip(bottom, top))
        nearest = np.minimum(nearest, gaps.min(axis=0))
    return nearest


def cover_box(center: ArrayLike, size: ArrayLike, yaw: float = 0.0) -> Array:
    """Boxes over a rectangle with sides `size` (m), turned by `yaw` (rad) about its centre."""
    return cover_polygon(box_corners(center, size, yaw))


def box_corners(center: ArrayLike, size: ArrayLike, yaw: float) -> Array:
    """The four corners of such a rectangle."""
    half = np.abs(as_coordinates(size, "a box's size", 2)) / 2
    corners = half * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    turn = _rotation(as_coordinates([yaw], "a box's yaw", 1)[0])
    return as_coordinates(center, "a box's centre", 2) + corners @ turn.T


def cover_cylinder(center: ArrayLike, radius: float) -> Array:
    """Boxes over a disc. They share its centre, and go from wide and flat to narrow and tall."""
    x, y = as_coordinates(center, "a cylinder's centre", 2)
    radius = as_amount(radius, "a cylinder's radius", zero=True)
    # The corner of a box that spans an arc of angle a is within r·sqrt(1 + sin a) of the centre.
    sine = (1 + COVER_TOLERANCE / max(radius, COVER_TOLERANCE)) ** 2 - 1
    count = min(math.ceil(math.pi / 2 / math.asin(min(max(sine, 1e-9), 1))), MAX_PIECES)
    angles = np.linspace(0, math.pi / 2, count + 1)
    wide, tall = radius * np.cos(angles[:-1]), radius * np.sin(angles[1:])
    return np.column_stack([x - wide, x + wide, y - tall, y + tall])


def cover_polygon(points: ArrayLike) -> Array:
    """Upright strips over the convex hull of (n, 2) points, which may be a line or one point."""
    corners = as_coordinates(points, "a shape's points", -1, 2)
    if len(corners) == 0:
        return np.empty((0, 4))
    bottom, top = _lower_hull(corners), _lower_hull(corners * (1, -1)) * (1, -1)
    xs = np.union1d(bottom[:, 0], top[:, 0])
    heights = np.array([np.interp(xs, *chain.T) for chain in (bottom, top)])
    # A strip sticks out from an edge by its width times the sine of the edge's slope.
    widths, rises = np.diff(xs), np.abs(np.diff(heights)).max(axis=0)
    # A short edge may be a door's jamb, so its strips are twice as fine.
    slopes = np.where(widths < _SHORT_EDGE, 2, 1) * rises / np.hypot(widths, rises)
    excess = np.concatenate([[0], np.cumsum(widths * slopes)])
    count = min(max(math.ceil(excess[-1] / COVER_TOLERANCE), 1), MAX_PIECES)
    inner = np.interp(np.arange(1, count) * excess[-1] / count, excess, xs)
    left, right = np.append(xs[0], inner), np.append(inner, xs[-1])
    # A convex chain's extreme over a strip is at the point nearest to its overall extreme.
    low = np.interp(np.clip(bottom[bottom[:, 1].argmin(), 0], left, right), *bottom.T)
    high = np.interp(np.clip(top[top[:, 1].argmax(), 0], left, right), *top.T)
    return np.column_stack([left, right, np.minimum(low, high), np.maximum(low, high)])


def cover_grid(occupied: ArrayLike, resolution: float, origin: ArrayLike = (0, 0, 0)) -> Array:
    """Boxes over the true cells of a (rows, columns) grid, with neighbours merged.

    `origin` is the (x, y, yaw) of the first cell's outer corner; columns run along its x axis. The
    cover is exact unless the grid is turned off the axes, when it sticks out by about a cell.
    """
    cells = np.asarray(occupied, dtype=np.bool_)
    if cells.ndim != 2:
        raise ParameterError(f"a grid must have rows and columns, not shape {cells.shape}")
    resolution = as_amount(resolution, "a grid's resolution")
    x, y, yaw = as_coordinates(origin, "a grid's origin", 3)
    turn = _rotation(yaw)
    if abs(math.sin(2 * yaw)) * max(cells.shape) < 0.1:
        boxes = _turned_bounds(_merge_cells(cells), turn)
    else:
        boxes = _cover_turned_cells(cells, turn)
    return boxes * resolution + (x, x, y, y)


def convex_hull(points: Array) -> Array:
    """The corners, anticlockwise: two for a line, and one for a point."""
    if len(points) == 1:
        return points
    chains = _lower_hull(points).tolist() + (-_lower_hull(-points)).tolist()
    return np.array(list(dict.fromkeys(map(tuple, chains))))


def _rotation(yaw: float) -> Array:
    return np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])


def _lower_hull(points: Array) -> Array:
    """The convex hull's lower chain, in strictly rising x."""
    chain: list[tuple[float, float]] = []
    for x, y in sorted(points.tolist()):
        if chain and x == chain[-1][0]:
            continue
        while len(chain) > 1:
            (ax, ay), (bx, by) = chain[-2:]
            if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                break
            chain.pop()
        chain.append((x, y))
    return np.array(chain)


def _merge_cells(cells: NDArray[np.bool_]) -> Array:
    """Boxes in cell units: each row's runs, joined with equal runs in the rows that follow."""
    rows, edges = np.nonzero(np.diff(np.pad(cells, ((0, 0), (1, 1))), axis=1))
    runs = np.column_stack([edges[::2], edges[1::2], rows[::2]])
    runs = runs[np.lexsort(runs.T[::-1])]
    opens = np.ones(len(runs), dtype=np.bool_)
    opens[1:] = (np.diff(runs, axis=0) != (0, 0, 1)).any(axis=1)
    return np.column_stack([runs[opens], runs[np.roll(opens, -1), 2] + 1]).astype(np.float64)


def _turned_bounds(boxes: Array, turn: Array) -> Array:
    """The bounding box of each box after a turn about the origin."""
    middle = (boxes[:, ::2] + boxes[:, 1::2]) / 2 @ turn.T
    half = (boxes[:, 1::2] - boxes[:, ::2]) / 2 @ np.abs(turn.T)
    return np.stack([middle - half, middle + half], axis=2).reshape(-1, 4)


def _cover_turned_cells(cells: NDArray[np.bool_], turn: Array) -> Array:
    """Redraw the grid upright, at half the cell size, marking whatever may touch a true cell."""
    from scipy.ndimage import affine_transform

    whole = np.array([[0, cells.shape[1], 0, cells.shape[0]]], dtype=np.float64)
    left, right, bottom, top = _turned_bounds(whole, turn)[0]
    upright = np.zeros((math.ceil(2 * (top - bottom)), math.ceil(2 * (right - left))), np.bool_)
    # In the old grid a new cell's bounding box is under a cell wide, so its corners meet all the
    # cells that it touches. Indices run (y, x), and count from the first cell's centre.
    first = turn.T @ (left + 0.25, bottom + 0.25) - 0.5
    half = np.abs(turn[0]).sum() / 4
    for corner in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
        offset = first[::-1] + half * np.array(corner)
        upright |= affine_transform(
            cells, turn / 2, offset, upright.shape, order=0, mode="grid-constant"
        )
    return _merge_cells(upright) / 2 + (left, left, bottom, bottom)
