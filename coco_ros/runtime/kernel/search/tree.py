"""Branch and bound: depth first for a while, and then on from the open node with the least bound.

Invariant: every solution that the root allows lies under a waiting child or a node in the pool,
or costs at least `floor`, or is no better than the incumbent.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from coco_ros.runtime.kernel.convex.levels import Convex, descend, is_implied, limit_row, restrict
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed
from coco_ros.runtime.kernel.plumbing.struct import (
    Indices,
    Integers,
    IntegerTable,
    Matrix,
    Struct,
    Vector,
)
from coco_ros.runtime.kernel.rows import LESS
from coco_ros.runtime.kernel.search.integers import limit_integer
from coco_ros.runtime.kernel.search.pool import Pool, build_pool, least_waiting, pop, push
from coco_ros.runtime.program import NONE

# An integer's children.
DOWN, UP = 1, 2

# Going to another part of the tree costs a few nodes' work.
_DEAD_ENDS_A_DIVE = 24


class Tree(Struct):
    convex: Convex
    pool: Pool
    root: int  # its level
    root_allowed: Integers
    root_assigned: Integers
    base: int  # the level that the current dive began at
    trunk: int  # the decision in the pool that leads there
    trunk_length: int
    longest: int  # more decisions than this in a row can only be an integer's that run away
    depth: int  # the levels from `base` up to this one have been branched on
    floor: float
    dead_ends: int  # since the dive began

    # One row a level.
    choices: Indices  # integers are counted on from the last choice
    before: Integers  # what the choice was allowed
    splits: Vector  # an integer's way DOWN is to be at most this
    counts: Indices
    taken: Indices
    masks: IntegerTable  # the children, in the order in which they are taken
    bounds: Matrix


def build_tree(convex: Convex, longest: int) -> Tree:
    levels, layout = len(convex.costs), convex.layout
    shape = (levels, np.diff(layout.choice_starts).max(initial=2))
    return Tree(
        convex=convex,
        pool=build_pool(),
        longest=longest,
        root_allowed=layout.allowed.copy(),
        root_assigned=layout.assigned.copy(),
        **{name: np.zeros(levels) for name in ("choices", "before", "splits", "counts", "taken")},
        masks=np.zeros(shape),
        bounds=np.zeros(shape),
    )


@compiled
def plant(tree: Tree, level: int) -> None:
    """Begin a search of what a level and the current choices allow."""
    layout = tree.convex.layout
    tree.root = tree.base = tree.depth = level
    tree.trunk, tree.floor = NONE, math.inf
    tree.trunk_length = tree.dead_ends = tree.pool.count = tree.pool.waiting = 0
    for choice in range(len(layout.assigned)):
        tree.root_allowed[choice] = layout.allowed[choice]
        tree.root_assigned[choice] = layout.assigned[choice]


@compiled
def _exclude(convex: Convex, level: int, alternative: int) -> None:
    """Keep a level out of an alternative that a sibling covers, if one inequality can say so."""
    layout, starts = convex.layout, convex.layout.alternative_starts
    telling = NONE
    for row in range(signed(starts[alternative]), starts[alternative + 1]):
        if not is_implied(convex, level, row):
            if telling != NONE or layout.kinds[row] != LESS:
                return
            telling = row
    if telling != NONE:
        limit_row(convex, level, telling, -1.0)


@compiled
def _decide(convex: Convex, level: int, choice: int, mask: int, elders: int, split: float) -> None:
    integer = choice - len(convex.layout.assigned)
    if integer < 0:
        restrict(convex, level, choice, mask & convex.layout.allowed[choice])
        while elders:
            _exclude(convex, level, convex.layout.choice_starts[choice] + trailing_zeros(elders))
            elders &= elders - 1
    elif mask == DOWN:
        limit_integer(convex, level, integer, -math.inf, split)
    else:
        limit_integer(convex, level, integer, split + 1.0, math.inf)


@inlined
def _elders(tree: Tree, level: int, child: int) -> int:
    """The alternatives that are earlier children by themselves."""
    elders = 0
    for earlier in range(child):
        mask = tree.masks[level, earlier]
        elders |= 0 if mask & (mask - 1) else mask
    return elders


@inlined
def _is_worth_it(tree: Tree, level: int, child: int, cutoff: float) -> bool:
    return bool(
        tree.bounds[level, child] < cutoff and tree.trunk_length + level - tree.base < tree.longest
    )


@compiled
def _record(tree: Tree, parent: int, level: int, child: int) -> int:
    pool, place = tree.pool, tree.pool.count
    pool.parents[place], pool.choices[place] = parent, tree.choices[level]
    pool.masks[place], pool.elders[place] = tree.masks[level, child], _elders(tree, level, child)
    pool.splits[place], pool.count = tree.splits[level], place + 1
    return place


@compiled
def _set_aside(tree: Tree, cutoff: float) -> bool:
    """End the dive, with its waiting children in the pool. False if there is no room for them."""
    pool, parent = tree.pool, tree.trunk
    if pool.count + (tree.depth - tree.base) * tree.masks.shape[1] > len(pool.parents):
        return False
    for level in range(tree.base, tree.depth):
        for child in range(signed(tree.taken[level]), tree.counts[level]):
            if _is_worth_it(tree, level, child, cutoff):
                push(pool, _record(tree, parent, level, child), tree.bounds[level, child])
            else:
                tree.floor = min(tree.floor, tree.bounds[level, child])
        if level + 1 < tree.depth:
            parent = _record(tree, parent, level, tree.taken[level] - 1)
    tree.depth = tree.base
    return True


@compiled
def _resume(tree: Tree, cutoff: float) -> bool:
    """Begin a dive at the best node in the pool. False if none is worth it."""
    convex, pool, level, bound = tree.convex, tree.pool, tree.root + 1, least_waiting(tree.pool)
    if not bound < cutoff:
        tree.floor, pool.waiting = min(tree.floor, bound), 0
        return False
    for choice in range(len(tree.root_allowed)):
        convex.layout.allowed[choice] = tree.root_allowed[choice]
        convex.layout.assigned[choice] = tree.root_assigned[choice]
    descend(convex, level, tree.root)
    convex.costs[level] = max(convex.costs[level], bound)
    tree.trunk = step = pop(pool)
    tree.trunk_length = 0
    while step != NONE:
        tree.trunk_length += 1
        _decide(
            convex,
            level,
            pool.choices[step],
            pool.masks[step],
            pool.elders[step],
            pool.splits[step],
        )
        step = pool.parents[step]
    tree.base = tree.depth = level
    tree.dead_ends = 0
    return True


@compiled
def next_node(tree: Tree, cutoff: float) -> bool:
    """Set up level `depth` as the next node worth solving. False when the tree is exhausted."""
    convex, layout = tree.convex, tree.convex.layout
    if tree.depth == len(convex.costs) or tree.dead_ends >= _DEAD_ENDS_A_DIVE:
        _set_aside(tree, cutoff)
        tree.dead_ends = 0
    while tree.depth > tree.base:
        level = tree.depth - 1
        choice, child = signed(tree.choices[level]), signed(tree.taken[level])
        if choice < len(layout.assigned):
            layout.assigned[choice], layout.allowed[choice] = NONE, tree.before[level]
        if child == tree.counts[level]:
            tree.depth = level
            continue
        tree.taken[level] += 1
        if _is_worth_it(tree, level, child, cutoff) and tree.depth < len(convex.costs):
            descend(convex, level + 1, level)
            if level > tree.root and child + 1 == tree.counts[level]:
                # No sibling is left to need the parent's rows, so they can change in place.
                convex.tableau.firsts[level + 1] = convex.tableau.firsts[level]
            elders = _elders(tree, level, child)
            _decide(convex, level + 1, choice, tree.masks[level, child], elders, tree.splits[level])
            return True
        tree.floor = min(tree.floor, tree.bounds[level, child])
    return _resume(tree, cutoff)


@compiled
def lower_bound(tree: Tree) -> float:
    bound = min(tree.floor, least_waiting(tree.pool))
    for level in range(tree.base, tree.depth):
        for child in range(tree.taken[level], tree.counts[level]):
            bound = min(bound, tree.bounds[level, child])
    return bound
