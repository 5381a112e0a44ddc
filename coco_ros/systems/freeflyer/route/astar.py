"""Any-angle A* over the leaves of a quadtree, one slice of bounded work at a time."""

import math
from typing import NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.jit import compiled, entry, inlined
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.route.cells import (
    HALF,
    KIND,
    POINT_X,
    POINT_Y,
    ROOM,
    ROOMY,
    WORK,
    Cells,
    X,
    Y,
    enlarged,
    leaf_at,
    may_hold_a_neck,
    room_along,
)
from coco_ros.systems.freeflyer.route.smoothing import BENT_POINTS, bend
from coco_ros.systems.freeflyer.world.geometry import Indices

#: Solids tested, or the like, between two pauses.
_WORK_A_SLICE = 10_000
#: A metre with no room to spare counts as this many more.
_TIGHTNESS = 25.0
FOUND, FAILED, PAUSED, FULL = range(4)
_LENGTH, _KEY = range(2)
_PARENT, _PLACE = range(2)
_OUTSIDE = -1


class Search(NamedTuple):
    """The root is never a leaf, so its row stands for the end that is searched for."""

    ends: Array
    #: For each cell: the cost of the best way to it, and its place in the order of expansion.
    costs: Array
    #: For each cell: where that way last bends, and the cell's place in the heap.
    trail: Indices
    #: The cells to expand, from entry 1 on; entry 0 is their count.
    heap: Indices
    haste: float


def new_search(ends: Array, haste: float) -> Search:
    """A search that has not begun. It must be `fitted` to the cells before each `advance`."""
    return Search(ends, np.empty((0, 2)), np.empty((0, 2), np.int32), np.zeros(1, np.int32), haste)


def fitted(search: Search, size: int) -> Search:
    known = len(search.costs)
    if known == size:
        return search
    costs, trail = enlarged(search.costs, size), enlarged(search.trail, size)
    costs[known:], trail[known:] = math.inf, 0
    return Search(search.ends, costs, trail, enlarged(search.heap, size + 1), search.haste)  # type: ignore[arg-type]


def way_found(cells: Cells, search: Search) -> Array:
    """The points from end to end, once `advance` has returned FOUND."""
    points, cell = [search.ends[1]], search.trail[0, _PARENT]
    while cell != _OUTSIDE:
        points.append(cells.places[cell, POINT_X : POINT_Y + 1])
        cell = search.trail[cell, _PARENT]
    return np.array([search.ends[0], *points[::-1]])


