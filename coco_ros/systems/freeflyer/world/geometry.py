"""Compiled tests of points and polylines against solids. Touching at `distance` is allowed."""

import math

import numpy as np
from numpy.typing import NDArray

from coco_ros.systems.freeflyer.jit import compiled, entry, light_entry
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.world.solids import (
    box_gap,
    line_gap,
    point_separation,
    separation,
)

Box = tuple[float, float, float, float]
Indices = NDArray[np.int32]

#: This many legs of a polyline share one pass over the solids.
_LEGS_A_PASS = 24


@compiled
def bounds_of(points: Array, pad: float) -> Box:
    """The box around the rows' (x, y), grown by `pad`."""
    left, right, bottom, top = math.inf, -math.inf, math.inf, -math.inf
    for row in range(len(points)):
        left, right = min(left, points[row, 0]), max(right, points[row, 0])
        bottom, top = min(bottom, points[row, 1]), max(top, points[row, 1])
    return left - pad, right + pad, bottom - pad, top + pad


@compiled
def list_in(solids: Array, box: Box, found: Indices) -> int:
    """Put the solids that may reach into a box at the start of `found`. Returns how many."""
    count = 0
    for i in range(len(solids)):
        if box_gap(solids, i, box[0], box[1], box[2], box[3]) < 0:
            found[count] = i
            count += 1
    return count


@entry
def gather(boxes: Array, others: Array, x: float, y: float, reach: float) -> Array:
    """As solids: the boxes that come within `reach` of (x, y) on both axes, then all `others`."""
    found, count = np.empty(len(boxes), np.int32), 0
    for i in range(len(boxes)):
        found[count] = i
        count += max(boxes[i, 0] - x, x - boxes[i, 1], boxes[i, 2] - y, y - boxes[i, 3]) <= reach
    solids = np.zeros((count + len(others), others.shape[1]))
    for row in range(count):
        for side in range(4):
            solids[row, side] = boxes[found[row], side]
    for row in range(len(others)):
        for column in range(others.shape[1]):
            solids[count + row, column] = others[row, column]
    return solids


@entry
def first_near(solids: Array, point: Array, distance: float) -> int:
    """The index of the first solid that is within `distance` of the point, or -1."""
    x, y = point[0], point[1]
    for i in range(len(solids)):
        is_close = box_gap(solids, i, x, x, y, y) < distance
        if is_close and point_separation(solids, i, x, y)[0] < distance:
            return i
    return -1


@compiled
def _enters(
    solids: Array, i: int, distance: float, ax: float, ay: float, bx: float, by: float
) -> bool:
    is_close = line_gap(solids, i, ax, ay, bx, by) < distance
    return bool(is_close and separation(solids, i, ax, ay, bx, by)[0] < distance)


@entry
def first_blockage(solids: Array, distance: float, points: Array) -> tuple[int, int, float, float]:
    """The first solid that a polyline comes too near, or -1; the leg; and where that begins."""
    found = np.empty(len(solids), np.int32)
    for first in range(0, len(points) - 1, _LEGS_A_PASS):
        count = list_in(
            solids, bounds_of(points[first : first + _LEGS_A_PASS + 1], distance), found
        )
        for leg in range(first, min(first + _LEGS_A_PASS, len(points) - 1)):
            ax, ay, bx, by = points[leg, 0], points[leg, 1], points[leg + 1, 0], points[leg + 1, 1]
            blocker = -1
            for i in found[:count]:
                if _enters(solids, i, distance, ax, ay, bx, by):
                    blocker, x, y = int(i), ax, ay
                    while abs(bx - x) + abs(by - y) > 1e-4:
                        mx, my = (x + bx) / 2, (y + by) / 2
                        if _enters(solids, i, distance, ax, ay, mx, my):
                            bx, by = mx, my
                        else:
                            x, y = mx, my
            if blocker >= 0:
                return blocker, leg, bx, by
    return -1, 0, 0.0, 0.0


def path_is_clear(solids: Array, distance: float, points: Array) -> bool:
    """Whether the polyline through two or more points keeps `distance` from the solids."""
    return bool(first_blockage(solids, distance, points)[0] < 0)


@light_entry
def can_reach(solids: Array, distance: float, start: Array, end: Array) -> bool:
    """Whether a straight flight keeps `distance` from each solid, or what it starts with."""
    ax, ay, bx, by = start[0], start[1], end[0], end[1]
    for i in range(len(solids)):
        if line_gap(solids, i, ax, ay, bx, by) < distance:
            now = point_separation(solids, i, ax, ay)[0]
            if now <= 0 or _enters(solids, i, min(distance, now) - 1e-7, ax, ay, bx, by):
                return False
    return True
