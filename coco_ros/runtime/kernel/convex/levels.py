"""The convex problem of each level of the search, which is a pair of bounds on each form."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from coco_ros.runtime.kernel.convex import active_set
from coco_ros.runtime.kernel.convex.active_set import ActiveSet
from coco_ros.runtime.kernel.convex.slots import Reductions
from coco_ros.runtime.kernel.convex.tangents import Tangents, build_tangents
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import copy, zeros
from coco_ros.runtime.kernel.plumbing.struct import IndexTable, Indices, Matrix, Struct, Vector
from coco_ros.runtime.kernel.rows import BLUR, EQUAL, LESS, SOLVE_TOLERANCE
from coco_ros.runtime.kernel.switches import switch_to_node
from coco_ros.runtime.kernel.tableau.state import Tableau, inherit_rows
from coco_ros.runtime.program import NONE

# The method whose state a level holds: none, that of this room, or the tableau.
COLD, NEAREST, PIVOTED = range(3)
# The levels of the relaxation and of a guess.
_REMEMBERED = 2


class Convex(Struct):
    layout: Layout
    store: Reductions
    tableau: Tableau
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

    # A control loop's problems are alike, so the bounds that were active last time go in first.
    in_sequence: int
    last_active: IndexTable  # [level, i]: a form
    last_counts: Indices

    # The slot in use, at the current parameters.
    slot: int
    is_reduced: int  # whether the relaxation's slot is up to date
    has_origin: int
    conflicts: int  # whether the equalities contradict each other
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
    warm: Indices  # COLD, NEAREST or PIVOTED


def build_convex(layout: Layout, store: Reductions, tableau: Tableau, levels: int) -> Convex:
    directions = store.basis.shape[1]
    return Convex(
        layout=layout,
        store=store,
        tableau=tableau,
        active=active_set.build_active_set(levels, directions),
        tangents=build_tangents(directions),
        direction=zeros((layout.ends - np.arange(len(layout.ends))).max()),
        step_limit=200 + 40 * directions,
        last_active=np.zeros((_REMEMBERED, directions)),
        last_counts=np.zeros(_REMEMBERED),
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
        values=zeros(levels, max(layout.form_count, len(tableau.prices))),
        costs=np.zeros(levels),
        strays=np.zeros(levels),
        warm=np.zeros(levels),
    )


@inlined
def row_bound(layout: Layout, row: int) -> float:
    """The value of its form at which a row is zero."""
    bound: float = -layout.offsets.values[row] / layout.scales[row]
    return bound


@inlined
def limit_form(convex: Convex, level: int, form: int, sign: float, bound: float) -> None:
    """Impose sign * (form - bound) <= 0."""
    if sign > 0.0:
        convex.upper[level, form] = min(convex.upper[level, form], bound)
    else:
        convex.lower[level, form] = max(convex.lower[level, form], bound)


@inlined
def limit_row(convex: Convex, level: int, row: int, sign: float) -> None:
    """Impose sign * row <= 0."""
    layout = convex.layout
    limit_form(convex, level, layout.forms[row], sign * layout.scales[row], row_bound(layout, row))


@inlined
def is_implied(convex: Convex, level: int, row: int) -> bool:
    """Whether the bounds on a linear row's form already make the row hold."""
    layout = convex.layout
    form, bound = layout.forms[row], row_bound(layout, row)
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
def restrict(convex: Convex, level: int, choice: int, mask: int) -> None:
    """Leave a choice these alternatives, and impose the bounds that they all share."""
    layout, sides = convex.layout, convex.layout.sides
    layout.allowed[choice] = mask
    if not mask & (mask - 1):
        impose(convex, level, choice, trailing_zeros(mask))
        return
    for side in range(sides.starts[choice], sides.starts[choice + 1]):
        if not mask & ~sides.masks[side]:
            sign, loosest = sides.signs[side], -math.inf
            for entry in range(sides.entry_starts[side], sides.entry_starts[side + 1]):
                if mask & sides.bits[entry]:
                    loosest = max(loosest, sign * row_bound(layout, sides.rows[entry]))
            limit_form(convex, level, sides.forms[side], sign, sign * loosest)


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
def forgiven(layout: Layout, form: int) -> float:
    """A form that cannot get nearer its bounds than this does not make a case infeasible."""
    size: float = min(layout.form_sizes[form], 1.0) if form else layout.row_scale
    return SOLVE_TOLERANCE * size


@inlined
def bounds_cross(layout: Layout, form: int, lower: float, upper: float) -> bool:
    return lower - upper > 2.0 * forgiven(layout, form) + 4.0 * BLUR * abs(lower)


@compiled
def begin(convex: Convex, level: int, slot: int) -> None:
    """Start a level afresh in a slot, with the rows that always hold and the assigned ones."""
    layout = convex.layout
    convex.slot = slot
    convex.warm[level] = convex.has_origin = convex.lenient = convex.moved = 0
    convex.costs[level] = -math.inf
    copy(convex.lower[level], layout.static_lower, layout.bounded_count)
    copy(convex.upper[level], layout.static_upper, layout.bounded_count)
    switch_to_node(layout)
    for i in range(len(layout.varying)):
        limit_row(convex, level, layout.varying[i], 1.0)
    impose_assigned(convex, level)
    convex.tableau.firsts[level] = convex.tableau.tops[level] = convex.tableau.places.shape[1]


@compiled
def descend(convex: Convex, level: int, parent: int) -> None:
    """Start a level where its parent ended."""
    forms, tableau = convex.layout.bounded_count, convex.tableau
    copy(convex.lower[level], convex.lower[parent], forms)
    copy(convex.upper[level], convex.upper[parent], forms)
    convex.costs[level] = convex.costs[parent]
    convex.warm[level] = convex.warm[parent]
    tableau.firsts[level] = tableau.tops[level] = tableau.tops[parent]
    if convex.warm[level] == NEAREST:
        active_set.inherit(convex.active, level, parent)
    elif convex.warm[level] == PIVOTED:
        inherit_rows(tableau, level, parent)
        copy(convex.values[level], convex.values[parent], tableau.width)
