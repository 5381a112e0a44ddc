"""A quadtree over the plane that grows only where a search looks, and serves it as an index.

Each cell lists the solids that come within `wanted` of it. It is a leaf once it is all roomy, all
blocked, beside one flat face alone, or small. A leaf stands for its roomiest point.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.systems.freeflyer.jit import compiled, entry
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.world.geometry import Indices
from coco_ros.systems.freeflyer.world.solids import (
    FAR,
    box_gap,
    line_gap,
    point_separation,
    separation,
)

#: Columns of `places`: the centre, half the side, the leaf's point and its distance to solids.
X, Y, HALF, POINT_X, POINT_Y, ROOM = range(6)
#: Columns of `links`. A kind above 0 is the first of the cell's four children.
KIND, _FIRST, _COUNT = range(3)
UNSPLIT, ROOMY, BLOCKED, PARTLY_FREE = 0, -1, -2, -3
#: Entries of `tally`.
CELLS, LISTED, WORK = range(3)
#: A query tests a list this short rather than look further down.
_SHORT_LIST = 4


class Cells(NamedTuple):
    """A route must keep `least` metres from the solids, and gains nothing beyond `wanted`."""

    solids: Array
    places: Array
    links: Indices
    lists: Indices
    tally: NDArray[np.int64]
    stack: Indices
    least: float
    wanted: float
    smallest: float


def plant(solids: Array, ends: Array, least: float, wanted: float, smallest: float) -> Cells:
    """The root, around the ends and all that is finite. No leaf's side is under `smallest`."""
    left, right, bottom, top = _extent(solids, ends)
    span = max(right - left, top - bottom) + 4 * (wanted + smallest)
    half = smallest / 2 * 2 ** math.ceil(math.log2(span / smallest))
    places, links = np.empty((4096, 6)), np.empty((4096, 3), np.int32)
    places[0, :3] = (left + right) / 2, (bottom + top) / 2, half
    links[0] = UNSPLIT, 0, len(solids)
    lists = np.empty(8 * len(solids) + 16384, np.int32)
    lists[: len(solids)] = np.arange(len(solids))
    tally, stack = np.array([1, len(solids), 0]), np.empty(256, np.int32)
    return Cells(solids, places, links, lists, tally, stack, least, wanted, smallest)


