"""Set up the convex problem of each level of the search: its bounds and its starting point."""

import math

import numpy as np

from coco_ros.runtime.kernel import active_set
from coco_ros.runtime.kernel.active_set import (
    ActiveSet,
)
from coco_ros.runtime.kernel.lanes import add_scaled, copy, dot, fill, zeros
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.reduction import Reductions
from coco_ros.runtime.kernel.rows import (
    EQUAL,
    LESS,
    TOLERANCE,
    add_row,
    cost_of,
    evaluate_forms,
    row_value,
)
from coco_ros.runtime.kernel.struct import Indices, Matrix, Struct, Vector, compiled, inlined
from coco_ros.runtime.kernel.tangents import Tangents, build_tangents
from coco_ros.runtime.program import NONE


class Convex(Struct):
    layout: Layout
    store: Reductions
    active: ActiveSet
    tangents: Tangents
    may_predict: int
    direction: Vector
    step_limit: int  # for one solve; beyond it is trouble
    steps: int
    deadline: float

    # The slot in use, at the current parameters.
    slot: int
    origin: Vector  # x where y = 0
    origin_values: Vector
    origin_cost: float
    gradient: Vector
    scratch: Vector

    # One row a level.
    lower: Matrix
    upper: Matrix
    values: Matrix
    costs: Vector  # a lower bound; the optimum once solved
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
        lower=zeros(levels, layout.bounded_count),
        upper=zeros(levels, layout.bounded_count),
        values=zeros(levels, layout.form_count),
        costs=np.zeros(levels),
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
def _place_origin(convex: Convex) -> bool:
    """Find the slot's origin at the current parameters. False if its equalities conflict."""
    layout, store, slot = convex.layout, convex.store, convex.slot
    variables, values = layout.variable_count, convex.origin_values
    rows, largest = store.equalities[slot], 0.0
    fill(convex.origin, 0.0, variables)
    for i in range(store.equality_counts[slot]):
        offset = layout.offsets.values[rows[i]]
        if offset != 0.0:
            add_scaled(convex.origin, offset, store.particular[slot, i], variables)
            largest = max(largest, abs(offset))
    evaluate_forms(layout, convex.origin, values)
    convex.origin_cost = cost_of(layout, values)

    fill(convex.scratch, 0.0, variables)
    add_row(convex.scratch, 1.0, layout, layout.cost_row)
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
        add_row(convex.scratch, 2.0 * weight * row_value(layout, values, row), layout, row)
    fill(convex.gradient, 0.0, len(convex.gradient))
    for j in range(store.sizes[slot]):
        convex.gradient[j] = dot(store.basis[slot, j], convex.scratch, variables)

    conflict = 0.0
    if store.equality_counts[slot] + store.sizes[slot] > variables:
        for i in range(store.equality_counts[slot]):
            conflict = max(conflict, abs(row_value(layout, values, rows[i])))
    return conflict <= TOLERANCE + 1e-10 * largest


@compiled
def begin(convex: Convex, level: int, slot: int) -> None:
    """Start a level afresh in a slot, with the rows that always hold and the assigned ones."""
    layout = convex.layout
    convex.slot = slot
    convex.active.size = convex.store.sizes[slot]
    convex.warm[level] = 0
    convex.costs[level] = -math.inf
    fill(convex.lower[level], -math.inf, layout.bounded_count)
    fill(convex.upper[level], math.inf, layout.bounded_count)
    for i in range(len(layout.inequalities)):
        limit_row(convex, level, layout.inequalities[i], 1.0)
    impose_assigned(convex, level)
    if convex.store.usable[slot] and not _place_origin(convex):
        convex.lower[level, 0] = 1.0  # the empty form cannot meet this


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
