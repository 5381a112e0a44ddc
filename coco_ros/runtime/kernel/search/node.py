"""Solve one node, and find what its solution leaves open: a choice, a switch or an integer."""

import math

import numpy as np

from coco_ros.runtime.kernel.convex.active_set import CUT_OFF, INFEASIBLE, SOLVED, TROUBLE
from coco_ros.runtime.kernel.convex.cones import cone_count
from coco_ros.runtime.kernel.convex.levels import COLD, PIVOTED, impose_switched
from coco_ros.runtime.kernel.convex.origin import find_origin, recover
from coco_ros.runtime.kernel.convex.slots import RELAXATION_SLOT
from coco_ros.runtime.kernel.convex.solver import solve
from coco_ros.runtime.kernel.machine import TRYING, Machine, accept_trial, cutoff, is_proven
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed
from coco_ros.runtime.kernel.rows import (
    SOLVE_TOLERANCE,
    broken_choice,
    broken_switch,
    evaluate_forms,
    first_open,
)
from coco_ros.runtime.kernel.search.integers import broken_integer, integer_value, limit_integer
from coco_ros.runtime.kernel.tableau.columns import read_point
from coco_ros.runtime.kernel.tableau.solver import solve_by_pivots
from coco_ros.runtime.kernel.tableau.state import UNUSABLE
from coco_ros.runtime.program import NONE


@compiled
def _find_broken(machine: Machine) -> None:
    """Set `broken` for the node just solved. If it is NONE, `trial` holds the solution."""
    layout, convex, trial, level = machine.layout, machine.convex, machine.trial, machine.level
    earliest, tolerance = machine.branch_in_order != 0, SOLVE_TOLERANCE * layout.row_scale
    broken = broken_choice(layout, convex.values[level], earliest, tolerance)
    if broken == NONE and convex.warm[level] == PIVOTED:
        read_point(convex, level, trial)
    elif broken == NONE and convex.warm[level] != COLD:
        recover(convex, level, trial)
    if broken == NONE and len(layout.switches.rows):
        broken = broken_switch(layout, trial, convex.values[level], tolerance)
    if broken == NONE and len(layout.integers):
        broken = broken_integer(convex, level, SOLVE_TOLERANCE)
    machine.broken = broken


@compiled
def _settle_leaf(machine: Machine) -> int:
    """Offer a solution that breaks nothing. It ends its branch only if it meets the bound."""
    layout, convex, level = machine.layout, machine.convex, machine.level
    bound = convex.costs[level]
    cost = accept_trial(machine, bound)
    if cost < math.inf and (
        machine.phase == TRYING or is_proven(layout, machine.trial, cost, bound)
    ):
        return SOLVED
    if machine.phase != TRYING:
        # Making whole what was nearly so may have been what failed.
        machine.broken = broken_choice(layout, convex.values[level], False, 1e-14)
        if machine.broken == NONE:
            machine.broken = broken_integer(convex, level, 1e-14)
    return SOLVED if machine.broken != NONE else TROUBLE


@inlined
def _take_answer(machine: Machine) -> int:
    convex, level = machine.convex, machine.level
    convex.warm[level] = COLD
    convex.costs[level] = max(convex.costs[level], machine.answer_bound)
    if machine.answer == INFEASIBLE:
        return INFEASIBLE
    if convex.costs[level] >= cutoff(machine):
        return CUT_OFF
    if machine.answer != SOLVED:
        return TROUBLE
    evaluate_forms(machine.layout, machine.trial, convex.values[level])
    _find_broken(machine)
    return SOLVED if machine.broken != NONE else _settle_leaf(machine)


@compiled
def _attempt(machine: Machine, by_pivots: int) -> int:
    layout, convex, level = machine.layout, machine.convex, machine.level
    if not by_pivots and not find_origin(convex):
        return TROUBLE
    rough = not by_pivots and (cone_count(layout) > 0 or convex.store.lent[convex.slot] > 0)
    while True:
        if by_pivots:
            outcome = solve_by_pivots(convex, level, cutoff(machine))
        else:
            outcome = solve(convex, level, cutoff(machine), rough)
        if outcome != SOLVED:
            return outcome
        _find_broken(machine)
        integer = machine.broken - len(layout.assigned)
        if integer >= 0 and machine.phase == TRYING:
            # No strategy names this integer's value, so take the nearest.
            nearest = np.rint(integer_value(convex, level, integer))
            limit_integer(convex, level, integer, nearest, nearest)
        elif machine.broken != NONE:
            return SOLVED
        elif not rough:
            return _settle_leaf(machine)
        else:
            rough = False


@compiled
def solve_node(machine: Machine) -> int:
    """Solve the current node, set `broken`, and offer a solution that breaks nothing.

    TROUBLE without an answer asks for one.
    """
    convex, level = machine.convex, machine.level
    if machine.answered:
        return _take_answer(machine)
    impose_switched(convex, level)
    if machine.prefers_sparse and convex.warm[level] == COLD and first_open(machine.layout) == NONE:
        return TROUBLE
    inherited = convex.costs[level]
    may_pivot = convex.tableau.state != UNUSABLE and convex.slot == RELAXATION_SLOT
    for by_pivots in range(signed(may_pivot), -1, -1):
        outcome = _attempt(machine, by_pivots)
        if outcome != TROUBLE:
            return outcome
        # The stated rows have not borne this solve out, so it gives no bound.
        convex.costs[level] = inherited
    return TROUBLE
