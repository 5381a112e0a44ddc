"""One step of Mehrotra's predictor-corrector method."""

from coco_ros.runtime.kernel.plumbing.compilation import compiled, wide
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, dot, fill, set_scaled
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.sparse.cones import find_bias, find_scaling, scale, urgency
from coco_ros.runtime.kernel.sparse.problem import Sparse
from coco_ros.runtime.kernel.sparse.system import back_substitute, factor, multiply, multiply_back


@compiled
def cost_gradient(sparse: Sparse, out: Vector) -> None:
    for form in range(len(out)):
        offset = sparse.values[form] - sparse.centres[form]
        out[form] = sparse.prices[form] + sparse.curvatures[form] * offset


@compiled
def add_slack_forces(sparse: Sparse, base: Vector, duals: Vector) -> None:
    """Put in `forces` the base, and what these multipliers of the slacks add to it."""
    for form in range(len(sparse.system.by_form.starts) - 1):
        sparse.forces[form] = base[form] + duals[sparse.ceilings[form]] - duals[sparse.floors[form]]
    for i in range(sparse.linear, sparse.slack_count):
        sparse.forces[sparse.forms[i]] += sparse.factors[i] * duals[i]


@compiled
def factor_weights(sparse: Sparse, ratios: Vector) -> None:
    """Factor the system with this weight for each linear slack, and find the other forces."""
    weights, stiffness = sparse.system.weights, sparse.stiffness
    for form in range(len(sparse.system.by_form.starts) - 1):
        barrier = ratios[sparse.ceilings[form]] + ratios[sparse.floors[form]]
        weights[form] = sparse.curvatures[form] + stiffness * sparse.springs[form] + barrier
    factor(sparse.system)
    cost_gradient(sparse, sparse.shifts)
    for form in range(len(sparse.shifts)):
        miss = sparse.values[form] - sparse.goals[form]
        sparse.shifts[form] += sparse.pulls[form] + stiffness * sparse.springs[form] * miss


@compiled
def solve_for_forces(sparse: Sparse) -> None:
    system = sparse.system
    multiply_back(system, sparse.forces, sparse.step)
    set_scaled(sparse.step, -1.0, sparse.step, system.size)
    back_substitute(system, sparse.step)
    multiply(system, sparse.step, sparse.changes)
    for i in range(len(system.long_forms)):
        # A stiff form's link knows its force to more digits than the sum of its terms does.
        weight = system.weights[system.long_forms[i]]
        if weight > 1.0:
            sparse.changes[system.long_forms[i]] = sparse.step[system.links[i]] / weight


@compiled
def _weigh_slacks(sparse: Sparse, vector: Vector, out: Vector) -> None:
    """out = the inverse of the scaling, squared, times the vector; less the biases."""
    for i in range(wide(sparse.linear)):
        out[i] = sparse.ratios[i] * vector[i]
    for cone in range(sparse.cone_count):
        scale(sparse, cone, vector, -1.0, out)
        scale(sparse, cone, out, -1.0, out)
    add_scaled(out, -1.0, sparse.biases, sparse.slack_count)


@compiled
def _find_direction(sparse: Sparse) -> tuple[float, float]:
    """Return the inverses of how far the slacks and the duals can follow it."""
    count, dual_steps, slack_steps = wide(sparse.slack_count), sparse.dual_steps, sparse.slack_steps
    _weigh_slacks(sparse, sparse.excesses, dual_steps)
    add_slack_forces(sparse, sparse.shifts, dual_steps)
    solve_for_forces(sparse)
    for i in range(count):
        slack_steps[i] = sparse.excesses[i] + sparse.factors[i] * sparse.changes[sparse.forms[i]]
    _weigh_slacks(sparse, slack_steps, dual_steps)
    add_scaled(dual_steps, -1.0, sparse.duals, sparse.slack_count)
    set_scaled(slack_steps, -1.0, slack_steps, sparse.slack_count)
    primal = dual = 0.0
    for i in range(wide(sparse.linear)):
        if -slack_steps[i] > primal * sparse.slacks[i]:
            primal = -slack_steps[i] / sparse.slacks[i]
        if -dual_steps[i] > dual * sparse.duals[i]:
            dual = -dual_steps[i] / sparse.duals[i]
    for cone in range(sparse.cone_count):
        head, end = sparse.cone_starts[cone], sparse.cone_starts[cone + 1]
        primal = max(primal, urgency(sparse.slacks, slack_steps, head, end))
        dual = max(dual, urgency(sparse.duals, dual_steps, head, end))
    return primal, dual


@compiled
def take_step(sparse: Sparse, is_curved: bool, least_gap: float) -> None:
    """`values` and `excesses` must be the point's. A gap below the least only costs digits."""
    count, linear = sparse.slack_count, wide(sparse.linear)
    for i in range(linear):
        sparse.inverses[i] = 1.0 / sparse.slacks[i]
        sparse.ratios[i] = sparse.duals[i] * sparse.inverses[i]
    for cone in range(sparse.cone_count):
        find_scaling(sparse, cone)
    factor_weights(sparse, sparse.ratios)
    fill(sparse.biases, 0.0, count)
    primal, dual = _find_direction(sparse)
    if count:
        primal, dual = 1.0 / max(primal, 1.0), 1.0 / max(dual, 1.0)
        gap = dot(sparse.slacks, sparse.duals, count)
        left = gap + primal * dot(sparse.slack_steps, sparse.duals, count)
        left += dual * dot(sparse.slacks, sparse.dual_steps, count)
        left += primal * dual * dot(sparse.slack_steps, sparse.dual_steps, count)
        share = min(left / gap, 1.0)
        target = max(share**3 * gap, least_gap) / (sparse.linear + sparse.cone_count)
        # After a short predictor, its second-order term would only mislead.
        set_scaled(sparse.slack_steps, min(1.0, 2.0 * min(primal, dual)), sparse.slack_steps, count)
        for i in range(linear):
            product = sparse.slack_steps[i] * sparse.dual_steps[i]
            sparse.biases[i] = (product - target) * sparse.inverses[i]
        for cone in range(sparse.cone_count):
            find_bias(sparse, cone, target)
        primal, dual = _find_direction(sparse)
        margin = 0.99 if sparse.cone_count else 1.0 - min(max(0.1 * share, 1e-4), 1e-2)
        primal, dual = primal / margin, dual / margin
    if is_curved:
        primal = dual = max(primal, dual)
    primal, dual = 1.0 / max(primal, 1.0), 1.0 / max(dual, 1.0)
    add_scaled(sparse.point, primal, sparse.step, sparse.system.size)
    add_scaled(sparse.slacks, primal, sparse.slack_steps, count)
    add_scaled(sparse.duals, dual, sparse.dual_steps, count)
    give = dual * sparse.stiffness
    for form in range(len(sparse.pulls)):
        miss = sparse.values[form] - sparse.goals[form] + sparse.changes[form]
        sparse.pulls[form] += give * sparse.springs[form] * miss
