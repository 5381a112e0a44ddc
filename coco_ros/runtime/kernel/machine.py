"""All the memory of one solve, and the incumbent solution."""

import math

from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.learning.candidates import Candidates
from coco_ros.runtime.kernel.learning.wishes import Wishes
from coco_ros.runtime.kernel.lifting import Lifting, lifted_cost
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import copy
from coco_ros.runtime.kernel.plumbing.struct import IndexTable, Matrix, Struct, Vector
from coco_ros.runtime.kernel.rows import ABSOLUTE_GAP, RELATIVE_GAP, cost_blur, gap_at
from coco_ros.runtime.kernel.search.branching import Branching
from coco_ros.runtime.kernel.search.propagation import Logic
from coco_ros.runtime.kernel.search.tree import Tree

# What the caller asks for. The first three are the modes.
LEARNED, FAST, EXACT, FIXED, RESUME, PREPARE, REHEARSE, FEATURES = range(8)
WITH_GUESS = 8  # added to a mode
# What the kernel replies.
DONE, PAUSED, NEEDS_SOLVER, REFUSED, UNPROVEN = range(5)
# The report holds these figures, and from X on the solution.
STATUS, COST, BOUND, SOURCE, CONVEX_SOLVES, STEPS = range(6)
X = 8
OPTIMAL, FEASIBLE, PROVEN_INFEASIBLE, UNSOLVED = range(4)
NO_SOURCE, FROM_LEARNING, FROM_RELAXATION, FROM_SEARCH, FROM_CATALOGUE, FROM_GUESS = range(6)
# The phases of a solve, in order, and the source of a solution that each finds.
STARTING, RELAXING, GUESSING, TRYING, SCORING, RELAXING_LATE, SEARCHING, FINISHED = range(8)
_SOURCES = (
    FROM_CATALOGUE,
    FROM_RELAXATION,
    FROM_GUESS,
    FROM_LEARNING,
    FROM_LEARNING,
    FROM_RELAXATION,
    FROM_SEARCH,
)


class CatalogueTables(Struct):
    count: int
    assignments: IndexTable
    costs: Matrix  # [parameter, entry], with the constant last
    solutions: Matrix
    errors: Vector  # of each parameter's costs
    totals: Vector


class Machine(Struct):
    layout: Layout  # of the restated program
    lifting: Lifting
    convex: Convex
    candidates: Candidates
    wishes: Wishes
    tree: Tree
    branching: Branching
    logic: Logic
    catalogue: CatalogueTables
    branch_in_order: int
    prefers_sparse: int  # for a node that has no choice left and nothing to start from
    relaxation_first: int
    uses_slots: int  # whether each strategy has a reduction of its own
    scores: int  # whether there is a scorer
    candidate_limit: int
    spread: float
    patience: int
    trust: float
    gap: float
    most_steps: int  # of any mode that need not prove its answer
    brief_steps: int  # that they spend after a good guess

    guess: Vector  # the stated variables, with NaN for those unknown
    has_guess: int

    mode: int
    phase: int
    rounds: int  # of this phase
    widenings: int
    root: int  # how far level 0 has got
    looks_up: int
    level: int  # of the node being solved
    broken: int  # the choice that its solution breaks, or NONE
    relaxation_broken: int
    convex_solves: int
    steps_left: int  # from the start of the solve; Clarabel's answers use it up too
    step_budget: int
    round_budget: int
    cost_before: float  # this round
    blind_branchings: int

    # The general solver's answer to NEEDS_SOLVER; its solution goes in `trial`.
    answered: int
    answer: int
    answer_bound: float

    trial: Vector
    best_cost: float
    own_cost: float  # the best that does not come from the guess
    bound: float
    source: int
    report: Vector


@inlined
def cutoff(machine: Machine) -> float:
    """A node that costs this much cannot beat the incumbent by more than the gap.

    What was learned is tried as if there were no guess, so that a poor one does not displace it.
    """
    is_learned = machine.phase == TRYING or machine.phase == SCORING
    best = machine.own_cost if is_learned else machine.best_cost
    slack = machine.gap * abs(best) if machine.mode == FAST else 0.0
    return best - max(0.5 * gap_at(machine.layout, best), slack) if best < math.inf else best


@compiled
def accept_trial(machine: Machine, bound: float) -> float:
    """Check `trial`, and keep it if it is the best so far. Return its cost; infinity if it fails.

    A cost below the `bound` of its own node has been won from the tolerances, and fails too.
    """
    layout, lifting = machine.layout, machine.lifting
    cost = lifted_cost(lifting, layout, machine.trial, machine.convex.values[machine.level])
    flattery = bound - cost - gap_at(layout, cost)
    if not abs(cost) < math.inf or (flattery > 0.0 and flattery > cost_blur(layout, machine.trial)):
        return math.inf
    if machine.phase != GUESSING:
        machine.own_cost = min(machine.own_cost, cost)
    ties_guess = machine.source == FROM_GUESS and cost <= machine.best_cost + gap_at(layout, cost)
    machine.source = _SOURCES[machine.phase] if ties_guess else machine.source
    if cost < machine.best_cost:
        machine.best_cost, machine.source = cost, _SOURCES[machine.phase]
        copy(machine.report[X:], lifting.x, lifting.stated.variable_count)
    return cost


@compiled
def is_proven(layout: Layout, x: Vector, cost: float, bound: float) -> bool:
    """Whether the bound is within the gap of the cost at x, or as near as rounding can tell."""
    if cost - bound <= max(RELATIVE_GAP * abs(cost), ABSOLUTE_GAP):
        return True
    return cost - bound <= cost_blur(layout, x)


@compiled
def write_report(machine: Machine, bound: float) -> None:
    cost, report = machine.best_cost, machine.report
    if cost < math.inf:
        proven = is_proven(machine.lifting.stated, report[X:], cost, bound)
        if proven and cost - bound > max(RELATIVE_GAP * abs(cost), ABSOLUTE_GAP):
            bound = cost
        report[STATUS] = OPTIMAL if proven else FEASIBLE
    elif bound == math.inf and machine.mode != LEARNED:
        report[STATUS] = PROVEN_INFEASIBLE
    else:
        report[STATUS] = UNSOLVED
    report[COST], report[BOUND], report[SOURCE] = cost, min(bound, cost), machine.source
    report[CONVEX_SOLVES], report[STEPS] = machine.convex_solves, machine.convex.steps
