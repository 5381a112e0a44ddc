"""Set aside all the memory that solving a model needs, and choose the methods that suit it."""

import numpy as np

from coco_ros.runtime.kernel.arranging import build_layout
from coco_ros.runtime.kernel.convex.levels import build_convex
from coco_ros.runtime.kernel.convex.slots import build_reductions
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.learning.candidates import build_candidates
from coco_ros.runtime.kernel.learning.ranking import build_ranking
from coco_ros.runtime.kernel.learning.wishes import build_wishes
from coco_ros.runtime.kernel.lifting import build_lifting
from coco_ros.runtime.kernel.machine import CatalogueTables, Machine, X
from coco_ros.runtime.kernel.plumbing.lanes import zeros
from coco_ros.runtime.kernel.search.branching import build_branching
from coco_ros.runtime.kernel.search.propagation import build_logic
from coco_ros.runtime.kernel.search.tree import build_tree
from coco_ros.runtime.kernel.tableau.state import build_tableau, suits
from coco_ros.runtime.model import Catalogue, Model
from coco_ros.runtime.presolve.hinges import find_hinges
from coco_ros.runtime.presolve.prepared import Prepared, prepare
from coco_ros.runtime.presolve.restatement import Restatement
from coco_ros.runtime.program import NONE, Kind, Program

# The depth of a dive that integers get: this much for a start, for each, and at most.
_INTEGER_LEVELS = 60, 8, 500
# Levels take up memory only as the search gets deep enough to use them.
_MAX_LEVEL_BYTES = 1 << 30
# A catalogue's costs come from an interior-point solver, and are good to this share of the largest.
_CATALOGUE_ACCURACY = 1e-8
# In multiplications: all that `fast` and `learned` may spend, which takes a second or two; what
# they spend after a good guess; and what any step costs.
_MOST_PRODUCTS, _BRIEF_PRODUCTS, _STEP_OVERHEAD = 2_000_000_000, 2_000_000, 3000


def _adds_equalities(program: Program) -> bool:
    return program.group_count == 1 and (program.kinds[program.owners != NONE] == Kind.EQUAL).any()


def relaxation_first(program: Program) -> bool:
    """Whether strategies start from the relaxation, rather than afresh."""
    return not _adds_equalities(program)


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


def _depths(program: Program, layout: Layout, directions: int) -> tuple[int, int]:
    """The levels of one dive, as far as the memory allows; and the most decisions in a row."""
    first, each, most = _INTEGER_LEVELS
    splits = min(first + each * len(program.integers), most) if len(program.integers) else 0
    wanted = program.choice_count + int(np.count_nonzero(np.diff(layout.sides.starts))) + splits + 4
    room = max(_MAX_LEVEL_BYTES // (24 * (directions**2 + layout.form_count)), 50)
    return min(wanted, room), int(program.choice_starts[-1]) + splits


def build_machine(model: Model, restatement: Restatement, prepared: Prepared) -> Machine:
    """`prepared` is of the restated program."""
    program, effort = prepared.program, model.effort
    pivots = suits(program)
    layout = stated = build_layout(
        prepared, hinges=find_hinges(program, prepared.switches.rows) if pivots else None
    )
    if restatement.program is not model.program:
        stated = build_layout(prepare(model.program), layout.theta)
    # The tableau fixes a boolean or an integer as cheaply as a reduction would.
    uses_slots = _adds_equalities(program) and not (
        pivots and len(program.booleans) + len(program.integers)
    )
    stores = uses_slots and model.layers and not layout.varies and model.catalogue is None
    store = build_reductions(program, layout, len(model.strategies) if stores else 0)
    levels, longest = _depths(program, layout, int(store.direction_count))
    tableau = build_tableau(layout, int(store.direction_count) if pivots else 0, levels)
    tree = build_tree(build_convex(layout, store, tableau, levels), longest)
    wishes, trial = build_wishes(model, restatement, layout), zeros(program.variable_count)
    step_products = _STEP_OVERHEAD + (tableau.normals.size if pivots else store.slopes[0].size)
    return Machine(
        layout=layout,
        lifting=build_lifting(restatement, stated, layout, trial),
        convex=tree.convex,
        candidates=build_candidates(model, build_ranking(model, restatement)),
        wishes=wishes,
        tree=tree,
        branching=build_branching(tree, wishes.doubts),
        logic=build_logic(prepared, layout),
        catalogue=_build_catalogue(program, model.catalogue),
        branch_in_order=program.branch_in_order,
        relaxation_first=relaxation_first(program),
        uses_slots=uses_slots,
        scores=model.scorer is not None,
        candidate_limit=effort.candidates,
        spread=effort.spread,
        patience=effort.patience,
        trust=effort.trust,
        gap=effort.gap,
        most_steps=_MOST_PRODUCTS // step_products,
        brief_steps=_BRIEF_PRODUCTS // step_products,
        guess=zeros(stated.variable_count),
        trial=trial,
        report=zeros(X + stated.variable_count),
    )
