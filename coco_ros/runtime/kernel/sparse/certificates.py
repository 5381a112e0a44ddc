"""The only source of the interior-point method's bounds and claims of infeasibility.

Both are weak duality, for any multipliers in their cones. What they leave of the gradient is
charged for, as in `general.solve`.
"""

import math

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, wide
from coco_ros.runtime.kernel.plumbing.lanes import fill
from coco_ros.runtime.kernel.rows import BLUR
from coco_ros.runtime.kernel.sparse.cones import tail_dot
from coco_ros.runtime.kernel.sparse.newton import add_slack_forces, cost_gradient
from coco_ros.runtime.kernel.sparse.problem import Sparse
from coco_ros.runtime.kernel.sparse.system import multiply_back

# What should cancel must do so to this share, and is charged for over this many units where a
# variable has no bounds: for a bound, and for infeasibility.
_CANCELLED, _REACH, _LONG_WAY = 1e-7, 30.0, 1e4
# A constraint may be missed by this many units without making the node infeasible.
_FORGIVEN = 1e-7


@compiled
def _least_penalty(sparse: Sparse, layout: Layout, reach: float, forgiven: float) -> float:
    """A lower bound, over all x, on `forces` @ (values at x - values) + the multipliers' terms."""
    forces, values, total, blur = sparse.forces, sparse.values, 0.0, 0.0
    terms, holds = 0.0, True
    for form in range(layout.form_count):
        terms = max(terms, abs(forces[form]) + (sparse.curvatures[form] if not forgiven else 0.0))
    for i in range(wide(sparse.slack_count)):
        dual, value = sparse.duals[i], sparse.factors[i] * values[sparse.forms[i]]
        total += dual * (value - sparse.limits[i])
        blur += abs(dual) * (forgiven + 4.0 * BLUR * (abs(value) + abs(sparse.limits[i])))
        terms, holds = max(terms, abs(dual)), holds & ((dual >= 0.0) | (i >= sparse.linear))
    for cone in range(sparse.cone_count):
        head, end = sparse.cone_starts[cone], sparse.cone_starts[cone + 1]
        holds &= sparse.duals[head] >= math.sqrt(tail_dot(sparse.duals, sparse.duals, head, end))
    add_slack_forces(sparse, forces, sparse.duals)
    for form in range(layout.form_count):
        pull = sparse.pulls[form]
        forces[form] += pull
        total += pull * (values[form] - sparse.goals[form])
        blur += abs(pull) * (forgiven + 4.0 * BLUR * abs(sparse.goals[form]))
        terms = max(terms, abs(pull))
    multiply_back(sparse.system, forces, sparse.step)
    for variable in range(layout.variable_count):
        place = sparse.system.places[variable]
        slope, at = sparse.step[place], sparse.point[place]
        end = layout.floors[variable] if slope > 0.0 else layout.ceilings[variable]
        way = abs(end * layout.inverse_units[variable] - at)
        if abs(slope) <= _CANCELLED * terms:
            way = min(way, reach * (1.0 + abs(at)))
        total -= abs(slope) * way if slope else 0.0
    sums = sparse.system.by_form
    for form in range(layout.form_count):
        magnitude = 0.0
        for i in range(sums.starts[form], sums.starts[form + 1]):
            magnitude += abs(sparse.system.terms[i] * sparse.point[sums.rights[i]])
        blur += BLUR * magnitude * abs(forces[form])
    return total - blur if holds and total < math.inf else -math.inf


@compiled
def cost_at(sparse: Sparse) -> float:
    cost = sparse.base
    for form in range(len(sparse.values)):
        offset = sparse.values[form] - sparse.centres[form]
        cost += (
            sparse.prices[form] * sparse.values[form] + 0.5 * sparse.curvatures[form] * offset**2
        )
    return cost * sparse.scale


@compiled
def certify_bound(sparse: Sparse, layout: Layout, cost: float) -> float:
    cost_gradient(sparse, sparse.forces)
    bound = cost + sparse.scale * _least_penalty(sparse, layout, _REACH, 0.0)
    return bound - 100.0 * BLUR * (abs(cost) + sparse.scale * abs(sparse.base))


@compiled
def certify_infeasible(sparse: Sparse, layout: Layout) -> bool:
    fill(sparse.forces, 0.0, len(sparse.forces))
    return bool(_least_penalty(sparse, layout, _LONG_WAY, _FORGIVEN) > 0.0)
