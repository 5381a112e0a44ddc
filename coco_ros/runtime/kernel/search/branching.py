"""What to branch on, how to part its alternatives, and which part to try first."""

import math

import numpy as np

from coco_ros.runtime.kernel.convex.levels import (
    COLD,
    NEAREST,
    PIVOTED,
    Convex,
    bounds_cross,
    row_bound,
)
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed
from coco_ros.runtime.kernel.plumbing.lanes import fill, zeros
from coco_ros.runtime.kernel.plumbing.struct import IndexTable, Indices, Matrix, Struct, Vector
from coco_ros.runtime.kernel.rows import SOLVE_TOLERANCE, choice_violation, row_violation
from coco_ros.runtime.kernel.search.integers import fraction, integer_value
from coco_ros.runtime.kernel.search.tree import DOWN, UP, Tree
from coco_ros.runtime.kernel.tableau.rises import first_rise, is_out_of_reach, prepare_rises
from coco_ros.runtime.program import NONE

# A share of the rise that closes a node. It lets one child's rise count where the other has none.
_LEAST_RISE = 1e-3


class Branching(Struct):
    tree: Tree
    doubts: Vector  # [alternative]: they order the children while `is_guided`
    is_guided: int
    unlisted: Indices  # the integers that no choice lists the values of

    # [alternative, then two for each integer]: the rise in cost for a unit of distance, summed.
    rises: Vector
    trials: Vector
    has_trials: int
    leaders: IndexTable  # [level, child]: its nearest alternative
    reaches: Matrix  # and how far that is

    # The alternatives of the choice at hand: how far each is, by which form, and which way.
    distances: Vector
    forms: Indices
    violations: Vector
    keys: Vector
    cheapest: float
    runner_up: float


def build_branching(tree: Tree, doubts: Vector) -> Branching:
    layout, width = tree.convex.layout, tree.masks.shape[1]
    listed = layout.forms[layout.alternative_starts[layout.choice_starts[:-1]]]
    return Branching(
        tree=tree,
        doubts=doubts,
        unlisted=np.flatnonzero(~np.isin(layout.forms[layout.integer_rows], listed)),
        **{name: zeros(len(doubts) + 2 * len(layout.integers)) for name in ("rises", "trials")},
        **{name: np.zeros(tree.masks.shape) for name in ("leaders", "reaches")},
        **{name: np.zeros(width) for name in ("distances", "forms", "violations", "keys")},
    )


@compiled
def forget_rises(branching: Branching) -> None:
    if branching.has_trials:
        fill(branching.rises, 0.0, len(branching.rises))
        fill(branching.trials, 0.0, len(branching.trials))
        branching.has_trials = 0


@compiled
def note_rise(branching: Branching, bound: float, cutoff: float) -> None:
    """Learn from the bound of the child just solved."""
    tree, level = branching.tree, branching.tree.depth - 1
    if level >= tree.base:
        child, cost = tree.taken[level] - 1, tree.convex.costs[level]
        rise = (
            min(bound - cost, _worth(tree.convex, level, cutoff)) / branching.reaches[level, child]
        )
        if 0.0 <= rise < math.inf:
            branching.rises[branching.leaders[level, child]] += rise
            branching.trials[branching.leaders[level, child]] += 1.0
            branching.has_trials = 1


@inlined
def _worth(convex: Convex, level: int, cutoff: float) -> float:
    """A rise that is as good as infeasibility."""
    cost: float = convex.costs[level]
    return min(cutoff - cost, abs(cost) + 1e-3 * convex.layout.cost_scale)


@inlined
def _distance(convex: Convex, level: int, form: int, violation: float) -> float:
    """How far the point must move, at least, to mend a form. For a cold level, only a guide."""
    if convex.warm[level] == COLD:
        return min(violation, 1e300) if violation > SOLVE_TOLERANCE else 0.0
    if convex.warm[level] == PIVOTED:
        violation -= convex.tableau.tolerances[form]
        return violation * convex.tableau.weights[form] if violation > 0.0 else 0.0
    violation -= convex.tolerances[form]
    return violation * convex.store.inverse_norms[convex.slot, form] if violation > 0.0 else 0.0


@inlined
def _measure(branching: Branching, level: int, k: int, alternative: int) -> None:
    """Find an alternative's farthest linear row. One that the bounds rule out is infinitely far."""
    convex = branching.tree.convex
    layout, values, starts = convex.layout, convex.values[level], convex.layout.alternative_starts
    branching.distances[k] = 0.0
    for row in range(starts[alternative], starts[alternative + 1]):
        if layout.ends[row] == row + 1 and row_violation(layout, values, row) > 0.0:
            form, bound = layout.forms[row], row_bound(layout, row)
            violation = values[form] - bound
            lower, upper = (
                (convex.lower[level, form], bound)
                if violation > 0.0
                else (bound, convex.upper[level, form])
            )
            distance = _distance(convex, level, form, abs(violation))
            if bounds_cross(layout, form, lower, upper):
                distance = math.inf
            if distance > branching.distances[k]:
                branching.distances[k], branching.forms[k] = distance, form
                branching.violations[k] = violation


