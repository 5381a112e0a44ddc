"""All the memory of one solve, and the incumbent solution."""

import math

import numpy as np

from coco_ros.runtime.kernel.candidates import Candidates, build_candidates
from coco_ros.runtime.kernel.lanes import copy, zeros
from coco_ros.runtime.kernel.layout import Layout, build_layout
from coco_ros.runtime.kernel.levels import Convex, build_convex
from coco_ros.runtime.kernel.ranking import build_ranking
from coco_ros.runtime.kernel.reduction import build_reductions
from coco_ros.runtime.kernel.rounding import Clusters, build_clusters
from coco_ros.runtime.kernel.rows import checked_cost
from coco_ros.runtime.kernel.struct import IndexTable, Matrix, Struct, Vector, compiled, inlined
from coco_ros.runtime.kernel.tree import Tree, build_tree
from coco_ros.runtime.model import Catalogue, Model
from coco_ros.runtime.program import NONE, Kind, Program

# What the caller asks for. The first three are the modes.
LEARNED, FAST, EXACT, FIXED, RESUME, PREPARE, FEATURES = range(7)
# What the kernel replies.
DONE, PAUSED, NEEDS_SOLVER, REFUSED = range(4)
# The report holds these figures, and from X on the solution.
STATUS, COST, BOUND, SOURCE, CONVEX_SOLVES, STEPS = range(6)
X = 8
OPTIMAL, FEASIBLE, PROVEN_INFEASIBLE, UNSOLVED = range(4)
NO_SOURCE, FROM_LEARNING, FROM_RELAXATION, FROM_SEARCH, FROM_CATALOGUE = range(5)

# "Optimal" means that the bound is this near the cost, as a share of it.
RELATIVE_GAP = 1e-6
ABSOLUTE_GAP = 1e-9


class CatalogueTables(Struct):
    count: int
    assignments: IndexTable
    costs: Matrix  # [parameter, entry], with the constant last
    solutions: Matrix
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
    level: int  # of the node being solved
    broken: int  # the choice that its solution breaks, or NONE
    relaxation_broken: int
    convex_solves: int
    step_budget: int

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
        totals=zeros(len(costs)),
    )
    tables.costs[:, : len(costs)] = costs.T
    tables.solutions[:, : program.variable_count] = solutions
    return tables


def build_machine(model: Model) -> Machine:
    program = model.program
    layout = build_layout(program)
    shares_reduction = relaxation_first(program) or layout.varies or model.catalogue is not None
    store = build_reductions(program, layout, 0 if shares_reduction else len(model.strategies))
    convex = build_convex(layout, store, levels=program.choice_count + 2)
    return Machine(
        layout=layout,
        convex=convex,
        candidates=build_candidates(model, build_ranking(model)),
        tree=build_tree(program, convex),
        clusters=build_clusters(program),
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
    return best - 0.5 * max(RELATIVE_GAP * abs(best), ABSOLUTE_GAP) if best < math.inf else best


@compiled
def accept_trial(machine: Machine, source: int) -> bool:
    """Check `trial`, and keep it if it is the best so far. False if it fails the check."""
    cost = checked_cost(machine.layout, machine.trial, machine.trial_values)
    if cost < machine.best_cost:
        machine.best_cost, machine.source = cost, source
        copy(machine.report[X:], machine.trial, machine.layout.variable_count)
    return cost < math.inf


@compiled
def write_report(machine: Machine, bound: float) -> None:
    cost, report = machine.best_cost, machine.report
    if cost < math.inf:
        proven = cost - bound <= max(RELATIVE_GAP * abs(cost), ABSOLUTE_GAP)
        report[STATUS] = OPTIMAL if proven else FEASIBLE
    elif bound == math.inf and machine.mode != LEARNED:
        report[STATUS] = PROVEN_INFEASIBLE
    else:
        report[STATUS] = UNSOLVED
    report[COST], report[BOUND], report[SOURCE] = cost, min(bound, cost), machine.source
    report[CONVEX_SOLVES], report[STEPS] = machine.convex_solves, machine.convex.steps
