"""Eliminate equalities, and change variables so that the cost is a plain distance.

With x = particular + y @ basis, every equality holds and the quadratic part of the cost is
sum(curvatures * y**2) / 2; a slot is usable only once the stated rows have confirmed both. None
of this depends on parameters that enter only offsets, so it is done at load time, in one *slot*
for the relaxation and one for each strategy that adds equalities.
"""

import math

import numpy as np

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, dot, fill, padded, set_scaled, zeros
from coco_ros.runtime.kernel.plumbing.struct import (
    IndexTable,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
)
from coco_ros.runtime.kernel.rows import (
    EQUAL,
    add_row,
    evaluate_form,
    evaluate_forms,
    form_magnitude,
)
from coco_ros.runtime.program import NONE, Kind, Program

# Dense algebra stops paying beyond these sizes, and Clarabel solves every convex problem.
MAX_VARIABLES = 1000
MAX_DIRECTIONS = 256
MAX_STORED_BYTES = 64 << 20
_MAX_EQUALITIES = 4000

RELAXATION_SLOT, SCRATCH_SLOT, FIRST_STRATEGY_SLOT = 0, 1, 2
NOT_LENT = MAX_DIRECTIONS + 1

_NEGLIGIBLE = 1e-11
_WORST_CURVATURE_ERROR = 1e-8


