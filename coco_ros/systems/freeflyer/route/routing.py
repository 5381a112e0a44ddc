"""The shortest route among the zones: A* over their corners, in slices of bounded work.

Corners are the ends of doors. What a corner sees is found by shining a fan of rays through the
doors, so the work follows the surroundings and not the size of the map.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numba import njit

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.route.free_space import (
    FreeSpace,
    Indices,
    are_joined,
    cut_free_space,
    nearest_cell,
)
from coco_ros.systems.freeflyer.world.geometry import grown, path_is_clear

#: Doors looked through, or boxes tested, between two pauses.
_WORK_A_SLICE = 5000
#: A look ends after this many cells. Among thousands of specks that costs a little length; it
#: never loses a route, since every door has a corner that the next cell's corners see.
_MOST_FANS = 500
#: Nodes 0 and 1 are the start and the goal; door d's bottom and top are 2d + 2 and 2d + 3.
_START, _GOAL = 0, 1


class _Search(NamedTuple):
    #: (nodes, 2) positions.
    points: Array
    #: The cells of the start and the goal.
    ends: Indices
    #: The shortest known way to each node, that plus the straight line to the goal, and whence.
    lengths: Array
    estimates: Array
    parents: Indices
    #: The nodes still to expand; the last entry is their count.
    frontier: Indices


def find_route(
    solids: Array, distance: float, start: Array, goal: Array, comfort: float
) -> Generator[None, None, Array | None]:
    """A polyline that keeps `distance` from the solids, or None. Pauses between slices of work.

    An end that is too near a solid moves to the nearest free point. Corners are passed up to
    `comfort` further out where there is room.
    """
    line = np.array([start, goal])
    if path_is_clear(solids, distance, line):
        return line
    space = yield from cut_free_space(grown(solids, distance))
    (first, start), (last, goal) = nearest_cell(space.cells, start), nearest_cell(space.cells, goal)
    if first < 0 or not are_joined(space, first, last):
        return None
    search = _begin(space, start, goal, first, last)
    while not _advance(space, search):
        yield
    nodes = [_GOAL]
    while nodes[-1] != _START:
        nodes.append(search.parents[nodes[-1]])
        if nodes[-1] < 0:
            return None
    route = search.points[nodes[::-1]]
    corners = max(4 * _WORK_A_SLICE // len(solids), 1)
    for corner in range(0, len(route) - 2, corners):
        yield
        _swing_wide(solids, distance - 1e-7, route[corner : corner + corners + 2], comfort)
    return route


def _begin(space: FreeSpace, start: Array, goal: Array, first: int, last: int) -> _Search:
    points = np.vstack([start, goal, space.doors[:, (0, 1, 0, 2)].reshape(-1, 2)])
    lengths, frontier = np.full(len(points), np.inf), np.zeros(len(points) + 1, np.int64)
    lengths[_START], frontier[-1] = 0.0, 1
    parents = np.full(len(points), -1, np.int64)
    return _Search(points, np.array([first, last]), lengths, lengths.copy(), parents, frontier)


@njit(cache=True)
def _advance(space: FreeSpace, search: _Search) -> bool:
    """Expand nodes for one slice of work. Returns whether the search has ended."""
    frontier, estimates, work = search.frontier, search.estimates, 0
    while work < _WORK_A_SLICE:
        if frontier[-1] == 0:
            return True
        best, least = 0, np.inf
        for place in range(frontier[-1]):
            if estimates[frontier[place]] < least:
                best, least = place, estimates[frontier[place]]
        node = frontier[best]
        if node == _GOAL:
            return True
        frontier[-1] -= 1
        frontier[best] = frontier[frontier[-1]]
        work += frontier[-1] // 8
        for side in range(2):
            seen, doors = _look(space, search, node, side)
            _offer(search, node, seen)
            work += doors
    return False


@njit(cache=True)
def _look(space: FreeSpace, search: _Search, node: int, side: int) -> tuple[Indices, int]:
    """The nodes that `node` sees on one side, and the number of doors looked through."""
    cells, doors, joins, exits = space
    points, last = search.points, search.ends[1]
    x, y = points[node, 0], points[node, 1]
    home = search.ends[0] if node == _START else joins[node // 2 - 1, side]
    # Fans do not overlap, so each corner is seen at most once.
    seen, count, work = np.empty(len(points), np.int64), 0, 0
    # A cell is convex, so its corners straight above and below are in sight too. No ray has
    # their slope.
    for door in range(exits[home, 1 - side, 0], exits[home, 1 - side, 1]):
        for end in range(2):
            if cells[joins[door, 0], 2 + end] != cells[joins[door, 1], 2 + end]:
                seen[count] = 2 * door + 2 + end
                count += 1
    fans, taken = [(home, -np.inf, np.inf)], 0
    while taken < min(len(fans), _MOST_FANS):
        cell, low, high = fans[taken]
        taken += 1
        if cell == last:
            slope = (points[_GOAL, 1] - y) / max(abs(points[_GOAL, 0] - x), 1e-12)
            if low <= slope <= high:
                seen[count], last = _GOAL, -1
                count += 1
        for door in range(exits[cell, side, 0], exits[cell, side, 1]):
            work += 1
            run, beyond = max(abs(doors[door, 0] - x), 1e-12), joins[door, side]
            bottom, top = (doors[door, 1] - y) / run, (doors[door, 2] - y) / run
            if max(low, bottom) >= min(high, top):
                continue
            fans.append((beyond, max(low, bottom), min(high, top)))
            if low <= bottom and cells[cell, 2] != cells[beyond, 2]:
                seen[count] = 2 * door + 2
                count += 1
            if top <= high and cells[cell, 3] != cells[beyond, 3]:
                seen[count] = 2 * door + 3
                count += 1
    return seen[:count], work


@njit(cache=True)
def _offer(search: _Search, node: int, targets: Indices) -> None:
    """Record the way through `node` for each target to which it is the shortest so far."""
    points, _, lengths, estimates, parents, frontier = search
    for target in targets:
        x, y = points[target, 0], points[target, 1]
        length = lengths[node] + math.sqrt((x - points[node, 0]) ** 2 + (y - points[node, 1]) ** 2)
        # Rounding must not turn a straight line past a corner into a bend.
        if length < lengths[target] - 1e-7:
            if lengths[target] == np.inf:
                frontier[frontier[-1]] = target
                frontier[-1] += 1
            lengths[target], parents[target] = length, node
            remaining = math.sqrt((x - points[_GOAL, 0]) ** 2 + (y - points[_GOAL, 1]) ** 2)
            estimates[target] = length + remaining


@njit(cache=True)
def _swing_wide(solids: Array, distance: float, route: Array, comfort: float) -> None:
    """Move each inner point to the outside of its bend, but not past the middle of a passage."""
    for corner in range(1, len(route) - 1):
        bend = route[corner - 1 : corner + 2]
        x, y = bend[1, 0], bend[1, 1]
        ax, ay, bx, by = x - bend[0, 0], y - bend[0, 1], x - bend[2, 0], y - bend[2, 1]
        before, after = math.hypot(ax, ay), math.hypot(bx, by)
        out_x, out_y = np.sign(ax * after + bx * before), np.sign(ay * after + by * before)
        for share in (1.0, 0.5, 0.25, 0.125, 0.0):
            shift = share * comfort
            bend[1, 0], bend[1, 1] = x + shift * out_x, y + shift * out_y
            roomy = path_is_clear(solids, distance + shift / 2, bend[1:2])
            if roomy and path_is_clear(solids, distance, bend):
                break
