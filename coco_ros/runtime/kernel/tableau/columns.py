"""State the problem in the tableau's columns, and read a solution back."""

import math

from coco_ros.runtime.kernel.convex.levels import Convex, forgiven
from coco_ros.runtime.kernel.convex.reduction import reduce
from coco_ros.runtime.kernel.convex.slots import (
    PLAIN_SLOT,
    equalities_conflict,
    length_in_units,
    meet_equalities,
)
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed
from coco_ros.runtime.kernel.plumbing.lanes import add_scaled, copy, dot, fill
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.rows import (
    BLUR,
    SOLVE_TOLERANCE,
    add_row,
    evaluate_form,
    evaluate_forms,
    row_value,
)
from coco_ros.runtime.kernel.tableau.state import HAS_CASE, HAS_MATRICES, STALE, UNUSABLE, Tableau
from coco_ros.runtime.program import NONE

# Shares of a column's size: what it may be out of bounds by, and what is no change at all.
_TIGHT, _CONSTANT = 1e-9, 1e-13


@compiled
def _list_coordinates(convex: Convex) -> bool:
    """A coordinate that no form stands for gets a spare column. False if there is no room."""
    layout, store, tableau = convex.layout, convex.store, convex.tableau
    size, width = 0, layout.column_count
    for column in range(len(tableau.coordinates)):
        tableau.coordinates[column] = NONE
        fill(tableau.normals[column], 0.0, tableau.normals.shape[1])
    for source in range(store.sizes[PLAIN_SLOT]):
        variable = store.free[PLAIN_SLOT, source]
        if tableau.is_hinge[variable]:
            continue
        own = signed(layout.own_forms[variable]) or width
        if size == tableau.places.shape[1] or own == len(tableau.coordinates):
            return False
        width += own == width
        tableau.sources[size], tableau.owns[size], tableau.coordinates[own] = source, own, size
        tableau.normals[own, size] = 1.0
        size += 1
    tableau.size, tableau.width = size, width
    return True


@compiled
def _take_matrices(convex: Convex) -> bool:
    """Find the normals, and start with each coordinate pinned to its own column."""
    layout, store, tableau = convex.layout, convex.store, convex.tableau
    reduce(layout, store, PLAIN_SLOT)
    if not (store.usable[PLAIN_SLOT] and _list_coordinates(convex)):
        return False
    start, basis = len(tableau.tops) - 1, store.basis[PLAIN_SLOT]
    for column in range(tableau.width):
        normal, norm, size = tableau.normals[column], 1.0, 1.0
        if column < layout.column_count:
            norm, size = 0.0, layout.form_sizes[column]
            for j in range(tableau.size):
                normal[j] = evaluate_form(layout, basis[tableau.sources[j]], column)
                normal[j] *= abs(normal[j]) > _CONSTANT * size
                norm = max(norm, abs(normal[j]))
        tableau.norms[column], tableau.weights[column] = norm, 1.0 / norm
        tableau.sizes[column] = max(size, norm)
        tableau.curvatures[column] = tableau.slopes[start, column] = 0.0
    for j in range(tableau.size):
        sign = math.copysign(1.0, tableau.normals[tableau.owns[j], j])
        for column in range(len(tableau.coordinates)):
            tableau.rows[j, column] = sign * tableau.normals[column, j]
        tableau.places[start, j], tableau.pins[start, j] = j, tableau.owns[j]
        tableau.stops[start, j] = tableau.longest[start] = 0.0
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
        tableau.curvatures[layout.forms[row]] += 2.0 * weight * layout.scales[row] ** 2
    return True


@inlined
def _line(layout: Layout, hinge: int, line: int) -> tuple[float, float]:
    """The slope in the hinge's column, and the offset."""
    hinges = layout.hinges
    slope = hinges.slopes[hinge, line] * layout.scales[hinges.expressions[hinge]]
    return slope, hinges.scales[hinge, line] * layout.offsets.values[hinges.rows[hinge, line]]


