"""Solve a level from no feasible start. The iterations only propose; `certificates` decides."""

import math

from coco_ros.runtime.kernel.convex.active_set import INFEASIBLE, OUT_OF_TIME, SOLVED, TROUBLE
from coco_ros.runtime.kernel.convex.levels import Convex
from coco_ros.runtime.kernel.plumbing.clock import now
from coco_ros.runtime.kernel.plumbing.compilation import compiled, wide
from coco_ros.runtime.kernel.plumbing.lanes import copy, dot, fill, set_scaled
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.rows import SOLVE_TOLERANCE, gap_at
from coco_ros.runtime.kernel.sparse.certificates import certify_bound, certify_infeasible, cost_at
from coco_ros.runtime.kernel.sparse.cones import find_scaling, tail_dot
from coco_ros.runtime.kernel.sparse.newton import (
    add_slack_forces,
    factor_weights,
    solve_for_forces,
    take_step,
)
from coco_ros.runtime.kernel.sparse.problem import Sparse, take_node
from coco_ros.runtime.kernel.sparse.system import multiply

_MAX_ITERATIONS = 60
# The share of the gap that a bound may fall short by.
_SHORTFALL = 0.4
_LEAST_SLACK = 0.1  # at the start, in units
# Multipliers this much larger than the cost's gradient mean that no point may be feasible.
_DESPERATE = 1e5
_SOFTEST, _FIRST_STIFFNESS, _STIFFEST = 1e2, 1e7, 1e10


@compiled
def _rescale_cost(sparse: Sparse, steepest: float) -> None:
    if 0.0 < steepest < math.inf:
        set_scaled(sparse.prices, 1.0 / steepest, sparse.prices, len(sparse.prices))
        set_scaled(sparse.curvatures, 1.0 / steepest, sparse.curvatures, len(sparse.prices))
        sparse.base, sparse.scale = sparse.base / steepest, sparse.scale * steepest


@compiled
def _start(sparse: Sparse) -> None:
    """The equations' point that springs hold nearest the bounds, with slacks and duals balanced."""
    system, weights, forms = sparse.system, sparse.system.weights, len(sparse.values)
    steepest = 0.0
    for form in range(forms):
        steepest = max(steepest, max(abs(sparse.prices[form]), sparse.curvatures[form]))
    _rescale_cost(sparse, steepest)
    sparse.stiffness = _FIRST_STIFFNESS
    for vector in (sparse.point, sparse.values, sparse.pulls, weights, sparse.slacks, sparse.duals):
        fill(vector, 0.0, len(vector))
    for i in range(wide(sparse.linear)):
        sparse.ratios[i], sparse.duals[i] = 1.0, -min(sparse.limits[i], 0.0)
    for cone in range(sparse.cone_count):
        head = sparse.cone_starts[cone]
        sparse.slacks[head], sparse.duals[head] = 1.0, 1.0
        find_scaling(sparse, cone)
    factor_weights(sparse, sparse.ratios)
    add_slack_forces(sparse, sparse.shifts, sparse.duals)
    solve_for_forces(sparse)
    copy(sparse.point, sparse.step, system.size)
    for i in range(wide(sparse.slack_count)):
        sparse.slacks[i] = sparse.limits[i] - sparse.factors[i] * sparse.changes[sparse.forms[i]]
    for i in range(wide(sparse.linear)):
        sparse.slacks[i] = max(abs(sparse.slacks[i]), _LEAST_SLACK)
        sparse.duals[i] = 1.0 / sparse.slacks[i]
    for cone in range(sparse.cone_count):
        head, end = sparse.cone_starts[cone], sparse.cone_starts[cone + 1]
        norm = math.sqrt(tail_dot(sparse.slacks, sparse.slacks, head, end))
        sparse.slacks[head] = max(sparse.slacks[head], 1.2 * norm + _LEAST_SLACK)
        sparse.duals[head] = 1.0 / sparse.slacks[head]


