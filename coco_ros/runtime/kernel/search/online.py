"""The online algorithm: the relaxation, learned candidates and the search, node by node.

It can stop before any node and resume there. That lets Python handle signals during a long
search, and solve a node with the general solver when the kernel meets numerical trouble.
"""

import math

from coco_ros.runtime.kernel.convex.active_set import INFEASIBLE, SOLVED, TROUBLE
from coco_ros.runtime.kernel.convex.levels import begin, descend, impose_assigned
from coco_ros.runtime.kernel.convex.reduction import (
    FIRST_STRATEGY_SLOT,
    RELAXATION_SLOT,
    SCRATCH_SLOT,
    reduce,
)
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.learning.candidates import offer, strategy_of, take_best
from coco_ros.runtime.kernel.machine import (
    DONE,
    FAST,
    FIXED,
    FROM_LEARNING,
    FROM_RELAXATION,
    FROM_SEARCH,
    LEARNED,
    NEEDS_SOLVER,
    PAUSED,
    Machine,
    cutoff,
    write_report,
)
from coco_ros.runtime.kernel.plumbing.clock import now
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.rows import SOLVE_TOLERANCE, release_choices
from coco_ros.runtime.kernel.search.integers import fraction
from coco_ros.runtime.kernel.search.node import solve_node
from coco_ros.runtime.kernel.search.tree import branch, lower_bound, next_child
from coco_ros.runtime.kernel.switches import switch_to_node
from coco_ros.runtime.program import NONE

STARTING, RELAXING, TRYING, SEARCHING, FINISHED = range(5)

_CANDIDATE_LEVEL = 1
_PAUSE_SECONDS = 0.05
_NO_LIMIT = 2**62
# How many nodes that neither solver can settle are split, in the hope that their parts are easier.
_MAX_BLIND_BRANCHINGS = 256


@inlined
def _source(machine: Machine) -> int:
    if machine.phase == SEARCHING:
        return FROM_SEARCH
    return FROM_LEARNING if machine.phase == TRYING else FROM_RELAXATION


@compiled
def _first_open(layout: Layout) -> int:
    for choice in range(len(layout.assigned)):
        if layout.assigned[choice] == NONE:
            return choice
    return NONE


@compiled
def _branch(machine: Machine, broken: int) -> None:
    layout, tree = machine.layout, machine.tree
    if broken < len(layout.assigned):
        # In a sequence, an open choice before the broken one would absorb what is imposed later.
        broken = _first_open(layout) if machine.branch_in_order else broken
        integer = layout.choice_integers[broken]
        if integer != NONE and fraction(machine.convex, tree.depth, integer) > SOLVE_TOLERANCE:
            broken = len(layout.assigned) + integer
    branch(tree, broken)


