"""Fit any number of zones into the model's fixed slots, without dropping one.

A plan is confined to a window. Every zone that reaches into the window ends up inside a slot, or
outside the window as that shrinks. All lengths are in the model's units, with the robot at 0.
"""

import numpy as np
from numba import njit

from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.world.geometry import gap, line_enters

SLOTS = 12
#: No plan goes further than this on either axis.
REACH = 4.0
#: A slot is cut off this far outside the window, so that it offers no way round along the edge.
OVERHANG = 0.25
#: What an unused slot holds: a point that no plan can reach.
SPARE = REACH + OVERHANG

#: The plane outside the window counts as four boxes, so merging a zone into one moves that edge.
_WALLS = 4
#: A box this near the expected path starts to be in the way.
_ELBOW_ROOM = 0.4


@njit(cache=True)
def fill_slots(zones: Array, window: Array, path: Array) -> tuple[Array, Array]:
    """(SLOTS, 4) boxes and a window within `window`, which between them shut out every zone.

    When the slots run out, the two boxes merge whose bounding box is least in the way of `path`,
    the polyline that the robot is expected to fly.
    """
    boxes, count = np.empty((_WALLS + SLOTS + 1, 4)), _WALLS
    for wall in range(_WALLS):
        for face in range(4):
            boxes[wall, face] = window[face] + (OVERHANG if face % 2 else -OVERHANG)
        boxes[wall, wall ^ 1] = window[wall]
    # losses[i, j] is what merging boxes i and j would cost; NaN until it is needed.
    losses = np.full((len(boxes), len(boxes)), np.nan)
    for zone in range(len(zones)):
        for face in range(4):
            low, high = window[face & 2] - OVERHANG, window[face | 1] + OVERHANG
            boxes[count, face] = min(max(zones[zone, face], low), high)
        if _absorb(boxes, count, losses):
            continue
        _forget(losses, count)
        count += 1
        if count == len(boxes):
            count -= 1
            _merge_cheapest(boxes, losses, path)
    slots, inside = np.full((SLOTS, 4), SPARE), np.empty(4)
    for face in range(4):
        inside[face] = boxes[face, face ^ 1]
        for slot in range(count - _WALLS):
            slots[slot, face] = boxes[_WALLS + slot, face]
    return slots, inside


@njit(cache=True)
def _absorb(boxes: Array, new: int, losses: Array) -> bool:
    """Cover box `new` with an earlier one, if that takes away nothing that the robot can reach."""
    box = boxes[new]
    for index in range(new):
        if _holds(boxes[index], box):
            return True
        if index >= _WALLS and _holds(box, boxes[index]):
            _merge(boxes, index, new, losses)
            return True
    for wall in range(_WALLS):
        across, edge = 2 - (wall & 2), box[wall ^ 1]
        spans = (
            box[across] < boxes[across, across + 1] and box[across + 1] > boxes[across + 1, across]
        )
        if spans and (edge >= 0 if wall % 2 else edge <= 0):
            _merge(boxes, wall, new, losses)
            return True
    return False


@njit(cache=True, inline="always")
def _holds(outer: Array, inner: Array) -> bool:
    in_x = outer[0] <= inner[0] and inner[1] <= outer[1]
    return bool(in_x and outer[2] <= inner[2] and inner[3] <= outer[3])


@njit(cache=True)
def _merge_cheapest(boxes: Array, losses: Array, path: Array) -> None:
    """Merge one pair, and leave the last row of `boxes` free."""
    both, least, keep, drop = np.empty(4), np.inf, 0, _WALLS
    for i in range(len(boxes)):
        if np.isnan(losses[i, i]):
            losses[i, i] = _obstruction(boxes[i], path)
    for j in range(_WALLS, len(boxes)):
        for i in range(j):
            if np.isnan(losses[i, j]):
                _bound(boxes[i], boxes[j], both)
                losses[i, j] = _obstruction(both, path) - max(losses[i, i], losses[j, j])
            if losses[i, j] < least:
                least, keep, drop = losses[i, j], i, j
    _merge(boxes, keep, drop, losses)
    _bound(boxes[-1], boxes[-1], boxes[drop])
    _forget(losses, drop)


@njit(cache=True)
def _merge(boxes: Array, keep: int, other: int, losses: Array) -> None:
    _bound(boxes[keep], boxes[other], boxes[keep])
    _forget(losses, keep)


@njit(cache=True, inline="always")
def _bound(a: Array, b: Array, both: Array) -> None:
    both[0], both[1] = min(a[0], b[0]), max(a[1], b[1])
    both[2], both[3] = min(a[2], b[2]), max(a[3], b[3])


@njit(cache=True)
def _forget(losses: Array, index: int) -> None:
    for other in range(len(losses)):
        losses[index, other] = losses[other, index] = np.nan


@njit(cache=True)
def _obstruction(box: Array, path: Array) -> float:
    """How much a box is in the way. Blocking outweighs crowding, and early outweighs late."""
    total, weight = 0.0, 1.0
    for point in range(1, len(path)):
        ax, ay, bx, by = path[point - 1, 0], path[point - 1, 1], path[point, 0], path[point, 1]
        total += weight * max(_ELBOW_ROOM - gap(box, bx, bx, by, by), 0.0) ** 2
        if line_enters(box, -1e-9, ax, ay, bx, by):
            total += 100 * weight
        weight *= 0.7
    return total + (1e6 if gap(box, 0.0, 0.0, 0.0, 0.0) < -1e-9 else 0.0)
