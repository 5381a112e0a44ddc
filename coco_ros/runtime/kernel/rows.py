"""Evaluate rows, choices and the cost, and check a point against the original constraints."""

import math

import numpy as np

from coco_ros.runtime.kernel.layout import Affine, Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.lanes import copy
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.switches import is_off, save_bases, switch_to_point
from coco_ros.runtime.program import MAX_MAGNITUDE, NONE, Kind

# A returned solution breaks no constraint by more than this, in the constraint's own units.
TOLERANCE = 1e-6
# The solver aims lower, so that rounding cannot fail the check.
SOLVE_TOLERANCE = 1e-7
# "Optimal" means that the bound is this near the cost, as a share of it.
RELATIVE_GAP = 1e-6
ABSOLUTE_GAP = 1e-9
# The share of a sum's terms that rounding leaves in doubt.
BLUR = 1e-15

LESS, EQUAL, CONE = int(Kind.LESS), int(Kind.EQUAL), int(Kind.CONE)


@compiled
def update(affine: Affine, theta: Vector) -> None:
    copy(affine.sums, affine.constants, len(affine.sums))
    for i in range(len(affine.places)):
        affine.sums[affine.places[i]] += affine.factors[i] * theta[affine.parameters[i]]
    for i in range(len(affine.sources)):
        affine.values[i] = affine.sums[affine.sources[i]]


@compiled
def take_parameters(layout: Layout) -> bool:
    """Bring the rows up to date with `theta`. False if the parameters must be refused."""
    for i in range(layout.parameter_count):
        if not abs(layout.theta[i]) <= MAX_MAGNITUDE:
            return False
    update(layout.offsets, layout.theta)
    save_bases(layout)
    if len(layout.coefficients.places):
        update(layout.coefficients, layout.theta)
    met = True
    for i in range(len(layout.requirements)):
        met &= layout.offsets.values[layout.requirements[i]] <= 0.0
    return met


@compiled
def release_choices(layout: Layout) -> None:
    for choice in range(len(layout.assigned)):
        layout.assigned[choice], layout.allowed[choice] = NONE, layout.all_allowed[choice]


@compiled
def first_open(layout: Layout) -> int:
    for choice in range(len(layout.assigned)):
        if layout.assigned[choice] == NONE:
            return choice
    return NONE


@inlined
def evaluate_form(layout: Layout, x: Vector, form: int) -> float:
    total = 0.0
    for term in range(layout.form_starts[form], layout.form_starts[form + 1]):
        total += layout.coefficients.values[term] * x[layout.form_variables[term]]
    return total


@inlined
def form_magnitude(layout: Layout, x: Vector, form: int) -> float:
    """The form's value if none of its terms cancelled."""
    total = 0.0
    for term in range(layout.form_starts[form], layout.form_starts[form + 1]):
        total += abs(layout.coefficients.values[term] * x[layout.form_variables[term]])
    return total


@compiled
def evaluate_forms(layout: Layout, x: Vector, values: Vector) -> None:
    for form in range(layout.form_count):
        values[form] = evaluate_form(layout, x, form)


@inlined
def add_row(out: Vector, factor: float, layout: Layout, row: int) -> None:
    """Add `factor` times the row's gradient in x."""
    form = layout.forms[row]
    factor *= layout.scales[row]
    for term in range(layout.form_starts[form], layout.form_starts[form + 1]):
        out[layout.form_variables[term]] += factor * layout.coefficients.values[term]


@inlined
def row_value(layout: Layout, values: Vector, row: int) -> float:
    value: float = layout.scales[row] * values[layout.forms[row]] + layout.offsets.values[row]
    return value


@inlined
def tail_square(layout: Layout, values: Vector, head: int) -> float:
    total = 0.0
    for row in range(head + 1, layout.ends[head]):
        value = row_value(layout, values, row)
        total += value * value
    return total


@inlined
def tail_norm(layout: Layout, values: Vector, head: int) -> float:
    return math.sqrt(tail_square(layout, values, head))


@inlined
def row_violation(layout: Layout, values: Vector, row: int) -> float:
    value = row_value(layout, values, row)
    kind = layout.kinds[row]
    if kind == LESS:
        return value
    if kind == EQUAL:
        return abs(value)
    return tail_norm(layout, values, row) - value if kind == CONE else 0.0


