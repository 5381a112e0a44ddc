"""One node's convex problem as the interior-point method takes it, and the method's iterate.

Each *slack* is limit - factor * (a form). The first `linear` of them are at least zero, and the
rest lie in cones. Everything is in the scale of `system`.
"""

import math

import numpy as np

from coco_ros.runtime.kernel.convex.cones import cone_count, imposed_head
from coco_ros.runtime.kernel.convex.levels import Convex, bounds_cross, row_bound
from coco_ros.runtime.kernel.convex.reduction import measure_forms
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import LANES, fill, zeros
from coco_ros.runtime.kernel.plumbing.struct import Indices, Struct, Vector
from coco_ros.runtime.kernel.sparse.pattern import Pattern
from coco_ros.runtime.kernel.sparse.system import System, build_system, take_matrices
from coco_ros.runtime.program import NONE, Kind


class Sparse(Struct):
    system: System
    has_matrices: int
    block_starts: Indices

    # The cost is scale * (base + prices @ values + curvatures @ (values - centres)**2 / 2).
    scale: float
    base: float
    prices: Vector
    curvatures: Vector
    centres: Vector

    equations: Indices  # for each form, the rows that always make it an equation
    equation_starts: Indices
    # An equation is a spring, whose pull is carried over from step to step.
    stiffness: float
    springs: Vector  # [form]: 1 if it must equal its goal, else 0
    goals: Vector
    floors: Indices  # [form]: the slack of its lower bound, or a spare one that stays zero
    ceilings: Indices
    linear: int
    slack_count: int
    forms: Indices
    factors: Vector
    limits: Vector
    cone_count: int
    cones: Indices  # their numbers in the layout
    cone_starts: Indices

    point: Vector
    values: Vector
    pulls: Vector  # the equations' multipliers
    slacks: Vector
    duals: Vector

    step: Vector  # of the unknowns
    changes: Vector  # of the values
    slack_steps: Vector
    dual_steps: Vector
    excesses: Vector  # how much more each slack is than the point leaves
    inverses: Vector  # of the linear slacks; for cones, the axis of their scaling
    ratios: Vector  # of each linear slack's dual to it
    stretches: Vector  # [cone]
    biases: Vector
    forces: Vector  # on each form
    shifts: Vector
    first: Vector  # scratch for slacks
    second: Vector
    third: Vector


def build_sparse(layout: Layout, pattern: Pattern) -> Sparse:
    cones, forms = len(pattern.block_starts), layout.form_count
    slacks = 2 * forms + np.isin(layout.kinds, (Kind.CONE, Kind.TAIL)).sum() + LANES
    by_form = "prices curvatures centres springs goals floors ceilings values pulls changes"
    by_form += " forces shifts"
    equations = layout.equalities[np.argsort(layout.forms[layout.equalities], kind="stable")]
    by_slack = "forms factors limits slacks duals slack_steps dual_steps excesses inverses biases"
    return Sparse(
        system=build_system(layout, pattern),
        equations=equations,
        equation_starts=np.searchsorted(layout.forms[equations], np.arange(forms + 1)),
        block_starts=pattern.block_starts,
        **{name: zeros(forms) for name in by_form.split()},
        **{
            name: zeros(slacks)
            for name in (*by_slack.split(), "ratios", "first", "second", "third")
        },
        **{name: zeros(cones) for name in ("cones", "cone_starts", "stretches")},
        **{name: zeros(pattern.rows[-1] + 1) for name in ("point", "step")},
    )


