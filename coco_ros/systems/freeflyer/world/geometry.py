"""Compiled tests of points, lines and plans against boxes.

A `solid` is an obstacle as given; a `zone` is a solid grown by the distance that the robot's
centre must keep. Zones are open sets: touching one is allowed.
"""

import numpy as np
from numba import njit

from coco_ros.systems.freeflyer.obstacles import MAX_COORDINATE, Array

#: Stands for infinity, in metres.
FAR = 10 * MAX_COORDINATE
#: A plan's step is tested in this many pieces.
_PIECES = 4
#: This many legs of a polyline share one pass over the solids.
_LEGS_A_PASS = 8


def with_walls(boxes: Array, workspace: Array | None) -> Array:
    """The solids of a scene: its boxes, then four that fill the plane outside the workspace."""
    if workspace is None:
        return boxes
    walls = np.tile([-FAR, FAR, -FAR, FAR], (4, 1))
    walls[range(4), (1, 0, 3, 2)] = workspace
    return np.vstack([boxes, walls])


def grown(solids: Array, distance: float) -> Array:
    """The zones `distance` around the solids."""
    return solids + distance * np.array([-1.0, 1.0, -1.0, 1.0])


@njit(cache=True, inline="always")
def gap(box: Array, left: float, right: float, bottom: float, top: float) -> float:
    """The larger of the distances in x and in y between two boxes; negative if they overlap."""
    return max(box[0] - right, left - box[1], box[2] - top, bottom - box[3])


@njit(cache=True)
def first_near(solids: Array, point: Array, distance: float) -> int:
    """The index of the first solid whose zone holds the point, or -1."""
    for index in range(len(solids)):
        if gap(solids[index], point[0], point[0], point[1], point[1]) < distance:
            return index
    return -1


@njit(cache=True, inline="always")
def line_enters(box: Array, grow: float, ax: float, ay: float, bx: float, by: float) -> bool:
    """Whether the segment from a to b enters the box, grown by `grow`."""
    left, right, bottom, top = min(ax, bx), max(ax, bx), min(ay, by), max(ay, by)
    if gap(box, left, right, bottom, top) >= grow:
        return False
    # The segment's normal is the only other axis that can separate the two. Clipping the box
    # first keeps the far corners of a wall out of the arithmetic.
    left, right = max(box[0] - grow, left - 1) - ax, min(box[1] + grow, right + 1) - ax
    bottom, top = max(box[2] - grow, bottom - 1) - ay, min(box[3] + grow, top + 1) - ay
    dx, dy = bx - ax, by - ay
    offset = abs(dx * (bottom + top) - dy * (left + right))
    return offset <= abs(dx) * (top - bottom) + abs(dy) * (right - left)


@njit(cache=True)
def path_is_clear(solids: Array, distance: float, points: Array) -> bool:
    """Whether the polyline through `points` stays out of the zones `distance` around the solids."""
    for end in range(len(points)):
        start = max(end - 1, 0)
        ax, ay, bx, by = points[start, 0], points[start, 1], points[end, 0], points[end, 1]
        for index in range(len(solids)):
            if line_enters(solids[index], distance, ax, ay, bx, by):
                return False
    return True


@njit(cache=True)
def first_blockage(solids: Array, distance: float, points: Array) -> tuple[int, int, float, float]:
    """The first solid whose zone a polyline enters, or -1; the leg; and the point just inside."""
    for first in range(0, len(points) - 1, _LEGS_A_PASS):
        box = bounds_of(points[first : first + _LEGS_A_PASS + 1], 0.0)
        near = [
            i
            for i in range(len(solids))
            if gap(solids[i], box[0], box[1], box[2], box[3]) < distance
        ]
        for leg in range(first, min(first + _LEGS_A_PASS, len(points) - 1)):
            ax, ay, bx, by = points[leg, 0], points[leg, 1], points[leg + 1, 0], points[leg + 1, 1]
            blocker = -1
            for index in near:
                if line_enters(solids[index], distance, ax, ay, bx, by):
                    blocker, x, y = index, ax, ay
                    while abs(bx - x) + abs(by - y) > 1e-4:
                        mx, my = (x + bx) / 2, (y + by) / 2
                        if line_enters(solids[index], distance, ax, ay, mx, my):
                            bx, by = mx, my
                        else:
                            x, y = mx, my
            if blocker >= 0:
                return blocker, leg, bx, by
    return -1, 0, 0.0, 0.0


@njit(cache=True)
def bounds_of(points: Array, pad: float) -> Array:
    """The box around the rows' (x, y), grown by `pad`."""
    box = np.empty(4)
    for axis in range(2):
        low = high = points[0, axis]
        for row in range(1, len(points)):
            low, high = min(low, points[row, axis]), max(high, points[row, axis])
        box[2 * axis], box[2 * axis + 1] = low - pad, high + pad
    return box


@njit(cache=True)
def zones_in(solids: Array, distance: float, window: Array, robot: Array) -> Array:
    """Every zone that reaches into `window`, cut back where it holds `robot`, a small box.

    A cut lets the robot leave, and never lets it come closer to the solid than it already is.
    Beside a corner that takes two boxes. A solid that itself holds the robot is not cut.
    """
    near = [
        index
        for index in range(len(solids))
        if gap(solids[index], window[0], window[1], window[2], window[3]) < distance
    ]
    zones, count = np.empty((2 * len(near), 4)), 0
    for index in near:
        solid, first = solids[index], count
        crowded = gap(solid, robot[0], robot[1], robot[2], robot[3]) < distance
        for face in range(4):
            # The robot's low side faces a solid's high side, and the other way round.
            edge = robot[face ^ 1]
            if crowded and (edge > solid[face] if face % 2 else edge < solid[face]):
                _grow(solid, distance, zones[count])
                zones[count, face] = edge
                count += 1
        if count == first:
            _grow(solid, distance, zones[count])
            count += 1
    return zones[:count]


@njit(cache=True)
def _grow(solid: Array, distance: float, zone: Array) -> None:
    for face in range(4):
        zone[face] = solid[face] + (distance if face % 2 else -distance)


@njit(cache=True)
def can_reach(solids: Array, distance: float, start: Array, end: Array) -> bool:
    """Whether a robot at `start`, which may be inside a zone, can fly straight to `end`."""
    line = np.array(((start[0], start[1]), (end[0], end[1])))
    zones = zones_in(solids, distance, bounds_of(line, 0.0), bounds_of(line[:1], 0.0))
    return path_is_clear(zones, -1e-7, line)


@njit(cache=True)
def curve_is_clear(
    zones: Array, times: Array, states: Array, accelerations: Array, tolerance: float
) -> bool:
    """Whether a plan's whole curve stays out of the zones, to within `tolerance` metres."""
    piece = np.empty(4)
    for knot in range(len(times)):
        span = (times[min(knot + 1, len(times) - 1)] - times[knot]) / _PIECES
        for part in range(_PIECES):
            since = part * span
            for axis in range(2):
                # A parabola lies inside the hull of its ends and of where their tangents meet.
                push, speed = accelerations[knot, axis], states[knot, 2 + axis]
                start = states[knot, axis] + (speed + push * since / 2) * since
                middle = start + (speed + push * since) * span / 2
                end = middle + (speed + push * (since + span)) * span / 2
                piece[2 * axis] = min(start, middle, end)
                piece[2 * axis + 1] = max(start, middle, end)
            for index in range(len(zones)):
                if not gap(zones[index], piece[0], piece[1], piece[2], piece[3]) >= -tolerance:
                    return False
    return True
