"""A search in space and time for a course through traffic, far beyond the end of any plan.

A course makes for one velocity in each stage. The search wants the one whose worst stage lacks the
least room. It goes on from only the first node to reach each cell, and so misses what only others
could reach. It therefore has three passes. They prefer in turn to repeat the last course, to get
on along the route, and to get away.
"""

import math
from typing import NamedTuple

import numpy as np

from coco_ros.systems.freeflyer.jit import allocating, compiled, entry, inlined
from coco_ros.systems.freeflyer.mpc.clearance import State
from coco_ros.systems.freeflyer.mpc.plan import Flown, state_at
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import STEP, Scale
from coco_ros.systems.freeflyer.traps.heap import pop, push
from coco_ros.systems.freeflyer.traps.stages import (
    STAGE,
    STAGES,
    Field,
    field_of,
    gather_close,
    stage_lack,
)
from coco_ros.systems.freeflyer.world.geometry import Indices
from coco_ros.systems.freeflyer.world.traffic import Traffic

#: As shares of the speed limit. To fit narrow ways they turn with the nearest wall, and one more
#: choice makes for the route.
_VELOCITIES = np.array(
    [(0.0, 0.0)]
    + [(math.cos(n * math.pi / 6), math.sin(n * math.pi / 6)) for n in range(12)]
    + [(math.cos(n * math.pi / 3) / 2, math.sin(n * math.pi / 3) / 2) for n in range(6)]
)
_CHOICES = len(_VELOCITIES) + 1
#: Lacks are told apart in steps of this, in the model's units.
_GRADE = 0.05
#: One node is expanded in each cell of each stage. Their side, and its growth with each stage.
_CELL, _COARSENING = 0.22, 0.03
#: With an effort of 1, a pass gives up after so many nodes, or tests of a stage against a solid.
_MOST_NODES, _MOST_TESTS = 5000, 10_000
#: The size of the hash table of cells: a prime.
_SLOTS = 4093
#: The route is marked twice in each stage's length. A node makes for the mark this far ahead.
_LEAD = 3
#: What a pass is bent on.
_REPEATING, _GETTING_ON, _FLEEING = range(3)
#: The stages that each pass goes back to save one grade. With more, it may run out of nodes.
_CARE = (1, STAGES, 1)
#: A node's columns, after its state.
_PARENT, _STAGE, _MARK, _CELL_KEY, _LACK, _IS_CHECKED, _TO_GO, _COLUMNS = range(4, 12)


class _Tree(NamedTuple):
    """The nodes from the root on, those that wait, the cells that are done, and the route."""

    nodes: Array
    heap: Array
    done: Indices
    marks: Array
    #: For each stage: where the last course would be half a stage after its end.
    repeats: Array
    bent: int


@allocating
def _mark_route(route: Array, spacing: float) -> Array:
    marks, leg, along = np.empty((2 * STAGES + _LEAD + 1, 2)), 0, 0.0
    for mark in range(len(marks)):
        while True:
            dx, dy = route[leg + 1, 0] - route[leg, 0], route[leg + 1, 1] - route[leg, 1]
            length = math.sqrt(dx * dx + dy * dy)
            if along <= length or leg + 2 == len(route):
                break
            leg, along = leg + 1, along - length
        share = min(along / max(length, 1e-12), 1.0)
        marks[mark, 0], marks[mark, 1] = route[leg, 0] + share * dx, route[leg, 1] + share * dy
        along += spacing
    return marks


@allocating
def _mark_course(course: Flown, span: float) -> Array:
    times, states, accelerations, since = course
    marks = np.empty((STAGES if len(times) else 0, 2))
    for stage in range(len(marks)):
        x, y, vx, vy = state_at(times, states, accelerations, since + (stage + 1) * span)
        marks[stage, 0], marks[stage, 1] = x + vx * span / 2, y + vy * span / 2
    return marks


@compiled
def _nearest_mark(marks: Array, first: int, last: int, x: float, y: float) -> int:
    """Only marks that the node may have come to are tried: another may be behind a wall."""
    nearest, least = 0, math.inf
    for mark in range(max(first, 0), min(last + 1, len(marks) - _LEAD)):
        square = (marks[mark, 0] - x) ** 2 + (marks[mark, 1] - y) ** 2
        if square < least:
            nearest, least = mark, square
    return nearest