@compiled
def _take_cost(sparse: Sparse, layout: Layout) -> bool:
    """False if it is not convex."""
    sizes, forms, is_convex = sparse.system.sizes, layout.form_count, True
    for vector in (sparse.prices, sparse.curvatures, sparse.centres):
        fill(vector, 0.0, forms)
    row = layout.cost_row
    sparse.prices[layout.forms[row]] = layout.scales[row] * sizes[layout.forms[row]]
    sparse.base, sparse.scale = layout.offsets.values[row], 1.0
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], 2.0 * layout.offsets.values[layout.weights[i]]
        form, is_convex = layout.forms[row], is_convex and weight >= 0.0
        if weight > 0.0:
            # Two squares of one form are one about their weighted mean, and a constant.
            before = sparse.curvatures[form]
            added = weight * (layout.scales[row] * sizes[form]) ** 2
            apart = row_bound(layout, row) / sizes[form] - sparse.centres[form]
            sparse.curvatures[form] = before + added
            sparse.centres[form] += apart * (added / (before + added))
            sparse.base += 0.5 * apart * apart * before * (added / (before + added))
    return is_convex


@inlined
def _add_slack(sparse: Sparse, form: int, factor: float, limit: float) -> None:
    place = sparse.slack_count
    sparse.forms[place], sparse.factors[place], sparse.limits[place] = form, factor, limit
    sparse.slack_count = place + 1


@compiled
def _take_bounds(sparse: Sparse, convex: Convex, level: int) -> bool:
    """False if those of a form cross, or a constant form is outside them."""
    layout, holds, spare = convex.layout, True, len(sparse.slacks) - 1
    sparse.slack_count = 0
    for form in range(layout.form_count):
        lower, upper, inverse = -math.inf, math.inf, 1.0 / sparse.system.sizes[form]
        if form < layout.bounded_count:
            lower, upper = convex.lower[level, form], convex.upper[level, form]
        for i in range(sparse.equation_starts[form], sparse.equation_starts[form + 1]):
            bound = row_bound(layout, sparse.equations[i])
            lower, upper = max(lower, bound), min(upper, bound)
        if form == 0:
            lower, upper = max(lower, 0.0), min(upper, 0.0)
        is_equation = lower >= upper and form > 0
        sparse.springs[form] = 1.0 if is_equation else 0.0
        sparse.goals[form] = 0.5 * (lower + upper) * inverse if is_equation else 0.0
        sparse.floors[form] = sparse.ceilings[form] = spare
        if -math.inf < lower < upper:
            sparse.floors[form] = sparse.slack_count
            _add_slack(sparse, form, -1.0, -lower * inverse)
        if lower < upper < math.inf:
            sparse.ceilings[form] = sparse.slack_count
            _add_slack(sparse, form, 1.0, upper * inverse)
        holds &= not bounds_cross(layout, form, lower, upper)
    sparse.linear = sparse.slack_count
    return holds


@compiled
def _take_cones(sparse: Sparse, layout: Layout) -> None:
    sizes, sparse.cone_count = sparse.system.sizes, 0
    sparse.cone_starts[0] = sparse.linear
    for cone in range(cone_count(layout)):
        head = imposed_head(layout, cone)
        if head == NONE:
            continue
        size = 0.0
        for row in range(head, layout.ends[head]):
            if layout.forms[row]:
                size = max(size, abs(layout.scales[row]) * sizes[layout.forms[row]])
        size = size if size > 0.0 else 1.0
        for row in range(head, layout.ends[head]):
            factor = -layout.scales[row] * sizes[layout.forms[row]] / size
            _add_slack(sparse, layout.forms[row], factor, layout.offsets.values[row] / size)
        sparse.cones[sparse.cone_count] = cone
        sparse.cone_count += 1
        sparse.cone_starts[sparse.cone_count] = sparse.slack_count


@compiled
def take_node(sparse: Sparse, convex: Convex, level: int) -> tuple[bool, bool]:
    """Whether the cost is convex, and whether the bounds leave any room."""
    layout = convex.layout
    if layout.varies or layout.priced or not sparse.has_matrices:
        measure_forms(layout)
        take_matrices(sparse.system, layout)
        sparse.has_matrices = 1
    has_room = _take_bounds(sparse, convex, level)
    _take_cones(sparse, layout)
    return _take_cost(sparse, layout), has_room