@compiled
def _find_excesses(sparse: Sparse) -> tuple[float, float]:
    """Return the most by which any constraint may be broken, and by which an equation is."""
    sizes, worst = sparse.system.sizes, 0.0
    multiply(sparse.system, sparse.point, sparse.values)
    for i in range(wide(sparse.slack_count)):
        room = sparse.limits[i] - sparse.factors[i] * sparse.values[sparse.forms[i]]
        sparse.excesses[i] = sparse.slacks[i] - room
        breach = (-room if i < sparse.linear else 4.0 * abs(sparse.excesses[i])) * max(
            sizes[sparse.forms[i]], 1.0
        )
        if breach > worst:
            worst = breach
    miss = 0.0
    for form in range(len(sizes)):
        breach = abs(sparse.values[form] - sparse.goals[form]) * sparse.springs[form]
        if breach * max(sizes[form], 1.0) > miss:
            miss = breach * max(sizes[form], 1.0)
    return max(worst, miss), miss


@compiled
def _adapt_springs(sparse: Sparse, miss: float, relative_gap: float) -> None:
    """No stiffer than the equations need, since stiffness drowns a slight curvature in rounding."""
    wanted = min(max(1e-3 * relative_gap, 1e-2 * SOLVE_TOLERANCE), 1e-4)
    stiffness = sparse.stiffness * min(max(miss / wanted, 0.03), 30.0)
    sparse.stiffness = min(max(stiffness, _SOFTEST), _STIFFEST)


@compiled
def _is_desperate(sparse: Sparse) -> bool:
    square = dot(sparse.duals, sparse.duals, sparse.slack_count)
    return bool(square + dot(sparse.pulls, sparse.pulls, len(sparse.pulls)) > _DESPERATE**2)


@compiled
def solve_sparse(
    sparse: Sparse, convex: Convex, level: int, cutoff: float, x: Vector
) -> tuple[int, float]:
    """The outcome and a bound. It stops early, without a solution, once that reaches `cutoff`."""
    layout, bound, last_breach, has_cost = convex.layout, -math.inf, math.inf, True
    is_convex, has_room = take_node(sparse, convex, level)
    if not (is_convex and has_room):
        return TROUBLE if has_room else INFEASIBLE, bound
    _start(sparse)
    for _ in range(min(_MAX_ITERATIONS, convex.step_limit - 1)):
        convex.steps += 1
        (breach, miss), cost = _find_excesses(sparse), cost_at(sparse)
        gap = sparse.scale * dot(sparse.slacks, sparse.duals, sparse.slack_count)
        allowed = _SHORTFALL * gap_at(layout, cost)
        if not abs(cost) + gap < math.inf:
            break
        if has_cost and (gap <= 2.0 * allowed or cost - gap >= cutoff):
            bound = max(bound, certify_bound(sparse, layout, cost))
        if has_cost and breach <= 0.1 * SOLVE_TOLERANCE and abs(cost - bound) <= allowed:
            for variable in range(layout.variable_count):
                x[variable] = layout.units[variable] * sparse.point[sparse.system.places[variable]]
            return SOLVED, bound
        if bound >= cutoff:
            break
        if breach > max(0.5 * last_breach, SOLVE_TOLERANCE) and _is_desperate(sparse):
            if certify_infeasible(sparse, layout):
                return INFEASIBLE, math.inf
            if gap < sparse.scale:
                # What the cost leaves of the gradient is all that spoils the certificate.
                fill(sparse.prices, 0.0, len(sparse.prices))
                fill(sparse.curvatures, 0.0, len(sparse.prices))
                has_cost = False
        if now() > convex.deadline:
            return OUT_OF_TIME, bound
        _adapt_springs(sparse, miss, gap / (abs(cost) + sparse.scale))
        take_step(sparse, len(layout.squares) > 0, 0.02 * allowed / sparse.scale)
        last_breach = breach
    return TROUBLE, bound
