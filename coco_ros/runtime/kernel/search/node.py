"""Solve one node, and find what its solution leaves open: a choice, a switch or an integer."""

import math

import numpy as np

from coco_ros.runtime.kernel.convex.active_set import CUT_OFF, INFEASIBLE, SOLVED, TROUBLE
from coco_ros.runtime.kernel.convex.cones import cone_count
from coco_ros.runtime.kernel.convex.levels import recover
from coco_ros.runtime.kernel.convex.solver import solve
from coco_ros.runtime.kernel.machine import (
    FROM_LEARNING,
    Machine,
    accept_trial,
    cutoff,
    is_proven,
)
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.rows import (
    SOLVE_TOLERANCE,
    broken_choice,
    broken_switch,
    evaluate_forms,
)
from coco_ros.runtime.kernel.search.integers import broken_integer, integer_value, limit_integer
from coco_ros.runtime.kernel.search.rounding import round_booleans
from coco_ros.runtime.program import NONE


@compiled
def _find_broken(machine: Machine) -> None:
    """Set `broken` for the node just solved. If it is NONE, `trial` holds the solution."""
    layout, convex, trial = machine.layout, machine.convex, machine.trial
    earliest, tolerance = machine.branch_in_order != 0, SOLVE_TOLERANCE * layout.row_scale
    values, has_switches = convex.values[machine.level], len(layout.switches.rows) > 0
    broken = broken_choice(layout, values, earliest, tolerance)
    may_round = (broken != NONE or has_switches) and machine.clusters.count > 0
    if (broken == NONE or may_round) and not machine.answered:
        recover(convex, machine.level, trial)
    if may_round:
        values = machine.trial_values
        round_booleans(machine.clusters, layout, trial, values)
        evaluate_forms(layout, trial, values)
        broken = broken_choice(layout, values, earliest, tolerance)
    if broken == NONE and has_switches:
        broken = broken_switch(layout, trial, values, tolerance)
    if broken == NONE and len(layout.integers):
        broken = broken_integer(convex, machine.level, SOLVE_TOLERANCE)
    machine.broken = broken


@compiled
def _settle_leaf(machine: Machine, source: int) -> int:
    """Offer a solution that breaks nothing. It ends its branch only if it meets the bound."""
    layout, convex, level = machine.layout, machine.convex, machine.level
    bound = convex.costs[level]
    cost = accept_trial(machine, source, bound)
    if cost < math.inf and (
        source == FROM_LEARNING or is_proven(layout, machine.trial, cost, bound)
    ):
        return SOLVED
    if source != FROM_LEARNING:
        # Making whole what was nearly so may have been what failed.
        machine.broken = broken_choice(layout, convex.values[level], False, 1e-14)
        if machine.broken == NONE:
            machine.broken = broken_integer(convex, level, 1e-14)
    return SOLVED if machine.broken != NONE else TROUBLE


@compiled
def solve_node(machine: Machine, source: int) -> int:
    """Solve the current node, set `broken`, and offer a solution that breaks nothing."""
    layout, convex, level = machine.layout, machine.convex, machine.level
    if machine.answered:
        convex.warm[level] = 0
        convex.costs[level] = max(convex.costs[level], machine.answer_bound)
        if machine.answer == INFEASIBLE:
            return INFEASIBLE
        if convex.costs[level] >= cutoff(machine):
            return CUT_OFF
        if machine.answer != SOLVED:
            return TROUBLE
        evaluate_forms(layout, machine.trial, convex.values[level])
        _find_broken(machine)
    else:
        rough = cone_count(layout) > 0 or convex.store.lent[convex.slot] > 0
        while True:
            outcome = solve(convex, level, cutoff(machine), rough)
            if outcome != SOLVED:
                return outcome
            _find_broken(machine)
            integer = machine.broken - len(layout.assigned)
            if integer >= 0 and source == FROM_LEARNING:
                # No strategy names this integer's value, so take the nearest.
                nearest = np.rint(integer_value(convex, level, integer))
                limit_integer(convex, level, integer, nearest, nearest)
            elif machine.broken != NONE or not rough:
                break
            else:
                rough = False
    return SOLVED if machine.broken != NONE else _settle_leaf(machine, source)
