"""Set up the convex problem of each level of the search: its bounds and its starting point."""

import math

import numpy as np

from coco_ros.runtime.kernel.convex import active_set
from coco_ros.runtime.kernel.convex.active_set import ActiveSet
from coco_ros.runtime.kernel.convex.lending import lend
from coco_ros.runtime.kernel.convex.reduction import NOT_LENT, Reductions, length_in_units
from coco_ros.runtime.kernel.convex.tangents import Tangents, build_tangents
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, combine, copy, dot, fill, zeros
from coco_ros.runtime.kernel.plumbing.struct import Indices, Matrix, Struct, Vector
from coco_ros.runtime.kernel.rows import (
    BLUR,
    EQUAL,
    LESS,
    SOLVE_TOLERANCE,
    add_row,
    cost_blur,
    cost_of,
    evaluate_form,
    evaluate_forms,
    form_magnitude,
    row_value,
)
from coco_ros.runtime.kernel.switches import switch_to_node
from coco_ros.runtime.program import NONE

# The share of its size by which a form may be out of bounds, unless the solve is lenient.
_TIGHT = 1e-10
# This many units from zero, rounding starts to matter beside that.
FAR = 1e4
# Nearer than this, a quick overestimate of it does no harm.
_NEAR = 1e2


class Convex(Struct):
    layout: Layout
    store: Reductions
    active: ActiveSet
    tangents: Tangents
    may_predict: int
    direction: Vector
    refined: int  # whether the point has been refined since it last moved
    shifts: int  # of the centre, in this solve
    last_drift: float  # the length of the pull at the last shift
    longest_stride: float
    heading: Vector
    rates: Vector  # of each bounded form along the heading
    step_limit: int  # for one solve; beyond it is trouble
    steps: int
    deadline: float

    # The slot in use, at the current parameters.
    slot: int
    origin: Vector  # x where y = 0
    origin_values: Vector
    origin_cost: float
    origin_blur: float
    extent: float  # how far the origin is from zero, in units
    moved: int  # whether the origin has been moved to a point that a solve reached
    gradient: Vector
    scratch: Vector
    tolerances: Vector
    lenient: int  # whether a row that cannot quite be met is forgiven

    # What the last certificate found.
    residual: Vector  # the Lagrangian's gradient
    drift_cost: float  # what that takes off the bound
    blur_cost: float  # what the rounding of the rows themselves takes off it

    # One row a level.
    lower: Matrix
    upper: Matrix
    values: Matrix
    costs: Vector  # a certified lower bound; the optimum once solved
    strays: Vector  # how far the point is from where that bound is reached
    warm: Indices  # whether the level's active set can be inherited


def build_convex(layout: Layout, store: Reductions, levels: int) -> Convex:
    directions = store.basis.shape[1]
    return Convex(
        layout=layout,
        store=store,
        active=active_set.build_active_set(levels, directions),
        tangents=build_tangents(directions),
        direction=zeros((layout.ends - np.arange(len(layout.ends))).max()),
        step_limit=200 + 40 * directions,
        origin=zeros(layout.variable_count),
        origin_values=zeros(layout.form_count),
        gradient=zeros(directions),
        scratch=zeros(layout.variable_count),
        tolerances=zeros(layout.bounded_count),
        heading=zeros(directions),
        rates=zeros(layout.bounded_count),
        residual=zeros(directions),
        lower=zeros(levels, layout.bounded_count),
        upper=zeros(levels, layout.bounded_count),
        values=zeros(levels, layout.form_count),
        costs=np.zeros(levels),
        strays=np.zeros(levels),
        warm=np.zeros(levels),
    )


@inlined
def limit_row(convex: Convex, level: int, row: int, sign: float) -> None:
    """Impose sign * row <= 0 as a bound on the row's form."""
    layout = convex.layout
    form, bound = layout.forms[row], -layout.offsets.values[row] / layout.scales[row]
    if sign * layout.scales[row] > 0.0:
        convex.upper[level, form] = min(convex.upper[level, form], bound)
    else:
        convex.lower[level, form] = max(convex.lower[level, form], bound)


@inlined
def is_implied(convex: Convex, level: int, row: int) -> bool:
    """Whether the bounds on a linear row's form already make the row hold."""
    layout = convex.layout
    form, bound = layout.forms[row], -layout.offsets.values[row] / layout.scales[row]
    capped, floored = convex.upper[level, form] <= bound, convex.lower[level, form] >= bound
    if layout.kinds[row] == LESS:
        return bool(capped if layout.scales[row] > 0.0 else floored)
    return bool(layout.kinds[row] == EQUAL and capped and floored)


