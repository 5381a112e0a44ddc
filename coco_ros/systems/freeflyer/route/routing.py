"""A short route for a disc: searched from either end, on finer cells if need be, and smoothed.

The work comes in bounded slices. It follows the surroundings that the search looks at, and not the
size of the map.
"""

import math
from collections.abc import Generator
from itertools import count
from typing import Any

import numpy as np

from coco_ros.systems.freeflyer.jit import entry
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.route.astar import (
    FAILED,
    FOUND,
    FULL,
    advance,
    fitted,
    new_search,
    way_found,
)
from coco_ros.systems.freeflyer.route.cells import (
    CELLS,
    LISTED,
    Cells,
    enlarged,
    plant,
    room_at,
)
from coco_ros.systems.freeflyer.route.smoothing import smooth
from coco_ros.systems.freeflyer.world.geometry import path_is_clear

#: After this many slices the other end gets as many, so that a pocket at either is soon known.
_BRIEF_SLICES = 24
_POINTS_A_SLICE = 24
MOST_CELLS = 1 << 21
#: The smallest cell, as a share of the distance to keep; and the finest that is tried first (m).
_CELL, _FIRST_CELL = 0.75, 0.08
#: A long search is this much more drawn to its end than the shortest route would have it.
_HASTE = 1.15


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
    search = new_search(ends, haste)
    while (outcome := advance(cells, search := fitted(search, len(cells.links)))) != FOUND:
        if outcome == FAILED or cells.tally[CELLS] + 4 > MOST_CELLS:
            return None
        if outcome == FULL:
            cells = _with_room(cells)
        yield
    return (yield from _smoothed(cells, way_found(cells, search)))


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