@compiled
def _take_cost(layout: Layout, tableau: Tableau, gradient: Vector) -> bool:
    """Add the squares and the hinges. False if the cost is not convex, or not bounded below."""
    width, is_sound = len(tableau.prices), True
    copy(tableau.prices, tableau.own_prices, width)
    fill(tableau.centres, 0.0, width)
    fill(tableau.kinks, math.inf, width)
    for i in range(len(layout.squares)):
        row, weight = layout.squares[i], layout.offsets.values[layout.weights[i]]
        is_sound &= weight >= 0.0
        if weight > 0.0:
            pull = 2.0 * weight * layout.scales[row] * layout.offsets.values[row]
            tableau.centres[layout.forms[row]] -= pull / tableau.curvatures[layout.forms[row]]
    for i in range(len(layout.squares)):
        residual = row_value(layout, tableau.centres, layout.squares[i])
        tableau.base += layout.offsets.values[layout.weights[i]] * residual * residual
    for hinge in range(len(tableau.hinged)):
        column, price = tableau.hinged[hinge], gradient[layout.hinges.variables[hinge]]
        first = signed(layout.scales[layout.hinges.expressions[hinge]] < 0.0)
        (slope, offset) = _line(layout, hinge, first)
        (steeper, other) = _line(layout, hinge, 1 - first)
        tableau.base += price * (slope * tableau.origin_values[column] + offset)
        tableau.prices[column] += price * slope
        tableau.kinks[column] = (offset - other) / (steeper - slope)
        tableau.jumps[column] = price * (steeper - slope)
        is_sound &= price >= 0.0
    terms = 0.0
    for column in range(tableau.width):
        terms += (abs(tableau.prices[column]) + tableau.jumps[column]) * tableau.sizes[column]
    tableau.price_terms = terms
    return is_sound


@compiled
def take_case(convex: Convex) -> bool:
    """Bring the columns up to date with the parameters. False if the tableau cannot serve."""
    layout, store, tableau = convex.layout, convex.store, convex.tableau
    is_new, variables, gradient = tableau.state == STALE, layout.variable_count, convex.scratch
    if is_new and not _take_matrices(convex):
        tableau.state = STALE if layout.varies else UNUSABLE
        return False
    tableau.state = HAS_MATRICES
    meet_equalities(layout, store, PLAIN_SLOT, tableau.origin, True)
    evaluate_forms(layout, tableau.origin, store.values)
    tableau.extent = extent = length_in_units(layout, tableau.origin)
    tableau.conflicts = equalities_conflict(layout, store, PLAIN_SLOT, store.values, extent)
    for column in range(layout.column_count):
        tableau.origin_values[column], size = store.values[column], layout.form_sizes[column]
        tolerance = min(_TIGHT * size, SOLVE_TOLERANCE)
        if tableau.norms[column] == 0.0:
            tolerance = forgiven(layout, column)
        tableau.tolerances[column] = tolerance + 4.0 * BLUR * extent * size

    fill(gradient, 0.0, variables)
    add_row(gradient, 1.0, layout, layout.cost_row)
    if is_new or layout.priced:
        fill(tableau.own_prices, 0.0, len(tableau.own_prices))
        for j in range(tableau.size):
            rate = dot(store.basis[PLAIN_SLOT, tableau.sources[j]], gradient, variables)
            tableau.own_prices[tableau.owns[j]] = rate / tableau.normals[tableau.owns[j], j]
    tableau.base = row_value(layout, store.values, layout.cost_row)
    if not _take_cost(layout, tableau, gradient):
        return False
    tableau.state = HAS_CASE
    return True


@inlined
def coordinate(tableau: Tableau, values: Vector, j: int) -> float:
    value: float = values[tableau.owns[j]] / tableau.normals[tableau.owns[j], j]
    return value


@compiled
def read_point(convex: Convex, level: int, x: Vector) -> None:
    """The level's point in the program's variables."""
    layout, tableau, values = convex.layout, convex.tableau, convex.values[level]
    copy(x, tableau.origin, layout.variable_count)
    for j in range(tableau.size):
        if values[tableau.owns[j]] != 0.0:
            direction = convex.store.basis[PLAIN_SLOT, tableau.sources[j]]
            add_scaled(x, coordinate(tableau, values, j), direction, layout.variable_count)
    for hinge in range(len(tableau.hinged)):
        value, top = evaluate_form(layout, x, tableau.hinged[hinge]), -math.inf
        for line in range(2):
            slope, offset = _line(layout, hinge, line)
            top = max(top, slope * value + offset)
        x[layout.hinges.variables[hinge]] = top
