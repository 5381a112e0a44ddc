"""The plane outside the zones, cut exactly into rectangular cells joined by upright doors.

There is no grid, so a passage of any width is found in a scene of any size.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.world.geometry import FAR

Indices = NDArray[np.int64]

#: Box edges swept between two pauses.
_EDGES_A_SLICE = 96


class FreeSpace(NamedTuple):
    """Side 0 is the left and side 1 the right."""

    #: (cells, 4) boxes.
    cells: Array
    #: (doors, 3): x, bottom and top.
    doors: Array
    #: (doors, 2): the cell on each side of a door.
    joins: Indices
    #: (cells, 2, 2): the range of the doors on each side of a cell.
    exits: Indices


def cut_free_space(zones: Array) -> Generator[None, None, FreeSpace]:
    """Sweep from left to right, and pause after each slice of work."""
    zones = zones[np.argsort(zones[:, 2])]
    edges = np.unique(np.append(zones[:, :2].clip(-FAR, FAR), (-FAR, FAR)))
    front, count = np.empty((0, 4)), 0
    closed, doors = [], []
    for first in range(0, len(edges), _EDGES_A_SLICE):
        yield
        front, count, cells, found = _sweep(
            zones, edges[first : first + _EDGES_A_SLICE], front, count
        )
        closed.append(cells)
        doors.append(found)
    yield
    numbered, table = np.concatenate(closed).reshape(-1, 5), np.concatenate(doors).reshape(-1, 5)
    cells = np.empty((count, 4))
    cells[numbered[:, 4].astype(np.int64)] = numbered[:, :4]
    joins = table[:, 3:].astype(np.int64)
    return FreeSpace(cells, np.ascontiguousarray(table[:, :3]), joins, _exits(joins, count))


@njit(cache=True)
def _sweep(zones: Array, edges: Array, front: Array, count: int) -> tuple[Array, int, Array, Array]:
    """Move the front over `edges`.

    The front lists the open cells from the bottom up, as (left, bottom, top, number). Returns it,
    the number of cells so far, and two flat tables of five columns: the closed cells with their
    numbers, and the doors with their cells.
    """
    near = [i for i in range(len(zones)) if zones[i, 0] <= edges[-1] and zones[i, 1] > edges[0]]
    closed = [0.0 for _ in range(0)]
    doors = [0.0 for _ in range(0)]
    for x in edges:
        ahead = _gaps_at(zones, near, x)
        old = 0
        for new in range(len(ahead)):
            bottom, top = ahead[new, 1], ahead[new, 2]
            while old < len(front) and front[old, 2] <= bottom:
                old += 1
            if old < len(front) and front[old, 1] == bottom and front[old, 2] == top:
                ahead[new, 0], ahead[new, 3] = front[old, 0], front[old, 3]
                front[old, 3] = -1.0
                continue
            ahead[new, 3] = count
            count += 1
            for behind in range(old, len(front)):
                if front[behind, 1] >= top:
                    break
                low, high = max(bottom, front[behind, 1]), min(top, front[behind, 2])
                doors.extend((x, low, high, front[behind, 3], ahead[new, 3]))
        for old in range(len(front)):
            if front[old, 3] >= 0:
                closed.extend((front[old, 0], x, front[old, 1], front[old, 2], front[old, 3]))
        front = ahead
    return front, count, np.array(closed), np.array(doors)


@njit(cache=True)
def _gaps_at(zones: Array, near: list[int], x: float) -> Array:
    """The free intervals just right of x, as rows of a front. `zones` is sorted by its bottoms."""
    gaps, count = np.empty((len(near) + 1, 4)), 0
    floor = -FAR if x < FAR else FAR
    for index in near:
        if zones[index, 0] <= x < zones[index, 1]:
            if zones[index, 2] > floor:
                gaps[count, 0], gaps[count, 1], gaps[count, 2] = x, floor, zones[index, 2]
                count += 1
            floor = max(floor, zones[index, 3])
    gaps[count, 0], gaps[count, 1], gaps[count, 2] = x, floor, FAR
    return gaps[: count + (floor < FAR)]


@njit(cache=True)
def _exits(joins: Indices, count: int) -> Indices:
    """The sweep makes the doors on one side of a cell one after another, so a range lists them."""
    exits = np.zeros((count, 2, 2), np.int64)
    for door in range(len(joins)):
        for side in range(2):
            cell = joins[door, 1 - side]
            if exits[cell, side, 1] == 0:
                exits[cell, side, 0] = door
            exits[cell, side, 1] = door + 1
    return exits


@njit(cache=True)
def nearest_cell(cells: Array, point: Array) -> tuple[int, Array]:
    """The cell nearest to a point, or -1 if there is none, and that cell's nearest point."""
    best, least, spot = -1, np.inf, np.zeros(2)
    for cell in range(len(cells)):
        x = min(max(point[0], cells[cell, 0]), cells[cell, 1])
        y = min(max(point[1], cells[cell, 2]), cells[cell, 3])
        distance = (x - point[0]) ** 2 + (y - point[1]) ** 2
        if distance < least:
            best, least, spot[0], spot[1] = cell, distance, x, y
    return best, spot


@njit(cache=True)
def are_joined(space: FreeSpace, start: int, goal: int) -> bool:
    """Whether doors lead from one cell to another."""
    seen, pending = np.zeros(len(space.cells), np.bool_), [start]
    seen[start] = True
    while pending and not seen[goal]:
        cell = pending.pop()
        for side in range(2):
            for door in range(space.exits[cell, side, 0], space.exits[cell, side, 1]):
                beyond = space.joins[door, side]
                if not seen[beyond]:
                    seen[beyond] = True
                    pending.append(beyond)
    return bool(seen[goal])
