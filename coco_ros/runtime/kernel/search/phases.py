"""Which node a solve takes next, and when each mode is content.

Only the relaxation and the last phase see the whole problem, so only they give a bound.
"""

import math

from coco_ros.runtime.kernel.convex.levels import begin, descend, impose_assigned, restrict
from coco_ros.runtime.kernel.convex.reduction import reduce
from coco_ros.runtime.kernel.convex.slots import FIRST_STRATEGY_SLOT, RELAXATION_SLOT, SCRATCH_SLOT
from coco_ros.runtime.kernel.learning.candidates import offer, strategy_of, take_best
from coco_ros.runtime.kernel.learning.wishes import (
    is_near,
    score_alternatives,
    wish_for_guess,
    wish_for_likely,
    wish_for_more,
)
from coco_ros.runtime.kernel.machine import (
    EXACT,
    FAST,
    FINISHED,
    FIXED,
    FROM_GUESS,
    GUESSING,
    LEARNED,
    RELAXING,
    SCORING,
    SEARCHING,
    STARTING,
    TRYING,
    Machine,
    X,
    cutoff,
)
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.rows import release_choices
from coco_ros.runtime.kernel.search.branching import branch, forget_rises
from coco_ros.runtime.kernel.search.tree import next_node, plant
from coco_ros.runtime.kernel.tableau.state import HAS_CASE, HAS_MATRICES, STALE, UNUSABLE
from coco_ros.runtime.program import NONE

_NO_LIMIT = 2**62
# How often a guess is taken from its own solution, and how often wishes are widened.
_GUESS_ROUNDS, _WIDENINGS = 4, 3
# The alternatives that the first widening adds to a guess's.
_NEIGHBOURS = 8
# A round that finds no solution gives up after this many steps for each choice and direction.
_STEPS_EACH = 10
# The state of level 0.
_UNSET, _BEGUN, _SOLVED = range(3)


@compiled
def reset(machine: Machine) -> None:
    convex, tableau = machine.convex, machine.convex.tableau
    machine.phase, machine.root, machine.tree.root = STARTING, _UNSET, 0
    machine.best_cost = machine.own_cost = math.inf
    machine.bound, machine.steps_left = -math.inf, machine.most_steps
    machine.source = machine.answered = machine.convex_solves = convex.steps = 0
    machine.blind_branchings = machine.branching.is_guided = 0
    forget_rises(machine.branching)
    tableau.declines = 0
    if tableau.state == HAS_CASE:
        tableau.state = HAS_MATRICES
    if machine.layout.varies:
        convex.is_reduced, tableau.state = 0, STALE if tableau.state != UNUSABLE else UNUSABLE


@compiled
def branch_on(machine: Machine, broken: int) -> None:
    layout = machine.layout
    if machine.branch_in_order and broken < len(layout.assigned):
        # In a sequence, an open choice before the broken one would absorb what is imposed later.
        for choice in range(broken):
            if (
                layout.assigned[choice] == NONE
                and layout.allowed[choice] == layout.all_allowed[choice]
            ):
                broken = choice
                break
    branch(machine.branching, broken, not machine.branch_in_order, cutoff(machine))


@compiled
def _begin_root(machine: Machine) -> None:
    layout, convex, slot = machine.layout, machine.convex, RELAXATION_SLOT
    if machine.mode != FIXED:
        release_choices(layout)
    elif machine.uses_slots and machine.root == _UNSET:
        slot = SCRATCH_SLOT
        reduce(layout, convex.store, slot)
    if machine.root == _UNSET:
        begin(convex, 0, slot)
        machine.root = _BEGUN
    machine.level = 0


@inlined
def _fair_try(machine: Machine) -> int:
    return _STEPS_EACH * (len(machine.layout.assigned) + machine.convex.store.direction_count + 20)


@compiled
def begin_wishes(machine: Machine) -> None:
    """Begin a search of the alternatives wished for."""
    layout, convex = machine.layout, machine.convex
    _begin_root(machine)
    descend(convex, 1, 0)
    for choice in range(len(layout.assigned)):
        if machine.wishes.masks[choice] != layout.all_allowed[choice]:
            restrict(convex, 1, choice, machine.wishes.masks[choice])
    plant(machine.tree, 1)
    machine.level, machine.rounds, machine.branching.is_guided = 1, machine.rounds + 1, 1
    machine.cost_before, machine.step_budget = machine.best_cost, _NO_LIMIT
    machine.round_budget = convex.steps + _fair_try(machine)


@compiled
def _begin_candidate(machine: Machine) -> bool:
    """Set up the next candidate that is worth a solve. False if there is none."""
    layout, convex, candidates = machine.layout, machine.convex, machine.candidates
    max_regret = math.inf
    if machine.own_cost < math.inf:
        max_regret = machine.spread
        if machine.mode == LEARNED:
            return False
    previous = candidates.current
    if candidates.finished >= machine.candidate_limit:
        return False
    if not take_best(candidates, layout, max_regret):
        return False
    machine.level = 1
    if machine.root == _SOLVED:
        if previous == NONE or candidates.parents[candidates.current] != previous:
            descend(convex, 1, 0)
        impose_assigned(convex, 1)
        return True
    slot, machine.root = RELAXATION_SLOT, _UNSET
    if machine.uses_slots:
        slot = FIRST_STRATEGY_SLOT + strategy_of(candidates, candidates.current)
        if slot >= len(convex.store.usable):
            slot = SCRATCH_SLOT
            reduce(layout, convex.store, slot)
    begin(convex, 1, slot)
    return True


