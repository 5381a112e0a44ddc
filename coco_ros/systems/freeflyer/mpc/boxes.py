"""The parameters of the first `freeflyer` model, which knows only upright boxes that stand still.

Users' files of it keep flying. A plan is confined to a window. Every zone, a box grown by the
distance to keep, that reaches into the window ends up inside a slot, or outside the window as that
shrinks. All lengths are in the model's units, with the robot at 0.
"""

import math
from collections.abc import Container

import numpy as np

from coco_ros.systems.freeflyer.jit import allocating, compiled, entry, inlined
from coco_ros.systems.freeflyer.mpc.clearance import footing_of
from coco_ros.systems.freeflyer.mpc.plan import Flown
from coco_ros.systems.freeflyer.mpc.posing import expected_states
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import HORIZON, REACH, STEP, Scale
from coco_ros.systems.freeflyer.route.reference import time_route
from coco_ros.systems.freeflyer.world.geometry import Indices, bounds_of, list_in

PARAMETERS = ("velocity", "speed_limits", "targets", "obstacles", "window")
SLOTS = 12
#: A slot is cut off this far outside the window, so that it offers no way round along the edge.
OVERHANG = 0.25
#: What an unused slot holds: a point that no plan can reach.
SPARE = REACH + OVERHANG

#: Room that the window leaves around the expected path.
_WINDOW_PAD = 0.6
#: The plane outside the window counts as four boxes, so merging a zone into one moves that edge.
_WALLS = 4
#: A box this near the expected path starts to be in the way.
_ELBOW_ROOM = 0.4


def is_box_model(parameters: Container[str]) -> bool:
    """Whether a `freeflyer` model with these parameters is of this first kind."""
    return "window" in parameters


def just_past_first_bend(route: Array, distance: float) -> Array:
    """The start of a route that bends, up to `distance` metres along its second leg."""
    share = distance / max(math.dist(route[1, :2], route[2, :2]), distance)
    return np.vstack([route[:2], route[1] + share * (route[2] - route[1])])


@entry
def pose_boxes(
    state: Array, route: Array, solids: Array, scale: Scale, last: Flown
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The expected states, and then the PARAMETERS, among `squared` solids."""
    limits, keep_out, length = np.empty(HORIZON), scale.keep_out, scale.length
    targets, expected = time_route(route, state, scale, limits), expected_states(last, state, scale)
    # The robot's own stopping path must stay open too, whichever way the route goes.
    path, speed = np.zeros((HORIZON + 2, 2)), math.hypot(expected[0, 2], expected[0, 3])
    for axis in range(2):
        path[0, axis] = expected[0, 2 + axis] * max(speed, STEP) / 2
        for knot in range(HORIZON):
            path[knot + 2, axis] = targets[knot, axis]
    window, metres = np.array(bounds_of(path, _WINDOW_PAD)), np.empty(4)
    for face in range(4):
        window[face] = min(max(window[face], -REACH), REACH)
        metres[face] = (
            state[face // 2] + window[face] * length + (keep_out if face % 2 else -keep_out)
        )
    found = np.empty(len(solids), np.int32)
    count = list_in(solids, (metres[0], metres[1], metres[2], metres[3]), found)
    ax, ay, bx, by = footing_of(state, scale)
    robot = (min(ax, bx), max(ax, bx), min(ay, by), max(ay, by))
    zones = _zones(solids, found[:count], keep_out, robot)
    for zone in range(len(zones)):
        for face in range(4):
            zones[zone, face] = (zones[zone, face] - state[face // 2]) / length
    slots, window = fill_slots(zones, window, path)
    return expected, expected[0, 2:], limits, targets, slots, window


@allocating
def _zones(solids: Array, near: Indices, keep_out: float, robot: tuple[float, ...]) -> Array:
    """Each zone, cut back where it holds `robot`, a small box. Beside a corner that takes two."""
    zones, count = np.empty((2 * len(near), 4)), 0
    for index in near:
        zone, first = solids[index], count
        crowded = _gap(zone, robot[0], robot[1], robot[2], robot[3]) < 0
        for face in range(4):
            # The robot's low side faces a zone's high side, and the other way round.
            edge = robot[face ^ 1]
            if crowded and (zone[face] - edge if face % 2 else edge - zone[face]) < keep_out:
                _bound(zone, zone, zones[count])
                zones[count, face] = edge
                count += 1
        if count == first:
            _bound(zone, zone, zones[count])
            count += 1
    return zones[:count]


@allocating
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


@compiled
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


@inlined
def _holds(outer: Array, inner: Array) -> bool:
    in_x = outer[0] <= inner[0] and inner[1] <= outer[1]
    return bool(in_x and outer[2] <= inner[2] and inner[3] <= outer[3])


@allocating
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


@compiled
def _merge(boxes: Array, keep: int, other: int, losses: Array) -> None:
    _bound(boxes[keep], boxes[other], boxes[keep])
    _forget(losses, keep)


@inlined
def _bound(a: Array, b: Array, both: Array) -> None:
    both[0], both[1] = min(a[0], b[0]), max(a[1], b[1])
    both[2], both[3] = min(a[2], b[2]), max(a[3], b[3])


@compiled
def _forget(losses: Array, index: int) -> None:
    for other in range(len(losses)):
        losses[index, other] = losses[other, index] = np.nan


@compiled
def _obstruction(box: Array, path: Array) -> float:
    """How much a box is in the way. Blocking outweighs crowding, and early outweighs late."""
    total, weight = 0.0, 1.0
    for point in range(1, len(path)):
        ax, ay, bx, by = path[point - 1, 0], path[point - 1, 1], path[point, 0], path[point, 1]
        total += weight * max(_ELBOW_ROOM - _gap(box, bx, bx, by, by), 0.0) ** 2
        if _crosses(box, ax, ay, bx, by):
            total += 100 * weight
        weight *= 0.7
    return total + (1e6 if _gap(box, 0.0, 0.0, 0.0, 0.0) < -1e-9 else 0.0)


@inlined
def _gap(box: Array, left: float, right: float, bottom: float, top: float) -> float:
    """The larger of the distances in x and in y between two boxes; negative if they overlap."""
    return max(box[0] - right, left - box[1], box[2] - top, bottom - box[3])


@compiled
def _crosses(box: Array, ax: float, ay: float, bx: float, by: float) -> bool:
    if _gap(box, min(ax, bx), max(ax, bx), min(ay, by), max(ay, by)) >= -1e-9:
        return False
    dx, dy = bx - ax, by - ay
    offset = abs(dx * (box[2] + box[3] - 2 * ay) - dy * (box[0] + box[1] - 2 * ax))
    return bool(offset <= abs(dx) * (box[3] - box[2]) + abs(dy) * (box[1] - box[0]))
