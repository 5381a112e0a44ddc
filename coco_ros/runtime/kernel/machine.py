"""All the memory of one solve, and the incumbent solution."""

import math

import numpy as np

from coco_ros.runtime.kernel.convex.levels import Convex, build_convex
from coco_ros.runtime.kernel.convex.reduction import build_reductions
from coco_ros.runtime.kernel.layout import Layout, build_layout
from coco_ros.runtime.kernel.learning.candidates import Candidates, build_candidates
from coco_ros.runtime.kernel.learning.ranking import build_ranking
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import copy, zeros
from coco_ros.runtime.kernel.plumbing.struct import IndexTable, Matrix, Struct, Vector
from coco_ros.runtime.kernel.rows import (
    ABSOLUTE_GAP,
    RELATIVE_GAP,
    checked_cost,
    cost_blur,
    gap_at,
)
from coco_ros.runtime.kernel.search.rounding import Clusters, build_clusters
from coco_ros.runtime.kernel.search.tree import Tree, build_tree
from coco_ros.runtime.model import Catalogue, Model
from coco_ros.runtime.presolve.prepared import Prepared
from coco_ros.runtime.program import NONE, Kind, Program

# What the caller asks for. The first three are the modes.
LEARNED, FAST, EXACT, FIXED, RESUME, PREPARE, FEATURES = range(7)
# What the kernel replies.
DONE, PAUSED, NEEDS_SOLVER, REFUSED, UNPROVEN = range(5)
# The report holds these figures, and from X on the solution.
STATUS, COST, BOUND, SOURCE, CONVEX_SOLVES, STEPS = range(6)
X = 8
OPTIMAL, FEASIBLE, PROVEN_INFEASIBLE, UNSOLVED = range(4)
NO_SOURCE, FROM_LEARNING, FROM_RELAXATION, FROM_SEARCH, FROM_CATALOGUE = range(5)

# The depth of search that integers get: this much for a start, for each, and at most.
_INTEGER_LEVELS = 60, 8, 500
# A catalogue's costs come from an interior-point solver, and are good to this share of the largest.
_CATALOGUE_ACCURACY = 1e-8


class CatalogueTables(Struct):
    count: int
    assignments: IndexTable
    costs: Matrix  # [parameter, entry], with the constant last
    solutions: Matrix
    errors: Vector  # of each parameter's costs
    totals: Vector


class Machine(Struct):
    layout: Layout
    convex: Convex
    candidates: Candidates
    tree: Tree
    clusters: Clusters
    catalogue: CatalogueTables
    branch_in_order: int
    relaxation_first: int
    candidate_limit: int
    spread: float
    patience: int

    mode: int
    phase: int
    looks_up: int
    level: int  # of the node being solved
    broken: int  # the choice that its solution breaks, or NONE
    relaxation_broken: int
    convex_solves: int
    step_budget: int
    blind_branchings: int

    # The general solver's answer to NEEDS_SOLVER; its solution goes in `trial`.
    answered: int
    answer: int
    answer_bound: float

    trial: Vector
    trial_values: Vector
    best_cost: float
    source: int
    report: Vector


def relaxation_first(program: Program) -> bool:
    """Whether strategies start from the relaxation, rather than from their own reduction."""
    adds_equalities = (program.kinds[program.owners != NONE] == Kind.EQUAL).any()
    return program.group_count > 1 or not adds_equalities


def _build_catalogue(program: Program, catalogue: Catalogue | None) -> CatalogueTables:
    assignments, costs, solutions = catalogue or (np.zeros((0, 1)),) * 3
    tables = CatalogueTables(
        count=len(costs),
        assignments=assignments,
        costs=zeros(program.parameter_count + 1, len(costs)),
        solutions=zeros(len(solutions), program.variable_count),
        errors=_CATALOGUE_ACCURACY * np.abs(costs).max(axis=0, initial=0.0),
        totals=zeros(len(costs)),
    )
    tables.costs[:, : len(costs)] = costs.T
    tables.solutions[:, : program.variable_count] = solutions
    return tables


def build_machine(model: Model, prepared: Prepared) -> Machine:
    program = prepared.program
    layout = build_layout(prepared)
    shares_reduction = relaxation_first(program) or layout.varies or model.catalogue is not None
    store = build_reductions(program, layout, 0 if shares_reduction else len(model.strategies))
    first, each, most = _INTEGER_LEVELS
    splits = min(first + each * len(program.integers), most) if len(program.integers) else 0
    convex = build_convex(layout, store, program.choice_count + 2 + splits)
    return Machine(
        layout=layout,
        convex=convex,
        candidates=build_candidates(model, build_ranking(model)),
        tree=build_tree(program, convex),
        clusters=build_clusters(prepared.tightened),
        catalogue=_build_catalogue(program, model.catalogue),
        branch_in_order=program.branch_in_order,
        relaxation_first=relaxation_first(program),
        candidate_limit=model.effort.candidates,
        spread=model.effort.spread,
        patience=model.effort.patience,
        trial=zeros(program.variable_count),
        trial_values=zeros(layout.form_count),
        report=zeros(X + program.variable_count),
    )


@inlined
def cutoff(machine: Machine) -> float:
    """A node that costs this much cannot beat the incumbent by more than the gap."""
    best = machine.best_cost
    return best - 0.5 * gap_at(machine.layout, best) if best < math.inf else best


@compiled
def accept_trial(machine: Machine, source: int, bound: float) -> float:
    """Check `trial`, and keep it if it is the best so far. Return its cost; infinity if it fails.

    A cost below the `bound` of its own node has been won from the tolerances, and fails too.
    """
    layout = machine.layout
    cost = checked_cost(layout, machine.trial, machine.trial_values)
    flattery = bound - cost - gap_at(layout, cost)
    if not abs(cost) < math.inf or (flattery > 0.0 and flattery > cost_blur(layout, machine.trial)):
        return math.inf
    if cost < machine.best_cost:
        machine.best_cost, machine.source = cost, source
        copy(machine.report[X:], machine.trial, layout.variable_count)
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
        proven = is_proven(machine.layout, report[X:], cost, bound)
        if proven and cost - bound > max(RELATIVE_GAP * abs(cost), ABSOLUTE_GAP):
            bound = cost
        report[STATUS] = OPTIMAL if proven else FEASIBLE
    elif bound == math.inf and machine.mode != LEARNED:
        report[STATUS] = PROVEN_INFEASIBLE
    else:
        report[STATUS] = UNSOLVED
    report[COST], report[BOUND], report[SOURCE] = cost, min(bound, cost), machine.source
    report[CONVEX_SOLVES], report[STEPS] = machine.convex_solves, machine.convex.steps