@compiled
def _search_on(machine: Machine, is_solved: bool, patience: int) -> bool:
    """The tree's next node, unless `patience` steps have passed since there was a solution."""
    if is_solved:
        machine.step_budget = min(machine.step_budget, machine.convex.steps + patience)
    budget = machine.step_budget if is_solved else machine.round_budget
    has_node = machine.convex.steps < budget and next_node(machine.tree, cutoff(machine))
    machine.level = machine.tree.depth
    return has_node


@inlined
def _take_gain(machine: Machine) -> bool:
    """Act on a better solution from the guess. True if it suggests better alternatives still."""
    wishes, x = machine.wishes, machine.report[X:]
    if machine.own_cost < math.inf or is_near(wishes, machine.lifting.stated, machine.guess, x):
        # So good a guess stands for itself, and what is left of the solve is brief.
        machine.own_cost = machine.best_cost
        machine.steps_left = min(machine.steps_left, machine.convex.steps + machine.brief_steps)
    machine.cost_before = machine.best_cost
    return machine.mode != LEARNED and wish_for_guess(wishes, machine.layout, x)


@inlined
def _guess_on(machine: Machine) -> bool:
    """The guess's alternatives, then those that its solution suggests, then their neighbours."""
    wishes, layout, solved = machine.wishes, machine.layout, machine.best_cost < math.inf
    if machine.rounds == 0:
        machine.widenings = 0
        wish_for_guess(wishes, layout, machine.guess)
    elif machine.best_cost < machine.cost_before and _take_gain(machine) and not machine.widenings:
        machine.widenings = machine.rounds >= _GUESS_ROUNDS
    elif solved and machine.mode == LEARNED:
        return False
    elif (machine.widenings or not solved) and _search_on(machine, solved, machine.brief_steps):
        return True
    elif machine.widenings >= (1 if solved else _WIDENINGS):
        return False
    else:
        wish_for_more(wishes, layout, _NEIGHBOURS * 3**machine.widenings)
        machine.widenings += 1
    begin_wishes(machine)
    return True


@inlined
def _score_on(machine: Machine) -> bool:
    solved = machine.own_cost < math.inf
    # The other modes want one good solution, and take the scorer at its word.
    trust, patience = (machine.trust, machine.patience) if machine.mode == FAST else (0.0, 0)
    if machine.rounds == 0:
        score_alternatives(machine.wishes, machine.candidates.ranking, machine.layout.theta)
    elif _search_on(machine, solved, patience):
        return True
    if solved or machine.rounds == _WIDENINGS:
        return False
    wish_for_likely(machine.wishes, machine.layout, (trust + 3.0) * 2.0**machine.rounds - 3.0)
    begin_wishes(machine)
    return True


@inlined
def _applies(machine: Machine) -> bool:
    """Whether the phase just entered has a part in this solve."""
    phase, mode, ranking = machine.phase, machine.mode, machine.candidates.ranking
    classifies = len(ranking.strategies) > 0 and (mode == LEARNED or not machine.scores)
    scores = machine.scores != 0 and not classifies
    if mode == FIXED:
        return phase in (RELAXING, SEARCHING)
    if phase == RELAXING:
        # Only the nearest-point method solves a guess as soon from the relaxation as afresh.
        is_nearest = machine.convex.tableau.state == UNUSABLE and not machine.prefers_sparse
        starts_guess = mode != LEARNED and is_nearest and machine.convex.store.direction_count > 0
        is_wanted = classifies or (not scores and (starts_guess or not machine.has_guess))
        return machine.relaxation_first != 0 and is_wanted
    if phase == GUESSING:
        return machine.has_guess != 0
    if phase == TRYING:
        return classifies and (mode != LEARNED or machine.own_cost == math.inf)
    if phase == SCORING:
        return scores
    is_learned = machine.own_cost < math.inf and machine.source != FROM_GUESS
    if mode == FAST and is_learned and (scores or machine.patience == 0):
        return False
    return mode != LEARNED and (phase == SEARCHING or machine.root != _SOLVED)


@inlined
def _go_on(machine: Machine) -> bool:
    """Set up the current phase's next node. False if it has none."""
    phase, layout, is_new = machine.phase, machine.layout, machine.rounds == 0
    if phase == GUESSING:
        return _guess_on(machine)
    if phase == SCORING:
        return _score_on(machine)
    machine.rounds = 1
    if phase == TRYING:
        if is_new:
            broken = machine.relaxation_broken if machine.root == _SOLVED else 0
            group = broken // layout.group_size if broken < len(layout.assigned) else 0
            offer(machine.candidates, layout, NONE, group, 0)
        return _begin_candidate(machine)
    if is_new:
        _begin_root(machine)
    if phase != SEARCHING:
        machine.root = _SOLVED
        return is_new
    if is_new:
        plant(machine.tree, 0)
        machine.step_budget = machine.round_budget = _NO_LIMIT
        branch_on(machine, machine.relaxation_broken)
    # A guess may be poor, so it alone does not end the search as soon.
    patience = machine.patience + (_fair_try(machine) if machine.source == FROM_GUESS else 0)
    return _search_on(machine, machine.mode == FAST and machine.best_cost < math.inf, patience)


@compiled
def begin_next_node(machine: Machine) -> bool:
    """Move on through the phases until one has a node to solve. False when none has."""
    if (
        machine.mode != EXACT
        and machine.mode != FIXED
        and machine.convex.steps >= machine.steps_left
    ):
        return False
    if machine.phase == FINISHED or machine.bound >= cutoff(machine):
        return False
    goes_on = machine.phase != STARTING
    while not (goes_on and _go_on(machine)):
        if machine.phase == SEARCHING:
            return False
        machine.phase, machine.rounds = machine.phase + 1, 0
        goes_on = _applies(machine)
        if machine.phase == SEARCHING and not goes_on:
            machine.phase = FINISHED
            return False
    return True