@compiled
def _take_outcome(machine: Machine, outcome: int) -> None:
    layout, candidates, tree = machine.layout, machine.candidates, machine.tree
    is_open = outcome == SOLVED and machine.broken != NONE
    if machine.phase == TRYING:
        if is_open and machine.broken < len(layout.assigned):
            offer(candidates, layout, candidates.current, machine.broken // layout.group_size, 0)
        else:
            candidates.finished += 1
        return
    bound = math.inf if outcome == INFEASIBLE else machine.convex.costs[machine.level]
    if outcome == TROUBLE and machine.blind_branchings < _MAX_BLIND_BRANCHINGS:
        machine.broken = _first_open(layout)
        is_open = machine.broken != NONE
        machine.blind_branchings += is_open
    if machine.phase == RELAXING:
        # The relaxation stands for the whole tree until the search starts.
        tree.floor = bound
        machine.relaxation_broken = machine.broken
        if not is_open:
            machine.phase = FINISHED
    elif is_open:
        _branch(machine, machine.broken)
    else:
        tree.floor = min(tree.floor, bound)


@compiled
def _begin_relaxation(machine: Machine) -> None:
    layout, convex, slot = machine.layout, machine.convex, RELAXATION_SLOT
    if machine.mode != FIXED:
        release_choices(layout)
    elif not machine.relaxation_first:
        slot = SCRATCH_SLOT
    if layout.varies or slot == SCRATCH_SLOT:
        reduce(layout, convex.store, slot)
    machine.phase = RELAXING
    machine.level = 0
    begin(convex, machine.level, slot)


@compiled
def _begin_candidate(machine: Machine) -> bool:
    """Set up the next candidate that is worth a solve. False if there is none."""
    layout, convex, candidates = machine.layout, machine.convex, machine.candidates
    max_regret = math.inf
    if machine.best_cost < math.inf:
        max_regret = machine.spread
        if machine.mode == LEARNED or machine.tree.floor >= cutoff(machine):
            return False
    previous = candidates.current
    if candidates.finished >= machine.candidate_limit:
        return False
    if not take_best(candidates, layout, max_regret):
        return False
    machine.level = _CANDIDATE_LEVEL
    if machine.relaxation_first:
        if previous == NONE or candidates.parents[candidates.current] != previous:
            descend(convex, machine.level, 0)
        impose_assigned(convex, machine.level)
    else:
        slot = FIRST_STRATEGY_SLOT + strategy_of(candidates, candidates.current)
        if slot >= len(convex.store.usable):
            slot = SCRATCH_SLOT
            reduce(layout, convex.store, slot)
        begin(convex, machine.level, slot)
    return True


@inlined
def _is_content(machine: Machine) -> bool:
    """Whether the mode asks for no more than it has."""
    if machine.mode == FAST and machine.best_cost < math.inf:
        machine.step_budget = min(machine.step_budget, machine.convex.steps + machine.patience)
        return machine.convex.steps >= machine.step_budget
    return machine.mode == LEARNED


@compiled
def _begin_next_node(machine: Machine) -> bool:
    """Move on through the phases until one has a node to solve. False when none has."""
    layout, tree = machine.layout, machine.tree
    if machine.phase == STARTING and (machine.relaxation_first or machine.mode == FIXED):
        _begin_relaxation(machine)
        return True
    relaxed = machine.phase == RELAXING and machine.relaxation_first and machine.mode != FIXED
    if machine.phase == STARTING or relaxed:
        is_choice = relaxed and machine.relaxation_broken < len(layout.assigned)
        group = machine.relaxation_broken // layout.group_size if is_choice else 0
        offer(machine.candidates, layout, NONE, group, 0)
        machine.phase = TRYING
    if machine.phase == TRYING and _begin_candidate(machine):
        return True
    if machine.phase == FINISHED or _is_content(machine):
        return False
    if machine.phase == TRYING and not machine.relaxation_first:
        _begin_relaxation(machine)
        return True
    if machine.phase != SEARCHING:
        if machine.mode != FIXED:
            release_choices(layout)
        tree.floor = math.inf
        _branch(machine, machine.relaxation_broken)
        machine.phase = SEARCHING
    has_child = next_child(tree, cutoff(machine))
    machine.level = tree.depth
    return has_child


@compiled
def reset(machine: Machine) -> None:
    machine.phase = STARTING
    machine.best_cost = math.inf
    machine.source = machine.answered = machine.convex_solves = machine.convex.steps = 0
    machine.step_budget, machine.blind_branchings = _NO_LIMIT, 0
    machine.tree.depth = 0
    machine.tree.floor = -math.inf


@compiled
def advance(machine: Machine) -> int:
    """Solve nodes until done, out of time, due for a pause, or in need of the general solver."""
    time = now()
    pause = time + _PAUSE_SECONDS
    while machine.answered or (time < machine.convex.deadline and _begin_next_node(machine)):
        machine.convex_solves += 1 - machine.answered
        inherited = machine.convex.costs[machine.level]
        outcome = solve_node(machine, _source(machine))
        if outcome == TROUBLE and not machine.answered:
            # The stated rows have not borne this solve out, so it gives no bound.
            machine.convex.costs[machine.level] = inherited
            switch_to_node(machine.layout)
            return NEEDS_SOLVER
        machine.answered = 0
        _take_outcome(machine, outcome)
        time = now()
        if time > pause:
            return PAUSED
    write_report(machine, lower_bound(machine.tree))
    return DONE
