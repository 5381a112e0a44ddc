"""Depth-first branch and bound on the choices that a relaxation breaks.

Invariant: every solution lies under a waiting child, or costs at least `floor`, or is no
better than the incumbent.
"""

import math

import numpy as np

from coco_ros.runtime.kernel.convex.levels import Convex, descend, impose, is_implied, limit_row
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.struct import IndexTable, Indices, Matrix, Struct, Vector
from coco_ros.runtime.kernel.rows import LESS, SOLVE_TOLERANCE, row_violation
from coco_ros.runtime.kernel.search.integers import integer_value, limit_integer
from coco_ros.runtime.program import NONE, Program


class Tree(Struct):
    convex: Convex
    depth: int  # levels 0 to depth - 1 have been branched on
    floor: float

    # One row a level.
    choices: Indices  # integers are counted on from the last choice
    splits: Vector  # an integer's first alternative is to be at most this
    taken: Indices
    children: IndexTable  # alternatives, nearest first
    distances: Matrix


def build_tree(program: Program, convex: Convex) -> Tree:
    levels, widest = len(convex.costs), np.diff(program.choice_starts).max(initial=2)
    return Tree(
        convex=convex,
        choices=np.zeros(levels),
        splits=np.zeros(levels),
        taken=np.zeros(levels),
        children=np.zeros((levels, widest)),
        distances=np.zeros((levels, widest)),
    )


@inlined
def _in_y(convex: Convex, level: int, row: int, violation: float) -> float:
    """How far y must move, at least, to mend a row. After Clarabel, this only orders children."""
    form = convex.layout.forms[row]
    violation /= abs(convex.layout.scales[row])
    if not convex.warm[level]:
        return min(violation, 1e300) if violation > SOLVE_TOLERANCE else 0.0
    violation -= convex.tolerances[form]
    return violation * convex.store.inverse_norms[convex.slot, form] if violation > 0.0 else 0.0


@compiled
def _distance(tree: Tree, level: int, choice: int, child: int) -> float:
    convex, layout = tree.convex, tree.convex.layout
    integer = choice - len(layout.assigned)
    if integer >= 0:
        violation = abs(tree.splits[level] + child - integer_value(convex, level, integer))
        return _in_y(convex, level, layout.integer_rows[integer], violation)
    alternative, distance = layout.choice_starts[choice] + child, 0.0
    starts = layout.alternative_starts
    for row in range(starts[alternative], starts[alternative + 1]):
        if layout.ends[row] == row + 1:
            violation = row_violation(layout, convex.values[level], row)
            distance = max(distance, _in_y(convex, level, row, violation))
    return distance


@inlined
def _child_count(tree: Tree, level: int) -> int:
    starts, choice = tree.convex.layout.choice_starts, tree.choices[level]
    return int(starts[choice + 1]) - int(starts[choice]) if choice < len(starts) - 1 else 2


@compiled
def branch(tree: Tree, choice: int) -> None:
    """Branch on a choice or an integer at the level just solved."""
    convex, level = tree.convex, tree.depth
    if level + 1 == len(convex.costs):
        tree.floor = min(tree.floor, convex.costs[level])
        return
    tree.choices[level], tree.taken[level], tree.depth = choice, 0, level + 1
    integer = choice - len(convex.layout.assigned)
    if integer >= 0:
        tree.splits[level] = np.floor(integer_value(convex, level, integer))
    children, distances = tree.children[level], tree.distances[level]
    for child in range(_child_count(tree, level)):
        distance = _distance(tree, level, choice, child)
        place = child
        while place > 0 and distances[place - 1] > distance:
            children[place], distances[place] = children[place - 1], distances[place - 1]
            place -= 1
        children[place], distances[place] = child, distance


@compiled
def _waiting_bound(tree: Tree, level: int) -> float:
    """A lower bound on the children of this level that have not been taken."""
    convex, taken = tree.convex, tree.taken[level]
    if taken == _child_count(tree, level) or tree.distances[level, taken] == math.inf:
        return math.inf
    bound: float = convex.costs[level]
    if convex.warm[level] and not convex.store.lent[convex.slot]:
        # The certificate's Lagrangian rises by half the square of the distance from its minimum.
        distance = max(tree.distances[level, taken] - convex.strays[level], 0.0)
        bound += (0.5 - 2.0 * convex.store.errors[convex.slot]) * distance**2
    return bound


@compiled
def _exclude(convex: Convex, level: int, alternative: int) -> None:
    """Keep a level out of an alternative already searched, if one inequality can say so."""
    layout, starts = convex.layout, convex.layout.alternative_starts
    telling = NONE
    for row in range(np.int64(starts[alternative]), starts[alternative + 1]):
        if not is_implied(convex, level, row):
            if telling != NONE or layout.kinds[row] != LESS:
                return
            telling = row
    if telling != NONE:
        limit_row(convex, level, telling, -1.0)


@inlined
def _enter_child(tree: Tree, level: int) -> None:
    convex, choice, children = tree.convex, tree.choices[level], tree.children[level]
    child, integer = children[tree.taken[level]], choice - len(convex.layout.assigned)
    if integer < 0:
        impose(convex, level + 1, choice, child)
        for earlier in range(tree.taken[level]):
            _exclude(convex, level + 1, convex.layout.choice_starts[choice] + children[earlier])
    elif child == 0:
        limit_integer(convex, level + 1, integer, -math.inf, tree.splits[level])
    else:
        limit_integer(convex, level + 1, integer, tree.splits[level] + 1.0, math.inf)


@compiled
def next_child(tree: Tree, cutoff: float) -> bool:
    """Set up level `depth` as the next node worth solving. False when the tree is exhausted."""
    convex = tree.convex
    while tree.depth > 0:
        level = tree.depth - 1
        bound = _waiting_bound(tree, level)
        if bound < cutoff:
            descend(convex, level + 1, level)
            _enter_child(tree, level)
            tree.taken[level] += 1
            return True
        tree.floor = min(tree.floor, bound)
        if tree.choices[level] < len(convex.layout.assigned):
            convex.layout.assigned[tree.choices[level]] = NONE
        tree.depth = level
    return False


@compiled
def lower_bound(tree: Tree) -> float:
    bound = tree.floor
    for level in range(tree.depth):
        bound = min(bound, _waiting_bound(tree, level))
    return bound