@inlined
def _capped(x: float, y: float, limit: float) -> tuple[float, float]:
    share = min(limit / max(math.sqrt(x * x + y * y), 1e-300), 1.0)
    return share * x, share * y


@inlined
def _is_done(tree: _Tree, cell: int) -> bool:
    return bool(tree.done[cell % _SLOTS] == cell)


@inlined
def _state_of(nodes: Array, node: int) -> State:
    return nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]


@compiled
def _expand(tree: _Tree, field: Field, node: int, count: int) -> int:
    """Add a node's children after the `count` nodes, as yet unchecked. Returns the new count."""
    nodes, scale, (nx, ny) = tree.nodes, field.scale, field.normal
    span = STAGE * scale.step
    x, y, vx, vy = _state_of(nodes, node)
    stage, mark = int(nodes[node, _STAGE]) + 1, int(nodes[node, _MARK])
    mark = _nearest_mark(tree.marks, mark - 2, mark + 4, x, y)
    aim = tree.repeats[stage - 1] if tree.bent == _REPEATING else tree.marks[mark + _LEAD]
    aim_x, aim_y, flees = aim[0], aim[1], tree.bent == _FLEEING
    side = scale.length * (_CELL + _COARSENING * (stage - nodes[0, _STAGE]))
    stopping = scale.length / scale.speed / 2
    for choice in range(_CHOICES):
        if choice < len(_VELOCITIES):
            ahead, left = _VELOCITIES[choice, 0] * scale.speed, _VELOCITIES[choice, 1] * scale.speed
            wx, wy = ahead * nx - left * ny, ahead * ny + left * nx
        else:
            wx, wy = _capped((aim_x - x) / span - vx / 2, (aim_y - y) / span - vy / 2, scale.speed)
        dvx, dvy = _capped(wx - vx, wy - vy, STAGE * STEP * scale.speed)
        end = (x + (vx + dvx / 2) * span, y + (vy + dvy / 2) * span, vx + dvx, vy + dvy)
        # Cells hold where a node would come to rest, which tells velocities apart too.
        rest_x, rest_y = end[0] + stopping * end[2], end[1] + stopping * end[3]
        column = math.floor((rest_x - nodes[0, 0]) / side) % 1024
        cell = (column * 1024 + math.floor((rest_y - nodes[0, 1]) / side) % 1024) * 32 + stage
        if not _is_done(tree, cell):
            child, count = nodes[count], count + 1
            child[0], child[1], child[2], child[3] = end
            child[_PARENT], child[_STAGE], child[_MARK], child[_CELL_KEY] = node, stage, mark, cell
            child[_LACK], child[_IS_CHECKED] = nodes[node, _LACK], 0.0
            to_x, to_y = (nodes[0, 0], nodes[0, 1]) if flees else (aim_x, aim_y)
            way = math.sqrt((rest_x - to_x) ** 2 + (rest_y - to_y) ** 2) / (span * scale.speed)
            child[_TO_GO] = -way if flees else way - (tree.bent == _GETTING_ON) * mark / 2
    return count


@inlined
def _rank(tree: _Tree, node: int) -> float:
    """Little lack and a late stage come first, and then the least way to go."""
    row = tree.nodes[node]
    return float(100 * (_CARE[tree.bent] * row[_LACK] - row[_STAGE]) + row[_TO_GO])


@compiled
def _check(nodes: Array, node: int, field: Field, close: tuple[int, int]) -> bool:
    """Take in what the stage to a node lacks. False if that is more than its parent's course."""
    parent, span = int(nodes[node, _PARENT]), STAGE * field.scale.step
    start = _state_of(nodes, parent)
    thrust = ((nodes[node, 2] - start[2]) / span, (nodes[node, 3] - start[3]) / span)
    lack = stage_lack(field, start, thrust, int(nodes[parent, _STAGE]), *close)
    nodes[node, _LACK] = max(nodes[parent, _LACK], np.rint(lack / (_GRADE * field.scale.length)))
    nodes[node, _IS_CHECKED] = 1.0
    return bool(nodes[node, _LACK] == nodes[parent, _LACK])


