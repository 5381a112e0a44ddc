"""Eliminate equalities, and change variables so that the cost is a plain distance.

With x = particular + y @ basis, every equality holds and the quadratic part of the cost is
half the squared norm of y[:curved]. The other directions are *flat*: the cost is linear in
them. None of this depends on parameters that enter only offsets, so it is done at load time,
in one *slot* for the relaxation and one for each strategy that adds equalities.
"""

import math

import numpy as np

from coco_ros.runtime.kernel.lanes import add_scaled, dot, fill, padded, set_scaled, zeros
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.rows import EQUAL, add_row, evaluate_forms
from coco_ros.runtime.kernel.struct import (
    IndexTable,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
    compiled,
)
from coco_ros.runtime.program import NONE, Kind, Program

# Dense algebra stops paying beyond these sizes, and Clarabel solves every convex problem.
MAX_VARIABLES = 1000
MAX_DIRECTIONS = 256
MAX_STORED_BYTES = 64 << 20

RELAXATION_SLOT, SCRATCH_SLOT, FIRST_STRATEGY_SLOT = 0, 1, 2

_NEGLIGIBLE = 1e-11
# The curvature lent to flat directions, as a share of the largest real curvature.
_PROXIMAL_SHARE = 1e-5


class Reductions(Struct):
    usable: Indices
    sizes: Indices
    curved: Indices
    flat_scales: Vector  # the length in y of a unit step along a flat direction
    equality_counts: Indices
    equalities: IndexTable
    particular: Matrices  # [slot, equality]: x for a unit offset of that equality
    basis: Matrices  # [slot, direction]: its change of x
    slopes: Matrices  # [slot, direction]: its change of each bounded form
    inverse_norms: Matrix  # [slot, form]: distance in y for a unit of the form; inf if constant

    tableau: Matrix
    pivots: Indices
    is_pivot: Indices
    images: Matrix
    values: Vector


def build_reductions(program: Program, layout: Layout, strategy_count: int) -> Reductions:
    """Room for as many strategies as fit the memory limit; for none if the problem is too big."""
    variables, forms = program.variable_count, layout.bounded_count
    equalities = len(program.rows_of(Kind.EQUAL))
    directions = variables
    if variables <= MAX_VARIABLES:
        varying = program.terms.row[
            (program.terms.parameter != NONE) & (program.terms.variable != NONE)
        ]
        rows = np.setdiff1d(layout.equalities, varying)
        if len(rows):
            matrix = program.rows_at(np.zeros(program.parameter_count)).matrix[rows].toarray()
            directions -= np.linalg.matrix_rank(matrix, tol=1e-8 * np.abs(matrix).max())
    if directions > MAX_DIRECTIONS:
        variables = forms = equalities = directions = strategy_count = 0
    slot_bytes = 8 * padded((equalities + directions) * variables + directions * forms)
    slots = FIRST_STRATEGY_SLOT + min(strategy_count, MAX_STORED_BYTES // slot_bytes)
    return Reductions(
        **{name: np.zeros(slots) for name in ("usable", "sizes", "curved", "flat_scales")},
        equality_counts=np.zeros(slots),
        equalities=np.zeros((slots, equalities)),
        particular=zeros(slots, equalities, variables),
        basis=zeros(slots, directions, variables),
        slopes=zeros(slots, directions, forms),
        inverse_norms=zeros(slots, layout.bounded_count),
        tableau=zeros(equalities, padded(variables) + equalities),
        pivots=np.zeros(equalities),
        is_pivot=np.zeros(variables),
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
def _largest(vector: Vector, size: int) -> int:
    best = 0
    for i in range(size):
        if abs(vector[i]) > abs(vector[best]):
            best = i
    return best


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
        size = abs(tableau[i, _largest(tableau[i], variables)])
        set_scaled(tableau[i], 1.0 / size if size > 0.0 else 1.0, tableau[i], width)
    for variable in range(variables):
        store.is_pivot[variable] = 0
    for i in range(count):
        pivot = _largest(tableau[i], variables)
        if abs(tableau[i, pivot]) <= _NEGLIGIBLE:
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
    basis, images = store.basis[slot], store.images
    size, variables, squares = int(store.sizes[slot]), layout.variable_count, len(layout.squares)
    for j in range(size):
        set_scaled(
            basis[j], 1.0 / math.sqrt(dot(basis[j], basis[j], variables)), basis[j], variables
        )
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
        set_scaled(basis[curved], 1.0 / math.sqrt(curvature), basis[curved], variables)
        set_scaled(images[curved], 1.0 / math.sqrt(curvature), images[curved], squares)
        for j in range(curved + 1, size):
            share = dot(images[j], images[curved], squares)
            add_scaled(images[j], -share, images[curved], squares)
            add_scaled(basis[j], -share, basis[curved], variables)
        curved += 1
    store.curved[slot] = curved
    store.flat_scales[slot] = math.sqrt(_PROXIMAL_SHARE * (largest if curved else 1.0))
    for j in range(curved, size):
        length = math.sqrt(dot(basis[j], basis[j], variables))
        set_scaled(basis[j], 1.0 / (length * store.flat_scales[slot]), basis[j], variables)


@compiled
def _find_slopes(layout: Layout, store: Reductions, slot: int) -> None:
    slopes, norms = store.slopes[slot], store.inverse_norms[slot]
    fill(norms, 0.0, layout.bounded_count)
    for j in range(store.sizes[slot]):
        direction = store.basis[slot, j]
        noise = _NEGLIGIBLE * 1e-2 * abs(direction[_largest(direction, layout.variable_count)])
        for form in range(layout.bounded_count):
            slope, size = 0.0, 0.0
            for term in range(layout.form_starts[form], layout.form_starts[form + 1]):
                slope += layout.coefficients.values[term] * direction[layout.form_variables[term]]
                size += abs(layout.coefficients.values[term])
            # A form that the equalities fix must come out as exactly constant.
            slopes[j, form] = slope if abs(slope) > noise * size else 0.0
            norms[form] += slopes[j, form] ** 2
    for form in range(layout.bounded_count):
        norms[form] = 1.0 / math.sqrt(norms[form])


@compiled
def reduce(layout: Layout, store: Reductions, slot: int) -> None:
    """Fill a slot for the equalities of the assigned alternatives and those that always hold."""
    store.usable[slot] = 0
    if len(store.is_pivot) == layout.variable_count:
        _eliminate(layout, store, slot)
        if _parametrise(layout, store, slot):
            _whiten(layout, store, slot)
            _find_slopes(layout, store, slot)
            store.usable[slot] = 1
