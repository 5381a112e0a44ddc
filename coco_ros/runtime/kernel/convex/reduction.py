"""Eliminate equalities, and change variables so that the cost is a plain distance.

In a slot's variables y, every equality holds and the quadratic part of the cost is
sum(curvatures * y**2) / 2. A slot is usable only once the stated rows have confirmed both.
"""

import math

from coco_ros.runtime.kernel.convex.slots import (
    NOT_LENT,
    PLAIN_SLOT,
    SCRATCH_SLOT,
    Reductions,
    length_in_units,
)
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import (
    add_scaled,
    dot,
    fill,
    set_scaled,
)
from coco_ros.runtime.kernel.plumbing.struct import (
    Indices,
    Vector,
)
from coco_ros.runtime.kernel.rows import (
    EQUAL,
    add_row,
    evaluate_form,
    evaluate_forms,
    form_magnitude,
)
from coco_ros.runtime.program import NONE

_NEGLIGIBLE = 1e-11
_WORST_CURVATURE_ERROR = 1e-8


@compiled
def _list_equalities(layout: Layout, rows: Indices, with_assigned: bool) -> int:
    count = len(layout.equalities)
    for i in range(count):
        rows[i] = layout.equalities[i]
    starts = layout.alternative_starts
    for choice in range(len(layout.assigned) if with_assigned else 0):
        if layout.assigned[choice] != NONE:
            alternative = layout.choice_starts[choice] + layout.assigned[choice]
            for row in range(starts[alternative], starts[alternative + 1]):
                if layout.kinds[row] == EQUAL:
                    rows[count] = row
                    count += 1
    return count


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
    count = _list_equalities(layout, store.equalities[slot], slot >= SCRATCH_SLOT)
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
            set_scaled(direction, layout.units[variable], direction, layout.variable_count)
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
def measure_forms(layout: Layout) -> None:
    for form in range(layout.form_count):
        layout.form_sizes[form] = form_magnitude(layout, layout.units, form)


@compiled
def reduce(layout: Layout, store: Reductions, slot: int) -> None:
    """Fill a slot for the equalities of the assigned alternatives and those that always hold.

    `lending.lend` must follow before it is used.
    """
    store.usable[slot], store.lent[slot] = 0, NOT_LENT
    measure_forms(layout)
    if len(store.is_pivot) == layout.variable_count:
        _eliminate(layout, store, slot)
        if _parametrise(layout, store, slot):
            if slot != PLAIN_SLOT:
                _whiten(layout, store, slot)
                _find_slopes(layout, store, slot)
            store.usable[slot] = _confirm(layout, store, slot)
