"""Depth-first branch and bound on the choices that a relaxation breaks.

Invariant: every solution lies under a waiting child, or costs at least `floor`, or is no
better than the incumbent.
"""

import math

import numpy as np

from coco_ros.runtime.kernel.levels import Convex, descend, impose, is_implied, limit_row
from coco_ros.runtime.kernel.rows import LESS, SOLVE_TOLERANCE, row_violation
from coco_ros.runtime.kernel.struct import IndexTable, Indices, Matrix, Struct, compiled
from coco_ros.runtime.program import NONE, Program


class Tree(Struct):
    convex: Convex
    depth: int  # levels 0 to depth - 1 have been branched on
    floor: float

    # One row a level.
    choices: Indices
    taken: Indices
    children: IndexTable  # alternatives, nearest first
    distances: Matrix


def build_tree(program: Program, convex: Convex) -> Tree:
    levels, widest = len(convex.costs), np.diff(program.choice_starts).max(initial=1)
    return Tree(
        convex=convex,
        choices=np.zeros(levels),
        taken=np.zeros(levels),
        children=np.zeros((levels, widest)),
        distances=np.zeros((levels, widest)),
    )


@compiled
def _distance(convex: Convex, level: int, alternative: int) -> float:
    """How far y must move, at least, for the alternative to hold."""
    layout, distance = convex.layout, 0.0
    inverse_norms = convex.store.inverse_norms[convex.slot]
    starts = layout.alternative_starts
    for row in range(starts[alternative], starts[alternative + 1]):
        if layout.ends[row] == row + 1:
            violation = row_violation(layout, convex.values[level], row) / abs(layout.scales[row])
            if violation > SOLVE_TOLERANCE:
                scale = inverse_norms[layout.forms[row]] if convex.warm[level] else 1.0
                distance = max(distance, violation * scale)
    return distance


@compiled
def branch(tree: Tree, choice: int) -> None:
    """Branch on a choice at the level just solved."""
    level, starts = tree.depth, tree.convex.layout.choice_starts
    children, distances = tree.children[level], tree.distances[level]
    for child in range(np.int64(starts[choice + 1] - starts[choice])):
        distance = _distance(tree.convex, level, starts[choice] + child)
        place = child
        while place > 0 and distances[place - 1] > distance:
            children[place], distances[place] = children[place - 1], distances[place - 1]
            place -= 1
        children[place], distances[place] = child, distance
    tree.choices[level] = choice
    tree.taken[level] = 0
    tree.depth = level + 1


@compiled
def _waiting_bound(tree: Tree, level: int) -> float:
    """A lower bound on the children of this level that have not been taken."""
    convex, choice, taken = tree.convex, tree.choices[level], tree.taken[level]
    starts = convex.layout.choice_starts
    if taken == starts[choice + 1] - starts[choice] or tree.distances[level, taken] == math.inf:
        return math.inf
    bound: float = convex.costs[level]
    if convex.warm[level] and convex.store.curved[convex.slot] == convex.active.size:
        bound += 0.5 * tree.distances[level, taken] ** 2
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


@compiled
def next_child(tree: Tree, cutoff: float) -> bool:
    """Set up level `depth` as the next node worth solving. False when the tree is exhausted."""
    convex = tree.convex
    while tree.depth > 0:
        level = tree.depth - 1
        bound = _waiting_bound(tree, level)
        if bound < cutoff:
            descend(convex, level + 1, level)
            choice, children = tree.choices[level], tree.children[level]
            impose(convex, level + 1, choice, children[tree.taken[level]])
            for earlier in range(tree.taken[level]):
                _exclude(convex, level + 1, convex.layout.choice_starts[choice] + children[earlier])
            tree.taken[level] += 1
            return True
        tree.floor = min(tree.floor, bound)
        convex.layout.assigned[tree.choices[level]] = NONE
        tree.depth = level
    return False


@compiled
def lower_bound(tree: Tree) -> float:
    bound = tree.floor
    for level in range(tree.depth):
        bound = min(bound, _waiting_bound(tree, level))
    return bound
