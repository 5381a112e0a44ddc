"""The online algorithm: the relaxation, the guess, what was learned, and the search, node by node.

It can stop before any node and resume there. That lets Python handle signals during a long
search, and have a node solved elsewhere when it is too large or too troublesome for the kernel.
"""

import math

from coco_ros.runtime.kernel.convex.active_set import INFEASIBLE, SOLVED, TROUBLE
from coco_ros.runtime.kernel.convex.levels import PIVOTED
from coco_ros.runtime.kernel.learning.candidates import offer
from coco_ros.runtime.kernel.machine import (
    DONE,
    FINISHED,
    NEEDS_SOLVER,
    PAUSED,
    RELAXING,
    RELAXING_LATE,
    SEARCHING,
    TRYING,
    Machine,
    cutoff,
    write_report,
)
from coco_ros.runtime.kernel.plumbing.clock import now
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.rows import first_open
from coco_ros.runtime.kernel.search.branching import note_rise
from coco_ros.runtime.kernel.search.node import solve_node
from coco_ros.runtime.kernel.search.phases import begin_next_node, branch_on
from coco_ros.runtime.kernel.search.propagation import fix_by_rates, propagate
from coco_ros.runtime.kernel.search.tree import lower_bound
from coco_ros.runtime.kernel.switches import switch_to_node
from coco_ros.runtime.program import NONE

_PAUSE_SECONDS = 0.05
# How many nodes that no solver can settle are split, in the hope that their parts are easier.
_MAX_BLIND_BRANCHINGS = 256


@compiled
def _take_outcome(machine: Machine, outcome: int) -> None:
    layout, candidates, tree = machine.layout, machine.candidates, machine.tree
    level = machine.level
    is_open = outcome == SOLVED and machine.broken != NONE
    if machine.phase == TRYING:
        if is_open and machine.broken < len(layout.assigned):
            offer(candidates, layout, candidates.current, machine.broken // layout.group_size, 0)
        else:
            candidates.finished += 1
        return
    bound = math.inf if outcome == INFEASIBLE else machine.convex.costs[level]
    limit = cutoff(machine)
    may_fix = is_open and limit < math.inf and machine.convex.warm[level] == PIVOTED
    if outcome == TROUBLE and machine.blind_branchings < _MAX_BLIND_BRANCHINGS:
        machine.broken = first_open(layout)
        is_open = machine.broken != NONE
        machine.blind_branchings += is_open
    if machine.phase == RELAXING or machine.phase == RELAXING_LATE:
        machine.bound, machine.relaxation_broken = bound, machine.broken
        if not is_open:
            machine.phase = FINISHED
        return
    note_rise(machine.branching, bound, limit)
    if not is_open:
        tree.floor, tree.dead_ends = min(tree.floor, bound), tree.dead_ends + 1
        return
    if (
        may_fix
        and len(machine.logic.wholes)
        and fix_by_rates(machine.logic, machine.convex, level, limit)
    ):
        tree.floor = min(tree.floor, limit)
    branch_on(machine, machine.broken)


@inlined
def _may_hold(machine: Machine) -> bool:
    """Whether propagation leaves the current node anything."""
    if machine.answered or machine.phase == TRYING or not len(machine.logic.users):
        return True
    is_child = machine.level > 0 and machine.level > machine.tree.root
    return propagate(
        machine.logic, machine.convex, machine.level, machine.level - 1 if is_child else NONE
    )


@compiled
def advance(machine: Machine) -> int:
    """Solve nodes until done, out of time, due for a pause, or in need of another solver."""
    time = now()
    pause = time + _PAUSE_SECONDS
    while machine.answered or (time < machine.convex.deadline and begin_next_node(machine)):
        machine.convex_solves += 1 - machine.answered
        outcome = solve_node(machine) if _may_hold(machine) else INFEASIBLE
        if outcome == TROUBLE and not machine.answered:
            switch_to_node(machine.layout)
            return NEEDS_SOLVER
        machine.answered = 0
        _take_outcome(machine, outcome)
        time = now()
        if time > pause:
            return PAUSED
    if machine.phase == SEARCHING:
        machine.bound = max(machine.bound, lower_bound(machine.tree))
    write_report(machine, machine.bound)
    return DONE