@compiled
def _add_child(branching: Branching, level: int, mask: int, first: int, appraises: bool) -> None:
    """Put a child in its place. `first` is the index of the choice's first alternative."""
    tree, convex, k, doubt = branching.tree, branching.tree.convex, NONE, math.inf
    for other in range(len(branching.distances)):
        if mask >> other & 1:
            k = other if k == NONE or branching.distances[other] < branching.distances[k] else k
            if branching.is_guided and first < len(branching.doubts):
                doubt = min(doubt, branching.doubts[first + other])
    distance, bound = branching.distances[k], convex.costs[level]
    rise = 0.5 * distance**2 if convex.warm[level] == NEAREST else 0.0
    if convex.warm[level] == NEAREST and not convex.store.lent[convex.slot]:
        # The certificate's Lagrangian rises by half the square of the distance from its minimum.
        away = max(distance - convex.strays[level], 0.0)
        bound += (0.5 - 2.0 * convex.store.errors[convex.slot]) * away**2
    elif convex.warm[level] == PIVOTED and distance > 0.0:
        form, violation = branching.forms[k], branching.violations[k]
        rise = first_rise(convex, level, form, violation)
        is_barred = rise == math.inf and not appraises and mask == 1 << k
        if is_barred and is_out_of_reach(convex, level, form, violation):
            return
    key = min(rise, 1e100) + 1e-9 * distance * convex.layout.cost_scale
    if appraises:
        trials = branching.trials[first + k]
        rise = max(key, distance * branching.rises[first + k] / trials) if trials else key
        branching.runner_up = min(branching.runner_up, max(branching.cheapest, rise))
        branching.cheapest = min(branching.cheapest, rise)
    if doubt < math.inf:
        key = doubt + 1e-3 * key / (1.0 + key)
    place = signed(tree.counts[level])
    tree.counts[level] += 1
    while place > 0 and branching.keys[place - 1] > key:
        branching.keys[place] = branching.keys[place - 1]
        tree.masks[level, place] = tree.masks[level, place - 1]
        tree.bounds[level, place] = tree.bounds[level, place - 1]
        branching.leaders[level, place] = branching.leaders[level, place - 1]
        branching.reaches[level, place] = branching.reaches[level, place - 1]
        place -= 1
    branching.keys[place], tree.masks[level, place], tree.bounds[level, place] = key, mask, bound
    branching.leaders[level, place], branching.reaches[level, place] = first + k, distance


@compiled
def _largest_party(layout: Layout, values: Vector, choice: int, left: int) -> int:
    """The most alternatives among `left` that the point breaks by one shared side; 0 if one."""
    sides, largest, most = layout.sides, 0, 1
    for side in range(sides.starts[choice], sides.starts[choice + 1]):
        party, sign, value = sides.masks[side] & left, sides.signs[side], values[sides.forms[side]]
        for entry in range(sides.entry_starts[side], sides.entry_starts[side + 1]):
            if not sign * (value - row_bound(layout, sides.rows[entry])) > SOLVE_TOLERANCE:
                party &= ~sides.bits[entry]
        size, rest = 0, party
        while rest:
            size, rest = size + 1, rest & (rest - 1)
        if size > most and party != layout.allowed[choice]:
            largest, most = party, size
    return largest


@compiled
def _part(branching: Branching, level: int, choice: int, appraises: bool) -> None:
    """Make the level's children for a choice or an integer."""
    tree, convex, layout = branching.tree, branching.tree.convex, branching.tree.convex.layout
    tree.choices[level], tree.counts[level], tree.taken[level] = choice, 0, 0
    branching.cheapest = branching.runner_up = math.inf
    integer, left = choice - len(layout.assigned), DOWN | UP
    if integer >= 0:
        row, value = layout.integer_rows[integer], integer_value(convex, level, integer)
        first, tree.splits[level] = len(branching.doubts) + 2 * integer, np.floor(value)
        for k in range(2):
            violation = (value - tree.splits[level] - k) / layout.scales[row]
            branching.forms[k], branching.violations[k] = layout.forms[row], violation
            branching.distances[k] = _distance(convex, level, layout.forms[row], abs(violation))
    else:
        first, left = signed(layout.choice_starts[choice]), layout.allowed[choice]
        tree.before[level] = left
        for k in range(layout.choice_starts[choice + 1] - first):
            if left >> k & 1:
                _measure(branching, level, k, first + k)
    for k in range(len(branching.distances)):
        left &= ~(signed(branching.distances[k] == math.inf) << k)
    while left:
        party = _largest_party(layout, convex.values[level], choice, left) if integer < 0 else 0
        party = party or left & -left
        _add_child(branching, level, party, first, appraises)
        left &= ~party


@compiled
def _most_telling(branching: Branching, level: int, broken: int, cutoff: float) -> int:
    """The broken choice or integer whose two cheapest children promise most, by their product."""
    convex, layout = branching.tree.convex, branching.tree.convex.layout
    worth, choices, best = _worth(convex, level, cutoff), len(layout.assigned), 0.0
    tolerance = SOLVE_TOLERANCE * layout.row_scale
    for place in range(choices + len(branching.unlisted)):
        if place < choices:
            choice, is_open = place, layout.assigned[place] == NONE
            is_open = (
                is_open and choice_violation(layout, convex.values[level], choice, tolerance) > 0.0
            )
        else:
            choice = choices + signed(branching.unlisted[place - choices])
            is_open = fraction(convex, level, choice - choices) > SOLVE_TOLERANCE
        if is_open:
            _part(branching, level, choice, True)
            least = _LEAST_RISE * worth
            score = min(branching.cheapest, worth) + least
            score *= min(branching.runner_up, worth) + least
            if score > best:
                broken, best = choice, score
            if branching.cheapest >= worth:
                break
    return broken


@compiled
def branch(branching: Branching, broken: int, appraises: bool, cutoff: float) -> None:
    """Branch at the level just solved: on `broken`, or on what is appraised as better."""
    tree, level = branching.tree, branching.tree.depth
    if tree.convex.warm[level] == PIVOTED:
        prepare_rises(tree.convex, level)
    if appraises:
        broken = _most_telling(branching, level, broken, cutoff)
    _part(branching, level, broken, False)
    tree.depth = level + 1
