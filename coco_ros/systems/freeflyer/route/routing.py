"""A short route for a disc: any-angle A* over the leaves of a quadtree, in slices of bounded work.

The work follows the surroundings that the search looks at, and not the size of the map.
"""

import math
from collections.abc import Generator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.jit import compiled, entry, inlined
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.route.cells import (
    CELLS,
    HALF,
    KIND,
    LISTED,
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
    plant,
    room_along,
    room_at,
)
from coco_ros.systems.freeflyer.route.smoothing import BENT_POINTS, bend, smooth
from coco_ros.systems.freeflyer.world.geometry import Indices, path_is_clear

#: Solids tested, or the like, between two pauses.
_WORK_A_SLICE = 10_000
#: After this many slices the other end gets as many, so that a pocket at either is soon known.
_BRIEF_SLICES = 24
_POINTS_A_SLICE = 24
MOST_CELLS = 1 << 21
#: The smallest cell, as a share of the distance to keep; and the finest that is tried first (m).
_CELL, _FIRST_CELL = 0.75, 0.08
#: A long search is this much more drawn to its end than the shortest route would have it.
_HASTE = 1.15
#: A metre with no room to spare counts as this many more.
_TIGHTNESS = 25.0
_FOUND, _FAILED, _PAUSED, _FULL = range(4)
_LENGTH, _KEY = range(2)
_PARENT, _PLACE = range(2)
_OUTSIDE = -1


class _Search(NamedTuple):
    """The root is never a leaf, so its row stands for the end that is searched for."""

    ends: Array
    #: For each cell: the cost of the best way to it, and its place in the order of expansion.
    costs: Array
    #: For each cell: where that way last bends, and the cell's place in the heap.
    trail: Indices
    #: The cells to expand, from entry 1 on; entry 0 is their count.
    heap: Indices
    haste: float


def find_route(
    solids: Array, distance: float, start: Array, goal: Array, comfort: float
) -> Generator[None, None, Array | None]:
    """A polyline that keeps `distance` from the solids, or None. Pauses between slices of work.

    An end that is too near a solid moves away from it. The route keeps up to `comfort` more where
    there is room, and avoids tight passages unless the way round is much longer.
    """
    ends = np.array([start, goal])
    if path_is_clear(solids, distance + comfort / 2, ends):
        return ends
    smallest = max(_CELL * distance, min(_FIRST_CELL, math.dist(start, goal) / 8))
    while True:
        limits = (distance, distance + comfort, smallest)
        forth, back = (_search(solids, ends[::order].copy(), *limits) for order in (1, -1))
        for search, slices in (
            (back, range(_BRIEF_SLICES)),
            (forth, range(_BRIEF_SLICES)),
            (back, count()),
        ):
            try:
                for _ in slices:
                    yield next(search)
            except StopIteration as finished:
                if finished.value is not None:
                    return np.ascontiguousarray(finished.value[:: 1 if search is forth else -1])
                break
        if smallest <= _CELL * distance:
            return None
        smallest = max(smallest / 4, _CELL * distance)


def _search(
    solids: Array, ends: Array, least: float, wanted: float, smallest: float
) -> Generator[None, None, Array | None]:
    cells = plant(solids, ends, least, wanted, smallest)
    if not _free(cells, ends):
        return None
    haste = 1.0 if math.dist(*ends) < 80 * smallest else _HASTE
    search = _Search(
        ends, np.empty((0, 2)), np.empty((0, 2), np.int32), np.zeros(1, np.int32), haste
    )
    while (outcome := _advance(cells, search := _fitted(search, len(cells.links)))) != _FOUND:
        if outcome == _FAILED or cells.tally[CELLS] + 4 > MOST_CELLS:
            return None
        if outcome == _FULL:
            cells = _with_room(cells)
        yield
    points, cell = [ends[1]], search.trail[0, _PARENT]
    while cell != _OUTSIDE:
        points.append(cells.places[cell, POINT_X : POINT_Y + 1])
        cell = search.trail[cell, _PARENT]
    return (yield from _smoothed(cells, np.array([ends[0], *points[::-1]])))


