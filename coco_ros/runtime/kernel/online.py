"""The online algorithm: the relaxation, learned candidates and the search, node by node.

It can stop before any node and resume there. That lets Python handle signals during a long
search, and solve a node with the general solver when the kernel meets numerical trouble.
"""

import math

from coco_ros.runtime.kernel.active_set import INFEASIBLE, SOLVED, TROUBLE
from coco_ros.runtime.kernel.candidates import offer, strategy_of, take_best
from coco_ros.runtime.kernel.clock import now
from coco_ros.runtime.kernel.convex import recover, solve
from coco_ros.runtime.kernel.levels import begin, descend, impose_assigned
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
    accept_trial,
    cutoff,
    write_report,
)
from coco_ros.runtime.kernel.reduction import (
    FIRST_STRATEGY_SLOT,
    RELAXATION_SLOT,
    SCRATCH_SLOT,
    reduce,
)
from coco_ros.runtime.kernel.rounding import round_booleans
from coco_ros.runtime.kernel.rows import broken_choice, evaluate_forms, release_choices
from coco_ros.runtime.kernel.struct import compiled, inlined
from coco_ros.runtime.kernel.tree import branch, lower_bound, next_child
from coco_ros.runtime.program import NONE

STARTING, RELAXING, TRYING, SEARCHING, FINISHED = range(5)

_CANDIDATE_LEVEL = 1
_PAUSE_SECONDS = 0.05
_NO_LIMIT = 2**62
# A node that will be branched on needs only a bound, so its cones may be this much too wide.
_ROUGH_CONES = 0.1


@compiled
def _find_broken(machine: Machine) -> None:
    """Set `broken` for the node just solved. If it is NONE, `trial` holds the solution."""
    layout, earliest = machine.layout, machine.branch_in_order != 0
    machine.broken = broken_choice(layout, machine.convex.values[machine.level], earliest)
    may_round = machine.broken != NONE and machine.clusters.count > 0
    if (machine.broken == NONE or may_round) and not machine.answered:
        recover(machine.convex, machine.level, machine.trial)
    if may_round:
        round_booleans(machine.clusters, layout, machine.trial, machine.trial_values)
        evaluate_forms(layout, machine.trial, machine.trial_values)
        machine.broken = broken_choice(layout, machine.trial_values, earliest)


@compiled
def _solve_node(machine: Machine) -> int:
    """Solve the current node, set `broken`, and offer a solution that breaks nothing."""
    layout, convex, level = machine.layout, machine.convex, machine.level
    source = FROM_SEARCH
    if machine.phase != SEARCHING:
        source = FROM_LEARNING if machine.phase == TRYING else FROM_RELAXATION
    if machine.answered:
        convex.warm[level] = 0
        if machine.answer != SOLVED:
            return machine.answer
        convex.costs[level] = machine.answer_bound
        evaluate_forms(layout, machine.trial, convex.values[level])
        _find_broken(machine)
    else:
        slack = _ROUGH_CONES if len(layout.fixed_cones) + len(layout.optional_cones) else 0.0
        while True:
            outcome = solve(convex, level, cutoff(machine), slack)
            if outcome != SOLVED:
                return outcome
            _find_broken(machine)
            if machine.broken != NONE or slack == 0.0:
                break
            slack = 0.0
    return SOLVED if machine.broken != NONE or accept_trial(machine, source) else TROUBLE


@compiled
def _branch(machine: Machine, broken: int) -> None:
    # In a sequence, an open choice before the broken one would absorb whatever is imposed later.
    branch(machine.tree, machine.tree.depth if machine.branch_in_order else broken)


@compiled
def _take_outcome(machine: Machine, outcome: int) -> None:
    candidates, tree = machine.candidates, machine.tree
    is_open = outcome == SOLVED and machine.broken != NONE
    if machine.phase == TRYING:
        if is_open:
            group = machine.broken // machine.layout.group_size
            offer(candidates, machine.layout, candidates.current, group, 0)
        else:
            candidates.finished += 1
        return
    bound = math.inf if outcome == INFEASIBLE else machine.convex.costs[machine.level]
    if machine.phase == RELAXING:
        # The relaxation stands for the whole tree until the search starts.
        tree.floor = bound
        machine.relaxation_broken = machine.broken
        if not is_open or machine.mode == FIXED:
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
    if machine.phase == STARTING or (machine.phase == RELAXING and machine.relaxation_first):
        group = machine.relaxation_broken // layout.group_size if machine.relaxation_first else 0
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
    machine.step_budget = _NO_LIMIT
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
        outcome = _solve_node(machine)
        if outcome == TROUBLE:
            # Nothing that a troubled solve found can be trusted as a bound.
            machine.convex.costs[machine.level] = inherited
            if not machine.answered:
                return NEEDS_SOLVER
        machine.answered = 0
        _take_outcome(machine, outcome)
        time = now()
        if time > pause:
            return PAUSED
    write_report(machine, lower_bound(machine.tree))
    return DONE