@inlined
def alternative_violation(layout: Layout, values: Vector, alternative: int) -> float:
    worst = 0.0
    starts = layout.alternative_starts
    for row in range(starts[alternative], starts[alternative + 1]):
        worst = max(worst, row_violation(layout, values, row))
    return worst


@inlined
def choice_violation(layout: Layout, values: Vector, choice: int, tolerance: float) -> float:
    """How far the nearest alternative is from holding; zero if that is within the tolerance."""
    first = layout.choice_starts[choice]
    if alternative_violation(layout, values, first + layout.hints[choice]) <= tolerance:
        return 0.0
    least = math.inf
    for alternative in range(first, layout.choice_starts[choice + 1]):
        least = min(least, alternative_violation(layout, values, alternative))
        if least <= tolerance:
            layout.hints[choice] = alternative - first
            return 0.0
    return least


@compiled
def broken_choice(layout: Layout, values: Vector, earliest: bool, tolerance: float) -> int:
    """The earliest or else the worst open choice of which no alternative holds, or NONE."""
    found, worst = NONE, 0.0
    for choice in range(len(layout.assigned)):
        if layout.assigned[choice] == NONE:
            violation = choice_violation(layout, values, choice, tolerance)
            if violation > worst:
                if earliest:
                    return choice
                found, worst = choice, violation
    return found


@compiled
def broken_switch(layout: Layout, x: Vector, values: Vector, tolerance: float) -> int:
    """The choice of an open boolean that could switch off the row which x breaks most, or NONE."""
    switches, found, worst = layout.switches, NONE, tolerance
    switch_to_point(layout, x)
    for i in range(len(switches.rows)):
        row = switches.rows[i]
        violation = row_violation(layout, values, row)
        for s in range(switches.starts[row], switches.starts[row + 1]):
            is_open = layout.assigned[switches.choices[s]] == NONE
            if violation > worst and is_open and not is_off(layout, s, x):
                found, worst = int(switches.choices[s]), violation
    return found


@inlined
def gap_at(layout: Layout, cost: float) -> float:
    """How near this cost a bound must be for a proof."""
    return max(RELATIVE_GAP * abs(cost), ABSOLUTE_GAP * layout.cost_scale)


@compiled
def cost_blur(layout: Layout, x: Vector) -> float:
    """How much of the cost at x is rounding. It matters only far from the origin."""
    row = layout.cost_row
    total = abs(layout.scales[row]) * form_magnitude(layout, x, layout.forms[row])
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
        form, scale = layout.forms[row], layout.scales[row]
        residual = scale * evaluate_form(layout, x, form) + layout.offsets.values[row]
        total += 2.0 * weight * abs(residual * scale) * form_magnitude(layout, x, form)
    return BLUR * total


@compiled
def cost_of(layout: Layout, values: Vector) -> float:
    total = row_value(layout, values, layout.cost_row)
    for i in range(len(layout.squares)):
        residual = row_value(layout, values, layout.squares[i])
        total += layout.offsets.values[layout.weights[i]] * residual * residual
    return total


@compiled
def checked_cost(layout: Layout, x: Vector, values: Vector) -> float:
    """Make x's booleans and integers whole. Return its cost, or infinity if it breaks a row."""
    for i in range(len(layout.booleans)):
        x[layout.booleans[i]] = 1.0 if x[layout.booleans[i]] > 0.5 else 0.0
    for i in range(len(layout.integers)):
        x[layout.integers[i]] = np.rint(x[layout.integers[i]]) + 0.0
    switch_to_point(layout, x)
    met = True
    for variable in range(layout.variable_count):
        met &= abs(x[variable]) < math.inf
    evaluate_forms(layout, x, values)
    for i in range(len(layout.equalities)):
        met &= abs(row_value(layout, values, layout.equalities[i])) <= TOLERANCE
    for i in range(len(layout.inequalities)):
        met &= row_value(layout, values, layout.inequalities[i]) <= TOLERANCE
    for i in range(len(layout.fixed_cones)):
        met &= row_violation(layout, values, layout.fixed_cones[i]) <= TOLERANCE
    for choice in range(len(layout.assigned) - len(layout.booleans)):
        met &= choice_violation(layout, values, choice, TOLERANCE) == 0.0
    return cost_of(layout, values) if met else math.inf