@compiled
def _search(tree: _Tree, field: Field, too_much: float, effort: float) -> int:
    """Best first. Returns the first node to reach the latest stage that any has reached."""
    nodes, heap, scan = tree.nodes, tree.heap, len(field.near) + len(field.traffic.solids)
    # A scan counts as a few tests, but never as so many that no course could reach its end.
    scan = min(scan // 6, _MOST_TESTS // (3 * STAGES))
    count, furthest, tests, gathered, close = 1, 0, 0, -1, (0, 0)
    waiting = push(heap, 0, 0.0, 0)
    while waiting and count + _CHOICES <= effort * _MOST_NODES and tests < effort * _MOST_TESTS:
        node, waiting = pop(heap, waiting)
        cell, parent = int(nodes[node, _CELL_KEY]), int(nodes[node, _PARENT])
        if _is_done(tree, cell):
            continue
        # Most nodes never come first, so each is checked only when it does.
        if not nodes[node, _IS_CHECKED]:
            if parent != gathered:
                close = gather_close(field, _state_of(nodes, parent), int(nodes[parent, _STAGE]))
                gathered, tests = parent, tests + scan
            tests += close[0] + close[1]
            if not _check(nodes, node, field, close):
                if nodes[node, _LACK] < too_much:
                    waiting = push(heap, waiting, _rank(tree, node), node)
                continue
        tree.done[cell % _SLOTS] = cell
        furthest = node if nodes[node, _STAGE] > nodes[furthest, _STAGE] else furthest
        if nodes[node, _STAGE] == STAGES:
            break
        first, count = count, _expand(tree, field, node, count)
        for child in range(first, count):
            waiting = push(heap, waiting, _rank(tree, child), child)
    return furthest


@allocating
def _states_up_to(nodes: Array, node: int) -> Array:
    states = np.empty((int(nodes[node, _STAGE] - nodes[0, _STAGE]) + 1, 4))
    for knot in range(len(states) - 1, -1, -1):
        for column in range(4):
            states[knot, column] = nodes[node, column]
        node = int(nodes[node, _PARENT])
    return states


@entry
def find_course(
    state: Array,
    stage: int,
    route: Array,
    last: Flown,
    solids: Array,
    traffic: Traffic,
    now: float,
    scale: Scale,
    caution: float,
    too_much: float,
    effort: float,
) -> tuple[float, Array]:
    """The lack of the best course from `state` at the start of `stage`, and its states.

    The lack is a whole number, and 0 for a clear course. If none was found that lacks less than
    `too_much`, it is infinite, and the states are those of the course that lasted longest.
    `last` is an earlier course, or has no knots. `caution` is as in `field_of`.
    """
    marks = _mark_route(route, STAGE * scale.step * scale.speed / 2)
    nodes = np.empty((math.ceil(effort * _MOST_NODES), _COLUMNS))
    for column in range(_COLUMNS):
        nodes[0, column] = state[column] if column < 4 else 0.0
    nodes[0, _MARK] = _nearest_mark(marks, 0, 2 * stage, state[0], state[1])
    nodes[0, _STAGE], nodes[0, _CELL_KEY], nodes[0, _IS_CHECKED] = stage, -1, 1
    field, states = field_of(state, stage, solids, traffic, now, scale, caution), np.empty((0, 4))
    lack, repeats = math.inf, _mark_course(last, STAGE * scale.step)
    for bent in range(_REPEATING if len(repeats) else _GETTING_ON, _FLEEING + 1):
        heap, done = np.empty((len(nodes), 2)), np.zeros(_SLOTS, np.int32)
        # A course from now is followed, so getting on wins a tie, and fleeing must halve the lack.
        to_beat = (lack, lack + 1, lack / 2)[bent] if stage == 0 else lack
        limit = min(too_much, to_beat)
        if limit == 0:
            break
        # The last course is soon found again, or not at all.
        spent = min(effort, 0.3) if bent == _REPEATING else effort
        node = _search(_Tree(nodes, heap, done, marks, repeats, bent), field, limit, spent)
        if nodes[node, _STAGE] == STAGES:
            lack = nodes[node, _LACK]
        if nodes[node, _STAGE] - stage + 1 >= len(states):
            states = _states_up_to(nodes, node)
    return lack, states