class Reductions(Struct):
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
    if variables <= MAX_VARIABLES and equalities <= _MAX_EQUALITIES:
        varying = program.terms.row[
            (program.terms.parameter != NONE) & (program.terms.variable != NONE)
        ]
        rows = np.setdiff1d(layout.equalities, varying)
        if len(rows):
            matrix = program.static_rows().matrix[rows].toarray() * layout.units
            matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
            directions -= np.linalg.matrix_rank(matrix, tol=1e-8)
    if directions > MAX_DIRECTIONS or equalities > _MAX_EQUALITIES:
        variables = forms = equalities = directions = strategy_count = 0
    slot_bytes = 8 * padded((equalities + directions) * variables + directions * forms)
    slots = FIRST_STRATEGY_SLOT + min(strategy_count, MAX_STORED_BYTES // slot_bytes)
    return Reductions(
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
def _list_equalities(layout: Layout, rows: Indices) -> int:
    count = len(layout.equalities)
    for i in range(count):
        rows[i] = layout.equalities[i]
    starts = layout.alternative_starts
    for choice in range(len(layout.assigned)):
        if layout.assigned[choice] != NONE:
            alternative = layout.choice_starts[choice] + layout.assigned[choice]
            for row in range(starts[alternative], starts[alternative + 1]):
                if layout.kinds[row] == EQUAL:
                    rows[count] = row
                    count += 1
    return count


@compiled
def length_in_units(layout: Layout, direction: Vector) -> float:
    length = 0.0
    for variable in range(layout.variable_count):
        length = max(length, abs(direction[variable]) * layout.inverse_units[variable])
    return length


@compiled
def _best_pivot(layout: Layout, row: Vector) -> tuple[int, float]:
    """The variable to eliminate by a row of the tableau, and the row's largest entry in units."""
    best, score, largest = 0, 0.0, 0.0
    for variable in range(layout.variable_count):
        size = abs(row[variable]) * layout.units[variable]
        largest = max(largest, size)
        if size * layout.pivot_weights[variable] > score:
            best, score = variable, size * layout.pivot_weights[variable]
    return best, largest


@compiled
def _eliminate(layout: Layout, store: Reductions, slot: int) -> None:
    """Gauss-Jordan on [equalities | identity]. A dependent row gets the pivot `variables`."""
    variables, identity = layout.variable_count, store.basis.shape[2]
    count = _list_equalities(layout, store.equalities[slot])
    store.equality_counts[slot] = count
    tableau, width = store.tableau, identity + count
    for i in range(count):
        fill(tableau[i], 0.0, width)
        add_row(tableau[i], 1.0, layout, store.equalities[slot, i])
        tableau[i, identity + i] = 1.0
        size = _best_pivot(layout, tableau[i])[1]
        set_scaled(tableau[i], 1.0 / size if size > 0.0 else 1.0, tableau[i], width)
    for variable in range(variables):
        store.is_pivot[variable] = 0
    for i in range(count):
        pivot, size = _best_pivot(layout, tableau[i])
        if size <= _NEGLIGIBLE:
            store.pivots[i] = variables
            continue
        store.pivots[i] = pivot
        store.is_pivot[pivot] = 1
        set_scaled(tableau[i], 1.0 / tableau[i, pivot], tableau[i], width)
        for other in range(count):
            if other != i and tableau[other, pivot] != 0.0:
                add_scaled(tableau[other], -tableau[other, pivot], tableau[i], width)
                tableau[other, pivot] = 0.0


@compiled
def _read_pivots(layout: Layout, store: Reductions, slot: int, column: int, out: Vector) -> None:
    fill(out, 0.0, layout.variable_count)
    for i in range(store.equality_counts[slot]):
        if store.pivots[i] < layout.variable_count:
            out[store.pivots[i]] = -store.tableau[i, column]


@compiled
def _parametrise(layout: Layout, store: Reductions, slot: int) -> bool:
    """Read the particular solutions and a basis off the tableau. False if there is no room."""
    for i in range(store.equality_counts[slot]):
        _read_pivots(layout, store, slot, store.basis.shape[2] + i, store.particular[slot, i])
    size = 0
    for variable in range(layout.variable_count):
        if not store.is_pivot[variable]:
            if size == store.basis.shape[1]:
                return False
            direction = store.basis[slot, size]
            _read_pivots(layout, store, slot, variable, direction)
            direction[variable] = 1.0
            store.free[slot, size] = variable
            size += 1
    store.sizes[slot] = size
    return True


@compiled
def _swap(first: Vector, second: Vector) -> None:
    for i in range(len(first)):
        first[i], second[i] = second[i], first[i]


@compiled
def _whiten(layout: Layout, store: Reductions, slot: int) -> None:
    """Gram-Schmidt with pivoting, in the inner product of the cost's curvature."""
    basis, images, free = store.basis[slot], store.images, store.free[slot]
    size, variables, squares = int(store.sizes[slot]), layout.variable_count, len(layout.squares)
    for j in range(size):
        set_scaled(basis[j], 1.0 / length_in_units(layout, basis[j]), basis[j], variables)
        evaluate_forms(layout, basis[j], store.values)
        for i in range(squares):
            row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
            slope = layout.scales[row] * store.values[layout.forms[row]]
            images[j, i] = math.sqrt(2.0 * weight) * slope
    curved, largest = 0, 0.0
    while curved < size:
        best, curvature = curved, 0.0
        for j in range(curved, size):
            candidate = dot(images[j], images[j], squares)
            if candidate > curvature:
                best, curvature = j, candidate
        largest = max(largest, curvature)
        if curvature <= _NEGLIGIBLE**2 * largest:
            break
        _swap(basis[curved], basis[best])
        _swap(images[curved], images[best])
        free[curved], free[best] = free[best], free[curved]
        set_scaled(basis[curved], 1.0 / math.sqrt(curvature), basis[curved], variables)
        set_scaled(images[curved], 1.0 / math.sqrt(curvature), images[curved], squares)
        for j in range(curved + 1, size):
            share = dot(images[j], images[curved], squares)
            add_scaled(images[j], -share, images[curved], squares)
            add_scaled(basis[j], -share, basis[curved], variables)
        curved += 1
    for j in range(size):
        length = length_in_units(layout, basis[j])
        if j < curved:
            store.spans[slot, j] = store.own_spans[slot, j] = 1.0 / length
            store.curvatures[slot, j] = 1.0
        else:
            set_scaled(basis[j], 1.0 / length, basis[j], variables)
            store.spans[slot, j] = 1.0
            store.curvatures[slot, j] = store.own_spans[slot, j] = 0.0


@compiled
def _confirm(layout: Layout, store: Reductions, slot: int) -> bool:
    """Whether a step that mixes all directions does to the stated rows what the slot says."""
    variables, probe, expected = layout.variable_count, store.probe, 0.0
    fill(probe, 0.0, variables)
    for j in range(store.sizes[slot]):
        step = (0.5 + (0.618 * j) % 1.0) * (1.0 if j % 3 else -1.0)
        add_scaled(probe, step, store.basis[slot, j], variables)
        expected += store.curvatures[slot, j] * step * step
    evaluate_forms(layout, probe, store.values)
    found = 0.0
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
        found += 2.0 * weight * (layout.scales[row] * store.values[layout.forms[row]]) ** 2
    store.errors[slot] = abs(found - expected) / expected if expected > 0.0 else 0.0
    holds, length = store.errors[slot] <= _WORST_CURVATURE_ERROR, length_in_units(layout, probe)
    for i in range(store.equality_counts[slot]):
        form = layout.forms[store.equalities[slot, i]]
        holds &= abs(store.values[form]) <= 10.0 * _NEGLIGIBLE * length * layout.form_sizes[form]
    return bool(holds and found >= 0.0)


@compiled
def _find_slopes(layout: Layout, store: Reductions, slot: int) -> None:
    slopes = store.slopes[slot]
    for form in range(layout.bounded_count):
        steepest = 0.0
        for j in range(store.sizes[slot]):
            slopes[j, form] = evaluate_form(layout, store.basis[slot, j], form)
            steepest = max(steepest, abs(slopes[j, form]) * store.spans[slot, j])
        # A form that the equalities fix must come out as exactly constant.
        if steepest <= 1e-2 * _NEGLIGIBLE * layout.form_sizes[form]:
            for j in range(store.sizes[slot]):
                slopes[j, form] = 0.0


@compiled
def reduce(layout: Layout, store: Reductions, slot: int) -> None:
    """Fill a slot for the equalities of the assigned alternatives and those that always hold.

    `lending.lend` must follow before it is used.
    """
    store.usable[slot], store.lent[slot] = 0, NOT_LENT
    if len(store.is_pivot) == layout.variable_count:
        for form in range(layout.form_count):
            layout.form_sizes[form] = form_magnitude(layout, layout.units, form)
        _eliminate(layout, store, slot)
        if _parametrise(layout, store, slot):
            _whiten(layout, store, slot)
            _find_slopes(layout, store, slot)
            store.usable[slot] = _confirm(layout, store, slot)