@compiled
def _sift(search: Search, cell: int, place: int) -> None:
    """Put a cell into the heap, up or down from `place`."""
    heap, costs, trail, key = search.heap, search.costs, search.trail, search.costs[cell, _KEY]
    while True:
        other = 2 * place
        if other < heap[0] and costs[heap[other + 1], _KEY] < costs[heap[other], _KEY]:
            other += 1
        if place > 1 and costs[heap[place // 2], _KEY] > key:
            other = place // 2
        elif other > heap[0] or costs[heap[other], _KEY] >= key:
            break
        heap[place], trail[heap[other], _PLACE] = heap[other], place
        place = other
    heap[place], trail[cell, _PLACE] = cell, place


@inlined
def _point(cells: Cells, search: Search, cell: int) -> tuple[float, float, float]:
    """Where a cell's point is, and the cost of the way there."""
    if cell == _OUTSIDE:
        return search.ends[0, 0], search.ends[0, 1], 0.0
    if cell == 0:
        return search.ends[1, 0], search.ends[1, 1], search.costs[0, _LENGTH]
    return cells.places[cell, POINT_X], cells.places[cell, POINT_Y], search.costs[cell, _LENGTH]


@compiled
def _offer(cells: Cells, search: Search, source: int, cell: int, bent: Array) -> None:
    """Record the way from `source` to `cell`, if it is open and the best so far."""
    ax, ay, cost = _point(cells, search, source)
    bx, by, known = _point(cells, search, cell)
    length, known = math.hypot(bx - ax, by - ay), known - 0.02 * cells.smallest
    is_closed = cell != 0 and search.trail[cell, _PLACE] == 0 and known < math.inf
    if is_closed and (search.haste > 1 or cost + length >= known - cells.smallest):
        return
    if cost + length >= known or (cell and cells.places[cell, ROOM] < cells.least):
        return
    room, comfort = cells.wanted, cells.wanted - cells.least
    if (
        min(source, cell) <= 0
        or cells.links[source, KIND] != ROOMY
        or cells.links[cell, KIND] != ROOMY
    ):
        room = room_along(cells, ax, ay, bx, by, cells.least)
    if room < cells.least + comfort / 4:
        bent[0, 0], bent[0, 1], bent[-1, 0], bent[-1, 1] = ax, ay, bx, by
        room = max(room, bend(cells, bent, cells.least))
        if room < cells.least:
            return
    # The ends are where they are, so their lack of room is no reason for a detour.
    tightness = max(1 - 2 * (room - cells.least) / comfort, 0.0) ** 3 * (min(source, cell) > 0)
    cost += length + _TIGHTNESS * tightness * min(length, 2 * cells.smallest)
    if cost >= known:
        return
    x, y = search.ends[1, 0] - bx, search.ends[1, 1] - by
    # A large cell's point may lie well off the best way through it.
    key = cost + search.haste * math.hypot(x, y) - (cells.places[cell, HALF] if cell else 0.0)
    search.costs[cell, _LENGTH], search.costs[cell, _KEY] = cost, key
    search.trail[cell, _PARENT] = source
    if search.trail[cell, _PLACE] == 0:
        search.heap[0] += 1
        search.trail[cell, _PLACE] = search.heap[0]
    _sift(search, cell, search.trail[cell, _PLACE])


@compiled
def _skip_a_bend(cells: Cells, search: Search, cell: int) -> None:
    """Come straight from the bend before last, if that is in plain sight."""
    parent = search.trail[cell, _PARENT]
    if parent != _OUTSIDE:
        earlier = search.trail[parent, _PARENT]
        ax, ay, cost = _point(cells, search, earlier)
        bx, by, _ = _point(cells, search, cell)
        floor = (cells.least + cells.wanted) / 2
        if room_along(cells, ax, ay, bx, by, floor) >= floor:
            search.costs[cell, _LENGTH] = cost + math.hypot(bx - ax, by - ay)
            search.trail[cell, _PARENT] = earlier


@compiled
def _expand(cells: Cells, search: Search, source: int, cell: int, bent: Array) -> bool:
    """Offer the way from `source` to each leaf that touches `cell`. False if out of room."""
    places, nudge = cells.places, cells.smallest / 8
    half = places[cell, HALF]
    for side in range(4):
        across, along = side >> 1, 1 - (side >> 1)
        edge = places[cell, across] + (half + nudge) * (2 * (side & 1) - 1)
        position = places[cell, along] - half + nudge
        while (
            abs(edge - places[0, across]) < places[0, HALF]
            and position < places[cell, along] + half
        ):
            other = leaf_at(cells, position, edge) if across else leaf_at(cells, edge, position)
            if other < 0:
                return False
            _offer(cells, search, source, other, bent)
            position = places[other, along] + places[other, HALF] + nudge
    # A neck at a corner leaves the cells on either side only slivers, with their points elsewhere.
    for corner in range(4 if may_hold_a_neck(cells, cell) else 0):
        x = places[cell, X] + (half + nudge) * (2 * (corner & 1) - 1)
        y = places[cell, Y] + (half + nudge) * ((corner & 2) - 1)
        if max(abs(x - places[0, X]), abs(y - places[0, Y])) < places[0, HALF]:
            other = leaf_at(cells, x, y)
            if other < 0:
                return False
            _offer(cells, search, source, other, bent)
    return True


@entry
def advance(cells: Cells, search: Search) -> int:
    """Expand cells for one slice of work."""
    heap, ends, bent = search.heap, search.ends, np.empty((BENT_POINTS, 2))
    cells.tally[WORK] = 0
    if heap[0] == 0:
        home = leaf_at(cells, ends[0, 0], ends[0, 1])
        if home < 0 or not _expand(cells, search, _OUTSIDE, home, bent):
            for place in range(1, heap[0] + 1):
                search.costs[heap[place], _LENGTH], search.trail[heap[place], _PLACE] = math.inf, 0
            heap[0] = 0
            return FULL
        _offer(cells, search, _OUTSIDE, home, bent)
    while heap[0] and cells.tally[WORK] < _WORK_A_SLICE:
        cell = heap[1]
        _skip_a_bend(cells, search, cell)
        if cell == 0:
            return FOUND
        if not _expand(cells, search, cell, cell, bent):
            return FULL
        x, y = cells.places[cell, X] - ends[1, 0], cells.places[cell, Y] - ends[1, 1]
        if max(abs(x), abs(y)) <= cells.places[cell, HALF] + cells.smallest:
            _offer(cells, search, cell, 0, bent)
        place, last = search.trail[cell, _PLACE], heap[heap[0]]
        search.trail[cell, _PLACE], heap[0] = 0, heap[0] - 1
        if last != cell:
            _sift(search, last, place)
    return PAUSED if heap[0] else FAILED
