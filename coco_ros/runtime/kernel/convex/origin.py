"""The point from which the active-set method measures, and the tolerances that hold near it."""

import math

from coco_ros.runtime.kernel.convex.lending import lend
from coco_ros.runtime.kernel.convex.levels import COLD, Convex, forgiven
from coco_ros.runtime.kernel.convex.reduction import reduce
from coco_ros.runtime.kernel.convex.slots import (
    NOT_LENT,
    RELAXATION_SLOT,
    equalities_conflict,
    length_in_units,
    meet_equalities,
)
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import combine, copy, dot, fill
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.rows import (
    BLUR,
    SOLVE_TOLERANCE,
    add_row,
    cost_blur,
    cost_of,
    evaluate_forms,
    form_magnitude,
    row_value,
)

# The share of its size by which a form may be out of bounds, unless the solve is lenient.
_TIGHT = 1e-10
# This many units from zero, rounding starts to matter beside that.
FAR = 1e4
# Nearer than this, a quick overestimate of it does no harm.
_NEAR = 1e2


@inlined
def form_blur(convex: Convex, form: int) -> float:
    """How much of a form's value may be rounding."""
    if convex.extent < _NEAR and not convex.store.lent[convex.slot]:
        return float(4.0 * BLUR * convex.extent * convex.layout.form_sizes[form])
    return 4.0 * BLUR * form_magnitude(convex.layout, convex.origin, form)


@compiled
def _find_tolerances(convex: Convex, tolerances: Vector, for_any_near_origin: bool) -> None:
    layout, inverse_norms = convex.layout, convex.store.inverse_norms[convex.slot]
    for form in range(layout.bounded_count):
        size = layout.form_sizes[form]
        blur = 4.0 * BLUR * FAR * size if for_any_near_origin else form_blur(convex, form)
        if convex.lenient or inverse_norms[form] == math.inf:
            tolerances[form] = forgiven(layout, form) + blur
        else:
            tolerances[form] = max(min(_TIGHT * size, SOLVE_TOLERANCE), 0.25 * blur)


@compiled
def _place_origin(convex: Convex) -> None:
    """Put the origin on the equalities, from where it has `moved` to or else from zero."""
    layout, store, slot, moved = convex.layout, convex.store, convex.slot, convex.moved
    variables, values = layout.variable_count, convex.origin_values
    meet_equalities(layout, store, slot, convex.origin, not moved)
    evaluate_forms(layout, convex.origin, values)
    convex.origin_cost = cost_of(layout, values)
    convex.origin_blur = 0.125 * cost_blur(layout, convex.origin) if moved else 0.0

    fill(convex.scratch, 0.0, variables)
    add_row(convex.scratch, 1.0, layout, layout.cost_row)
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
        add_row(convex.scratch, 2.0 * weight * row_value(layout, values, row), layout, row)
    fill(convex.gradient, 0.0, len(convex.gradient))
    for j in range(store.sizes[slot]):
        convex.gradient[j] = dot(store.basis[slot, j], convex.scratch, variables)
    convex.extent = length_in_units(layout, convex.origin)
    if convex.extent < FAR and not convex.lenient:
        copy(convex.tolerances, store.tolerances[slot], layout.bounded_count)
    else:
        _find_tolerances(convex, convex.tolerances, False)
    convex.conflicts = equalities_conflict(layout, store, slot, values, convex.extent)


@compiled
def recover(convex: Convex, level: int, x: Vector) -> None:
    """The level's point in the program's variables."""
    point, basis = convex.active.points[level], convex.store.basis[convex.slot]
    combine(x, convex.origin, point, basis, convex.active.size, convex.layout.variable_count)


@compiled
def recentre(convex: Convex, level: int) -> None:
    """Move the origin to the level's point, where nothing large cancels. All levels go cold."""
    point = convex.active.points[level]
    if dot(point, point, convex.active.size) < 1e40:
        recover(convex, level, convex.origin)
    convex.moved = 1
    _place_origin(convex)
    for other in range(len(convex.warm)):
        convex.warm[other] = COLD


@compiled
def find_origin(convex: Convex) -> bool:
    """Make the slot ready for the current parameters. False if it cannot be used."""
    layout, store, slot = convex.layout, convex.store, convex.slot
    if slot == RELAXATION_SLOT and not convex.is_reduced:
        reduce(layout, store, slot)
        convex.is_reduced = 1
    if store.usable[slot] and not convex.has_origin:
        convex.active.size, convex.has_origin = store.sizes[slot], 1
        if layout.priced or store.lent[slot] == NOT_LENT:
            lend(layout, store, slot)
            _find_tolerances(convex, store.tolerances[slot], True)
        _place_origin(convex)
    return bool(store.usable[slot])