def enlarged(array: NDArray[np.generic], length: int) -> NDArray[np.generic]:
    """The array with room for `length` rows."""
    larger = np.empty((length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@entry
def _extent(solids: Array, ends: Array) -> tuple[float, float, float, float]:
    left, right = min(ends[0, 0], ends[1, 0]), max(ends[0, 0], ends[1, 0])
    bottom, top = min(ends[0, 1], ends[1, 1]), max(ends[0, 1], ends[1, 1])
    for i in range(len(solids)):
        radius = max(solids[i, 4], 0.0)
        for side in range(2):
            x, y = solids[i, side], solids[i, 2 + side]
            if abs(x) < FAR / 2:
                left, right = min(left, x - radius), max(right, x + radius)
            if abs(y) < FAR / 2:
                bottom, top = min(bottom, y - radius), max(top, y + radius)
    return left, right, bottom, top


@compiled
def _nearest(cells: Cells, cell: int, x: float, y: float) -> tuple[float, float, float]:
    """The room at a point of a cell, up to `wanted`, and the way to more."""
    solids, lists, first = cells.solids, cells.lists, cells.links[cell, _FIRST]
    room, way_x, way_y = cells.wanted, 0.0, 0.0
    for listed in range(first, first + cells.links[cell, _COUNT]):
        if box_gap(solids, lists[listed], x, x, y, y) < room:
            distance, nx, ny = point_separation(solids, lists[listed], x, y)
            if distance < room:
                room, way_x, way_y = distance, nx, ny
    cells.tally[WORK] += 2 + cells.links[cell, _COUNT]
    return room, way_x, way_y


@compiled
def room_at(cells: Cells, x: float, y: float) -> tuple[float, float, float]:
    """The distance from a point to the solids, up to `wanted`, and the way to more."""
    cell, places, links = 0, cells.places, cells.links
    while links[cell, KIND] > 0 and links[cell, _COUNT] > _SHORT_LIST:
        cell = links[cell, KIND] + (x >= places[cell, X]) + 2 * (y >= places[cell, Y])
    return _nearest(cells, cell, x, y)


@compiled
def room_along(cells: Cells, ax: float, ay: float, bx: float, by: float, floor: float) -> float:
    """The same for a segment. Once it is known to be under `floor`, any such value will do."""
    solids, places, links, lists, stack = (
        cells.solids,
        cells.places,
        cells.links,
        cells.lists,
        cells.stack,
    )
    left, right, bottom, top = min(ax, bx), max(ax, bx), min(ay, by), max(ay, by)
    dx, dy, room, depth, work = bx - ax, by - ay, cells.wanted, 1, 0
    stack[0] = 0
    while depth and room >= floor:
        depth -= 1
        cell = stack[depth]
        if links[cell, KIND] > 0 and links[cell, _COUNT] > _SHORT_LIST:
            for child in range(links[cell, KIND], links[cell, KIND] + 4):
                x, y, half = places[child, X], places[child, Y], places[child, HALF] + 1e-7
                is_beside = max(left - x, x - right, bottom - y, y - top) > half
                is_off_line = abs(dx * (y - ay) - dy * (x - ax)) > half * (abs(dx) + abs(dy))
                if links[child, _COUNT] and not (is_beside or is_off_line):
                    stack[depth] = child
                    depth += 1
            work += 3
            continue
        if links[cell, KIND] == BLOCKED:
            room = min(room, places[cell, ROOM])
        for listed in range(links[cell, _FIRST], links[cell, _FIRST] + links[cell, _COUNT]):
            work += 1
            if line_gap(solids, lists[listed], ax, ay, bx, by) < room:
                room = min(room, separation(solids, lists[listed], ax, ay, bx, by)[0])
                work += 10
    cells.tally[WORK] += work
    return room


@compiled
def _is_flat(cells: Cells, cell: int) -> bool:
    """Whether one face of one solid is nearest everywhere, so that what is free is convex."""
    x, y, half = cells.places[cell, X], cells.places[cell, Y], cells.places[cell, HALF]
    solid = cells.lists[cells.links[cell, _FIRST]]
    _, nx, ny = point_separation(cells.solids, solid, x, y)
    for corner in range(4):
        at_x, at_y = x + half * (2 * (corner & 1) - 1), y + half * ((corner & 2) - 1)
        _, mx, my = point_separation(cells.solids, solid, at_x, at_y)
        if abs(mx - nx) + abs(my - ny) > 1e-9:
            return False
    return True


@compiled
def may_hold_a_neck(cells: Cells, cell: int) -> bool:
    """Whether a leaf is near enough to two solids to lie in a passage between them."""
    return bool(cells.links[cell, _COUNT] > 1)


@compiled
def is_settled(cells: Cells, room: float, step: float) -> bool:
    """Whether steps this short are small beside what a point has to spare, or lacks."""
    return 4 * step < abs(room - cells.least)


@compiled
def _choose_point(cells: Cells, cell: int) -> None:
    """Climb from the centre with ever shorter steps, which settle on the middle of a passage."""
    place = cells.places[cell]
    x, y, half = place[X], place[Y], place[HALF]
    place[ROOM], step = -math.inf, 1.5 * half
    for _ in range(16):
        room, nx, ny = _nearest(cells, cell, x, y)
        if room > place[ROOM]:
            place[POINT_X], place[POINT_Y], place[ROOM] = x, y, room
        if room >= cells.wanted or is_settled(cells, place[ROOM], step):
            break
        stride = min(step, cells.wanted - room + 1e-6)
        x = min(max(x + stride * nx, place[X] - half), place[X] + half)
        y = min(max(y + stride * ny, place[Y] - half), place[Y] + half)
        step = 0.6 * min(step, 2 * stride)


@compiled
def _fill(cells: Cells, cell: int, parent: int) -> None:
    solids, places, links, lists = cells.solids, cells.places, cells.links, cells.lists
    x, y, half = places[cell, X], places[cell, Y], places[cell, HALF]
    first, count, reach, most = cells.tally[LISTED], 0, half * math.sqrt(2), math.inf
    for listed in range(links[parent, _FIRST], links[parent, _FIRST] + links[parent, _COUNT]):
        solid = lists[listed]
        if box_gap(solids, solid, x - half, x + half, y - half, y + half) < cells.wanted:
            distance = point_separation(solids, solid, x, y)[0]
            if distance - reach < cells.wanted:
                lists[first + count], most = solid, min(most, distance + reach)
                count += 1
    cells.tally[LISTED] += count
    cells.tally[WORK] += 5 + links[parent, _COUNT] + count
    links[cell, KIND], links[cell, _FIRST], links[cell, _COUNT] = UNSPLIT, first, count
    places[cell, POINT_X], places[cell, POINT_Y] = x, y
    places[cell, ROOM] = min(most, cells.wanted)
    if count == 0 or most < cells.least:
        links[cell, KIND] = BLOCKED if count else ROOMY
    elif half < 0.75 * cells.smallest or (count == 1 and _is_flat(cells, cell)):
        links[cell, KIND] = PARTLY_FREE
        places[cell, ROOM] = math.nan


@compiled
def leaf_at(cells: Cells, x: float, y: float) -> int:
    """The leaf that holds a point, with its own point chosen; -1 if the arrays are too short."""
    cell, places, links, tally = 0, cells.places, cells.links, cells.tally
    while links[cell, KIND] >= 0:
        if links[cell, KIND] == UNSPLIT:
            first, half = tally[CELLS], places[cell, HALF] / 2
            if first + 4 > len(links) or tally[LISTED] + 4 * links[cell, _COUNT] > len(cells.lists):
                return -1
            for child in range(4):
                places[first + child, X] = places[cell, X] + half * (2 * (child & 1) - 1)
                places[first + child, Y] = places[cell, Y] + half * ((child & 2) - 1)
                places[first + child, HALF] = half
                _fill(cells, first + child, cell)
            links[cell, KIND], tally[CELLS] = first, first + 4
        cell = links[cell, KIND] + (x >= places[cell, X]) + 2 * (y >= places[cell, Y])
    if math.isnan(places[cell, ROOM]):
        _choose_point(cells, cell)
    tally[WORK] += 5
    return cell
