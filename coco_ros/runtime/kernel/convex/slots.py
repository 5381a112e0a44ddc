"""The problem without its equalities: x = particular + y @ basis.

None of it depends on parameters that enter only offsets, so it is found at load time, in one *slot*
for the relaxation and one for each strategy that adds equalities. `reduction` fills them.
"""

import numpy as np

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import (
    add_scaled,
    copy,
    fill,
    padded,
    zeros,
)
from coco_ros.runtime.kernel.plumbing.struct import (
    IndexTable,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
)
from coco_ros.runtime.kernel.rows import (
    SOLVE_TOLERANCE,
    evaluate_form,
    row_value,
)
from coco_ros.runtime.program import NONE, Kind, Program

# Dense algebra stops paying beyond these sizes, and the sparse method solves every node.
MAX_VARIABLES = 1000
MAX_DIRECTIONS = 256
MAX_STORED_BYTES = 64 << 20
_MAX_EQUALITIES = 4000

# The plain slot is the relaxation's for the tableau: each direction is a unit of one variable.
RELAXATION_SLOT, PLAIN_SLOT, SCRATCH_SLOT, FIRST_STRATEGY_SLOT = range(4)
NOT_LENT = MAX_VARIABLES + 1


class Reductions(Struct):
    direction_count: int  # the most that a slot can have
    usable: Indices
    sizes: Indices
    errors: Vector  # the share by which the curvature was found to be off
    lent: Indices  # how many directions have a curvature below 1; see `lending`
    curvatures: Matrix  # [slot, direction]
    spans: Matrix  # the length in y of a step of one unit in x
    own_spans: Matrix  # the span at which the curvature is 1; 0 for a flat direction
    free: IndexTable  # the variable that it started from. If it is flat, no other moves that
    equality_counts: Indices
    equalities: IndexTable
    particular: Matrices  # [slot, equality]: x for a unit offset of that equality
    basis: Matrices  # [slot, direction]: its change of x
    slopes: Matrices  # [slot, direction]: its change of each bounded form
    tolerances: Matrix  # [slot, form], while the origin is near zero
    inverse_norms: Matrix  # [slot, form]: distance in y for a unit of the form; inf if constant

    tableau: Matrix
    pivots: Indices
    is_pivot: Indices
    probe: Vector
    images: Matrix
    values: Vector


def build_reductions(program: Program, layout: Layout, strategy_count: int) -> Reductions:
    """Room for as many strategies as fit the memory limit; for none if the problem is too big."""
    variables, forms = program.variable_count, layout.bounded_count
    owners = program.owners[program.rows_of(Kind.EQUAL)]
    owned = np.bincount(owners[owners != NONE], minlength=program.choice_starts[-1] + 1)
    equalities = len(layout.equalities) + np.maximum.reduceat(owned, program.choice_starts).sum()
    directions = variables
    fits = variables <= MAX_VARIABLES and equalities <= _MAX_EQUALITIES
    if fits:
        varying = program.terms.row[
            (program.terms.parameter != NONE) & (program.terms.variable != NONE)
        ]
        rows = np.setdiff1d(layout.equalities, varying)
        if len(rows):
            matrix = program.static_rows().matrix[rows].toarray() * layout.units
            matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
            directions -= np.linalg.matrix_rank(matrix, tol=1e-8)
    if directions - len(layout.hinges.variables) > MAX_DIRECTIONS or not fits:
        variables = forms = equalities = directions = strategy_count = 0
    slot_bytes = 8 * padded((equalities + directions) * variables + directions * forms)
    slots = FIRST_STRATEGY_SLOT + min(strategy_count, MAX_STORED_BYTES // slot_bytes)
    return Reductions(
        direction_count=directions,
        **{name: np.zeros(slots) for name in ("usable", "sizes", "errors", "lent")},
        **{name: zeros(slots, directions) for name in ("curvatures", "spans", "own_spans")},
        equality_counts=np.zeros(slots),
        equalities=np.zeros((slots, equalities)),
        particular=zeros(slots, equalities, variables),
        basis=zeros(slots, directions, variables),
        slopes=zeros(slots, directions, forms),
        tolerances=zeros(slots, layout.bounded_count),
        inverse_norms=zeros(slots, layout.bounded_count),
        tableau=zeros(equalities, padded(variables) + equalities),
        pivots=np.zeros(equalities),
        is_pivot=np.zeros(variables),
        free=np.zeros((slots, directions)),
        probe=zeros(variables),
        images=zeros(directions, len(layout.squares)),
        values=zeros(layout.form_count),
    )


@compiled
def length_in_units(layout: Layout, direction: Vector) -> float:
    length = 0.0
    for variable in range(layout.variable_count):
        length = max(length, abs(direction[variable]) * layout.inverse_units[variable])
    return length


@compiled
def meet_equalities(layout: Layout, store: Reductions, slot: int, x: Vector, is_zero: bool) -> None:
    """Move x onto the slot's equalities, by the variables that they eliminate."""
    variables = layout.variable_count
    fill(store.probe, 0.0, variables)
    for i in range(store.equality_counts[slot]):
        row = store.equalities[slot, i]
        excess = layout.offsets.values[row]
        if not is_zero:
            excess += layout.scales[row] * evaluate_form(layout, x, layout.forms[row])
        if excess != 0.0:
            add_scaled(store.probe, excess, store.particular[slot, i], variables)
    if not is_zero:
        add_scaled(store.probe, 1.0, x, variables)
    copy(x, store.probe, variables)


@compiled
def equalities_conflict(
    layout: Layout, store: Reductions, slot: int, values: Vector, extent: float
) -> bool:
    """Whether a dependent equality is still broken, by far more than rounding can explain."""
    if store.equality_counts[slot] + store.sizes[slot] <= layout.variable_count:
        return False
    conflicts = False
    for i in range(store.equality_counts[slot]):
        row = store.equalities[slot, i]
        size = abs(layout.scales[row]) * layout.form_sizes[layout.forms[row]]
        allowed = SOLVE_TOLERANCE * (min(size, 1.0) if size else layout.row_scale)
        conflicts |= abs(row_value(layout, values, row)) > allowed + 1e-10 * extent * size
    return conflicts
