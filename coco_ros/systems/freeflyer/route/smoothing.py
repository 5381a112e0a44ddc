"""Pull a route taut, a comfortable way from corners and in the middle of narrow passages.

Each pass writes its route to its last argument, and returns the number of points.
"""

import math

import numpy as np

from coco_ros.systems.freeflyer.jit import compiled, entry
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.route.cells import Cells, is_settled, room_along, room_at

#: A leg is bent at its middle, and its halves at theirs, this many times over.
_BENDINGS = 3
BENT_POINTS = 2**_BENDINGS + 1
#: A turn whose cosine is less than this is split in two.
_SHARP = math.cos(math.radians(40))
#: The share of its room beyond the least that a leg may give up to be straighter.
_GIVE = 0.1


@compiled
def _centred(
    cells: Cells, x: float, y: float, ux: float, uy: float, step: float
) -> tuple[float, float]:
    """The roomiest point near (x, y) on the line along the unit vector u."""
    best, best_x, best_y = -math.inf, x, y
    for _ in range(16):
        room, nx, ny = room_at(cells, x, y)
        if room > best:
            best, best_x, best_y = room, x, y
        slope = nx * ux + ny * uy
        if room >= cells.wanted or abs(slope) < 0.05 or is_settled(cells, best, 2 * step):
            break
        stride = min(step, (cells.wanted - room) / abs(slope) + 1e-6)
        x, y = x + math.copysign(stride, slope) * ux, y + math.copysign(stride, slope) * uy
        step = 0.6 * min(step, 2 * stride)
    return best_x, best_y