def _with_room(cells: Cells) -> Cells:
    grown: dict[str, Any] = {}
    if cells.tally[CELLS] + 4 > len(cells.links):
        grown = {
            name: enlarged(getattr(cells, name), 2 * len(cells.links))
            for name in ("places", "links")
        }
    else:
        grown = {"lists": enlarged(cells.lists, 2 * cells.tally[LISTED] + 4 * len(cells.solids))}
    return cells._replace(**grown)


def _fitted(search: _Search, size: int) -> _Search:
    known = len(search.costs)
    if known == size:
        return search
    costs, trail = enlarged(search.costs, size), enlarged(search.trail, size)
    costs[known:], trail[known:] = math.inf, 0
    return _Search(search.ends, costs, trail, enlarged(search.heap, size + 1), search.haste)  # type: ignore[arg-type]


def _smoothed(cells: Cells, route: Array) -> Generator[None, None, Array]:
    """Each piece starts a few points before the last one's end, which could not move."""
    done, first = route[:1], 1
    while first < len(route):
        piece = np.vstack([done[-3:], route[first : first + _POINTS_A_SLICE]])
        done, first = (
            np.vstack([done[:-3], smooth(cells, smooth(cells, piece))]),
            first + _POINTS_A_SLICE,
        )
        if first < len(route):
            yield
    return done


@entry
def _free(cells: Cells, ends: Array) -> bool:
    """Move each end until it keeps the least distance. False if one cannot."""
    for end in range(2):
        for attempt in range(24):
            room, nx, ny = room_at(cells, ends[end, 0], ends[end, 1])
            if room >= cells.least:
                break
            if room <= 0 or attempt == 23:
                return False
            stride = 1.1 * (cells.least - room) + 1e-5
            ends[end, 0] += stride * nx
            ends[end, 1] += stride * ny
    return True


@compiled
def _sift(search: _Search, cell: int, place: int) -> None:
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
def _point(cells: Cells, search: _Search, cell: int) -> tuple[float, float, float]:
    """Where a cell's point is, and the cost of the way there."""
    if cell == _OUTSIDE:
        return search.ends[0, 0], search.ends[0, 1], 0.0
    if cell == 0:
        return search.ends[1, 0], search.ends[1, 1], search.costs[0, _LENGTH]
    return cells.places[cell, POINT_X], cells.places[cell, POINT_Y], search.costs[cell, _LENGTH]


@compiled
def _offer(cells: Cells, search: _Search, source: int, cell: int, bent: Array) -> None:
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
def _skip_a_bend(cells: Cells, search: _Search, cell: int) -> None:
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
def _expand(cells: Cells, search: _Search, source: int, cell: int, bent: Array) -> bool:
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
def _advance(cells: Cells, search: _Search) -> int:
    """Expand cells for one slice of work."""
    heap, ends, bent = search.heap, search.ends, np.empty((BENT_POINTS, 2))
    cells.tally[WORK] = 0
    if heap[0] == 0:
        home = leaf_at(cells, ends[0, 0], ends[0, 1])
        if home < 0 or not _expand(cells, search, _OUTSIDE, home, bent):
            for place in range(1, heap[0] + 1):
                search.costs[heap[place], _LENGTH], search.trail[heap[place], _PLACE] = math.inf, 0
            heap[0] = 0
            return _FULL
        _offer(cells, search, _OUTSIDE, home, bent)
    while heap[0] and cells.tally[WORK] < _WORK_A_SLICE:
        cell = heap[1]
        _skip_a_bend(cells, search, cell)
        if cell == 0:
            return _FOUND
        if not _expand(cells, search, cell, cell, bent):
            return _FULL
        x, y = cells.places[cell, X] - ends[1, 0], cells.places[cell, Y] - ends[1, 1]
        if max(abs(x), abs(y)) <= cells.places[cell, HALF] + cells.smallest:
            _offer(cells, search, cell, 0, bent)
        place, last = search.trail[cell, _PLACE], heap[heap[0]]
        search.trail[cell, _PLACE], heap[0] = 0, heap[0] - 1
        if last != cell:
            _sift(search, last, place)
    return _PAUSED if heap[0] else _FAILED