@compiled
def impose(convex: Convex, level: int, choice: int, alternative: int) -> None:
    layout = convex.layout
    layout.assigned[choice] = alternative
    index = layout.choice_starts[choice] + alternative
    for row in range(layout.alternative_starts[index], layout.alternative_starts[index + 1]):
        if layout.kinds[row] == LESS or layout.kinds[row] == EQUAL:
            limit_row(convex, level, row, 1.0)
        if layout.kinds[row] == EQUAL:
            limit_row(convex, level, row, -1.0)


@compiled
def impose_assigned(convex: Convex, level: int) -> None:
    layout = convex.layout
    for choice in range(len(layout.assigned)):
        if layout.assigned[choice] != NONE:
            impose(convex, level, choice, layout.assigned[choice])


@compiled
def impose_switched(convex: Convex, level: int) -> None:
    """Impose the rows with loose big-M terms, as far as the assigned booleans switch them on."""
    layout = convex.layout
    switch_to_node(layout)
    for i in range(len(layout.switches.rows)):
        if layout.kinds[layout.switches.rows[i]] == LESS:
            limit_row(convex, level, layout.switches.rows[i], 1.0)


@inlined
def form_blur(convex: Convex, form: int) -> float:
    """How much of a form's value may be rounding."""
    if convex.extent < _NEAR and not convex.store.lent[convex.slot]:
        return float(4.0 * BLUR * convex.extent * convex.layout.form_sizes[form])
    return 4.0 * BLUR * form_magnitude(convex.layout, convex.origin, form)


@inlined
def forgiven(layout: Layout, form: int) -> float:
    """A form that cannot get nearer its bounds than this does not make a case infeasible."""
    size: float = min(layout.form_sizes[form], 1.0) if form else layout.row_scale
    return SOLVE_TOLERANCE * size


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


@inlined
def _equalities_conflict(convex: Convex) -> bool:
    """Whether the origin breaks a dependent equality by far more than rounding can explain."""
    layout, store, slot = convex.layout, convex.store, convex.slot
    if store.equality_counts[slot] + store.sizes[slot] <= layout.variable_count:
        return False
    conflicts = False
    for i in range(store.equality_counts[slot]):
        row = store.equalities[slot, i]
        size = abs(layout.scales[row]) * layout.form_sizes[layout.forms[row]]
        allowed = SOLVE_TOLERANCE * (min(size, 1.0) if size else layout.row_scale)
        excess = abs(row_value(layout, convex.origin_values, row))
        conflicts |= excess > allowed + 1e-10 * convex.extent * size
    return conflicts


@compiled
def _place_origin(convex: Convex, level: int) -> None:
    """Put the origin on the equalities, from where it has `moved` to or else from zero."""
    layout, store, slot, moved = convex.layout, convex.store, convex.slot, convex.moved
    variables, values = layout.variable_count, convex.origin_values
    fill(convex.scratch, 0.0, variables)
    for i in range(store.equality_counts[slot]):
        row = store.equalities[slot, i]
        excess = layout.offsets.values[row]
        if moved:
            excess += layout.scales[row] * evaluate_form(layout, convex.origin, layout.forms[row])
        if excess != 0.0:
            add_scaled(convex.scratch, excess, store.particular[slot, i], variables)
    if moved:
        add_scaled(convex.scratch, 1.0, convex.origin, variables)
    copy(convex.origin, convex.scratch, variables)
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
    if _equalities_conflict(convex):
        convex.lower[level, 0] = 1.0  # the empty form cannot meet this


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
    _place_origin(convex, level)
    for other in range(len(convex.warm)):
        convex.warm[other] = 0


@compiled
def begin(convex: Convex, level: int, slot: int) -> None:
    """Start a level afresh in a slot, with the rows that always hold and the assigned ones."""
    layout, store = convex.layout, convex.store
    convex.slot = slot
    convex.active.size = store.sizes[slot]
    convex.warm[level] = convex.lenient = convex.moved = 0
    convex.costs[level] = -math.inf
    fill(convex.lower[level], -math.inf, layout.bounded_count)
    fill(convex.upper[level], math.inf, layout.bounded_count)
    switch_to_node(layout)
    for i in range(len(layout.inequalities)):
        limit_row(convex, level, layout.inequalities[i], 1.0)
    impose_assigned(convex, level)
    if store.usable[slot]:
        if layout.priced or store.lent[slot] == NOT_LENT:
            lend(layout, store, slot)
            _find_tolerances(convex, store.tolerances[slot], True)
        _place_origin(convex, level)


@compiled
def descend(convex: Convex, level: int, parent: int) -> None:
    """Start a level where its parent ended."""
    forms = convex.layout.bounded_count
    copy(convex.lower[level], convex.lower[parent], forms)
    copy(convex.upper[level], convex.upper[parent], forms)
    convex.costs[level] = convex.costs[parent]
    convex.warm[level] = convex.warm[parent]
    if convex.warm[level]:
        active_set.inherit(convex.active, level, parent)