@compiled
def bend(cells: Cells, points: Array, floor: float) -> float:
    """Fill BENT_POINTS between the first and the last, bent away from solids. Returns their room.

    It gives up, with too small a value, once a point is under `floor`.
    """
    stride = BENT_POINTS - 1
    while stride > 1:
        for first in range(0, BENT_POINTS - 1, stride):
            ax, ay = points[first, 0], points[first, 1]
            dx, dy = points[first + stride, 0] - ax, points[first + stride, 1] - ay
            length = max(math.hypot(dx, dy), 1e-12)
            step = min(length / 3, cells.wanted)
            x, y = _centred(cells, ax + dx / 2, ay + dy / 2, -dy / length, dx / length, step)
            points[first + stride // 2, 0], points[first + stride // 2, 1] = x, y
            if room_at(cells, x, y)[0] < floor:
                return -math.inf
        stride //= 2
    room = cells.wanted
    for leg in range(BENT_POINTS - 1):
        ax, ay, bx, by = points[leg, 0], points[leg, 1], points[leg + 1, 0], points[leg + 1, 1]
        room = min(room, room_along(cells, ax, ay, bx, by, floor))
    return room


@compiled
def _leg_room(cells: Cells, route: Array, first: int, last: int) -> float:
    ax, ay, bx, by = route[first, 0], route[first, 1], route[last, 0], route[last, 1]
    return float(room_along(cells, ax, ay, bx, by, cells.least))


@compiled
def _widen(cells: Cells, route: Array, wider: Array) -> int:
    """Bend each tight leg, where that gives it more room."""
    count = 0
    for leg in range(len(route) - 1):
        points = wider[count : count + BENT_POINTS]
        for axis in range(2):
            points[0, axis], points[-1, axis] = route[leg, axis], route[leg + 1, axis]
        room = _leg_room(cells, route, leg, leg + 1)
        is_tight = room < cells.wanted - 2 * _GIVE * (cells.wanted - cells.least)
        is_better = is_tight and bend(cells, points, cells.least) >= max(room - 1e-6, cells.least)
        count += BENT_POINTS - 1 if is_better else 1
    wider[count, 0], wider[count, 1] = route[-1, 0], route[-1, 1]
    return count + 1


@compiled
def _straighten(cells: Cells, route: Array, kept: Array) -> int:
    """Leave out each point that adds next to no room."""
    kept[0, 0], kept[0, 1] = route[0, 0], route[0, 1]
    count, start, room = 1, 0, _leg_room(cells, route, 0, 1)
    for point in range(1, len(route) - 1):
        following = _leg_room(cells, route, point, point + 1)
        room = min(room, following)
        floor = room - _GIVE * max(room - cells.least, 0.0)
        if room < cells.least or _leg_room(cells, route, start, point + 1) < floor:
            kept[count, 0], kept[count, 1] = route[point, 0], route[point, 1]
            count, start, room = count + 1, point, following
    kept[count, 0], kept[count, 1] = route[-1, 0], route[-1, 1]
    return count + 1


@compiled
def _cut(cells: Cells, corner: Array, back: float, on: float, floor: float, out: Array) -> None:
    """Cut off the middle of three points, as far as `floor` allows.

    The cut's ends go up to the shares `back` and `on` along its legs. A share of -1 stays at the
    leg's far end.
    """
    low, high = 0.0, 1.0
    for trial in range(8):
        share = (low + high) / 2 if trial < 7 else low
        for axis in range(2):
            x = corner[1, axis]
            out[0, axis] = x + (corner[0, axis] - x) * (1.0 if back < 0 else share * back)
            out[1, axis] = x + (corner[2, axis] - x) * (1.0 if on < 0 else share * on)
        if (
            trial < 7
            and room_along(cells, out[0, 0], out[0, 1], out[1, 0], out[1, 1], floor) < floor
        ):
            high = share
        else:
            low = share


@compiled
def _tighten(cells: Cells, route: Array, tighter: Array) -> int:
    """Slide each corner along its legs towards what it goes round, and split it if it is sharp."""
    count, cut = 1, tighter[-2:]
    tighter[0, 0], tighter[0, 1] = route[0, 0], route[0, 1]
    for point in range(1, len(route) - 1):
        corner = tighter[count - 1 : count + 2]
        for axis in range(2):
            corner[1, axis], corner[2, axis] = route[point, axis], route[point + 1, axis]
        before, after = _leg_room(cells, corner, 0, 1), _leg_room(cells, corner, 1, 2)
        _cut(cells, corner, -1.0, 1.0, max(before - 1e-6, cells.least), cut)
        corner[1, 0], corner[1, 1] = cut[1, 0], cut[1, 1]
        _cut(cells, corner, 1.0, -1.0, max(after - 1e-6, cells.least), cut)
        x, y = corner[1, 0], corner[1, 1] = cut[0, 0], cut[0, 1]
        ax, ay, bx, by = x - corner[0, 0], y - corner[0, 1], corner[2, 0] - x, corner[2, 1] - y
        first, second = math.hypot(ax, ay), math.hypot(bx, by)
        count += 1
        if ax * bx + ay * by < _SHARP * first * second:
            reach, floor = 0.9 * min(first, second), max(before, after, cells.least)
            _cut(cells, corner, reach / first, reach / second, floor, cut)
            if math.hypot(cut[1, 0] - cut[0, 0], cut[1, 1] - cut[0, 1]) > cells.smallest / 4:
                for axis in range(2):
                    corner[1, axis], corner[2, axis] = cut[0, axis], cut[1, axis]
                count += 1
    tighter[count, 0], tighter[count, 1] = route[-1, 0], route[-1, 1]
    return count + 1


@entry
def smooth(cells: Cells, route: Array) -> Array:
    """A better route between the same ends. Each leg must be clear, or clear once it is bent."""
    size = 2 * BENT_POINTS * len(route)
    first, second = np.empty((size, 2)), np.empty((size, 2))
    wide = first[: _widen(cells, route, first)]
    straight = second[: _straighten(cells, wide, second)]
    tight = first[: _tighten(cells, straight, first)]
    return second[: _straighten(cells, tight, second)]
