"""Predict where the solution will touch the active cones, by Newton's method.

Cutting a cone at the current point only halves the angle to the answer. Cutting it at the
predicted point ends the solve at once. Any tangent is a valid cut, so a poor prediction costs
time and never correctness.
"""

import math

from coco_ros.runtime.kernel.convex.active_set import LENGTH, TAG, ActiveSet
from coco_ros.runtime.kernel.convex.tags import is_bound
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed, wide
from coco_ros.runtime.kernel.plumbing.lanes import (
    LANES,
    add_into,
    add_scaled,
    copy,
    dot,
    fill,
    set_scaled,
    zeros,
)
from coco_ros.runtime.kernel.plumbing.struct import Indices, Matrix, Struct, Vector
from coco_ros.runtime.kernel.rows import row_value
from coco_ros.runtime.program import NONE

MAX_ROWS = 96

_MAX_ITERATIONS = 8
# The square of a turn after which the next one would be negligible.
_SETTLED = 1e-6


class Tangents(Struct):
    """The active cones' rows, each head before its tail, and a cut for each cone."""

    count: int
    size: int
    heads: Indices
    starts: Indices  # of each cone among the rows
    multipliers: Vector
    radii: Vector
    directions: Vector  # -1 for a head and the unit tail: a cut is directions @ rows <= 0

    slopes: Matrix  # of each row, within the active linear half-spaces
    gram: Matrix  # values = gram[:, size] - gram[:, :size] @ pulls
    values: Vector
    system: Matrix
    along: Vector
    pulls: Vector


def build_tangents(size: int) -> Tangents:
    vectors = ("heads", "starts", "multipliers", "radii", "directions", "values", "along", "pulls")
    return Tangents(
        **{name: zeros(MAX_ROWS + 1) for name in vectors},
        slopes=zeros(MAX_ROWS, size),
        gram=zeros(MAX_ROWS, MAX_ROWS + 1),
        system=zeros(MAX_ROWS, MAX_ROWS + 1),
    )


@inlined
def _list_cones(tangents: Tangents, layout: Layout, active: ActiveSet, level: int) -> None:
    """Each cone that has active cuts, with the sum of their multipliers."""
    tangents.count = tangents.size = 0
    for i in range(active.counts[level]):
        head = int(active.facts[level, i, TAG])
        if is_bound(head):
            continue
        cone = 0
        while cone < tangents.count and tangents.heads[cone] != head:
            cone += 1
        if cone == tangents.count:
            if tangents.size + layout.ends[head] - head > MAX_ROWS:
                continue
            tangents.heads[cone], tangents.multipliers[cone] = head, 0.0
            tangents.count += 1
            tangents.size += layout.ends[head] - head
            tangents.starts[cone + 1] = tangents.size
        tangents.multipliers[cone] += active.multipliers[level, i] / active.facts[level, i, LENGTH]


@inlined
def _project(
    tangents: Tangents, layout: Layout, active: ActiveSet, level: int, slopes: Matrix, at: Vector
) -> None:
    """Fill `gram` and `values`."""
    frame, to_target, size, linear = active.frames[-1], active.targets[-1], active.size, 0
    for i in range(active.counts[level]):
        if is_bound(active.facts[level, i, TAG]):
            axis = frame[linear]
            copy(axis, active.normals[level, i], size)
            for j in range(linear):
                add_scaled(axis, -dot(frame[j], axis, size), frame[j], size)
            set_scaled(axis, 1.0 / math.sqrt(dot(axis, axis, size)), axis, size)
            linear += 1
    add_into(to_target, active.targets[level], -1.0, active.points[level], size)
    for cone in range(tangents.count):
        for i in range(tangents.starts[cone], tangents.starts[cone + 1]):
            row, slope = tangents.heads[cone] + i - tangents.starts[cone], tangents.slopes[i]
            fill(slope, 0.0, size)
            if layout.forms[row]:
                for j in range(size):
                    slope[j] = layout.scales[row] * slopes[j, layout.forms[row]]
                for j in range(linear):
                    add_scaled(slope, -dot(frame[j], slope, size), frame[j], size)
            for j in range(i + 1):
                tangents.gram[i, j] = tangents.gram[j, i] = dot(slope, tangents.slopes[j], size)
            tangents.values[i] = row_value(layout, at, row)
            tangents.gram[i, tangents.size] = tangents.values[i] + dot(slope, to_target, size)


@inlined
def _aim(tangents: Tangents, values: Vector) -> float:
    """Point `directions` along these row values; return the square of the largest turn."""
    largest = 0.0
    for cone in range(tangents.count):
        head, end = tangents.starts[cone], tangents.starts[cone + 1]
        square, turn = 0.0, 0.0
        for i in range(head + 1, end):
            square += values[i] * values[i]
        if not 0.0 < square < math.inf:
            return math.nan
        tangents.radii[cone], tangents.directions[head] = math.sqrt(square), -1.0
        for i in range(head + 1, end):
            direction = values[i] / tangents.radii[cone]
            turn += (direction - tangents.directions[i]) ** 2
            tangents.directions[i] = direction
        largest = max(largest, turn)
    return largest


@inlined
def _linearise(tangents: Tangents) -> None:
    """Each cone's rows lie on its tangent, and its pull is along its normal, to first order."""
    gram, system, along, width = tangents.gram, tangents.system, tangents.along, tangents.size + 1
    for cone in range(tangents.count):
        head, end = tangents.starts[cone], tangents.starts[cone + 1]
        curvature = max(tangents.multipliers[cone], 0.0) / tangents.radii[cone]
        fill(along, 0.0, width)
        for i in range(head + 1, end):
            add_scaled(along, tangents.directions[i], gram[i], width)
        copy(system[head], along, width)
        add_scaled(system[head], -1.0, gram[head], width)
        for i in range(head + 1, end):
            fill(system[i], 0.0, width)
            add_scaled(system[i], curvature, gram[i], width)
            add_scaled(system[i], -curvature * tangents.directions[i], along, width)
            system[i, i] += 1.0
            system[i, head] += tangents.directions[i]


@inlined
def _solve_system(tangents: Tangents) -> None:
    """Gaussian elimination into `pulls`. A singular system leaves NaN or infinity."""
    system, size, pulls = tangents.system, tangents.size, tangents.pulls
    for i in range(wide(size)):
        pivot, largest = i, 4.0 * abs(system[i, i])
        for row in range(i + wide(1), wide(size)):
            if abs(system[row, i]) > largest:
                pivot, largest = row, abs(system[row, i])
        if pivot != i:
            # Adding the pivot's row serves as well as swapping with it.
            sign = math.copysign(1.0, system[i, i] * system[pivot, i])
            add_scaled(system[i], sign, system[pivot], size + 1)
        inverse, first = 1.0 / system[i, i], i - i % wide(LANES)
        tangents.along[i], width = inverse, size + 1 - signed(first)
        for row in range(i + wide(1), wide(size)):
            if system[row, i] != 0.0:
                add_scaled(system[row, first:], -system[row, i] * inverse, system[i, first:], width)
    fill(pulls, 0.0, size + 1)
    for back in range(wide(size)):
        i = wide(size) - wide(1) - back
        known = 0.0
        for later in range(back):
            j = wide(size) - wide(1) - later
            known += system[i, j] * pulls[j]
        pulls[i] = (system[i, wide(size)] - known) * tangents.along[i]


@compiled
def predict(
    tangents: Tangents, layout: Layout, active: ActiveSet, level: int, slopes: Matrix, at: Vector
) -> None:
    """Predict a cut for each active cone, from the forms' values `at`; none if Newton fails."""
    _list_cones(tangents, layout, active, level)
    if tangents.count == 0:
        return
    _project(tangents, layout, active, level, slopes, at)
    size, values = tangents.size, tangents.values
    for iteration in range(_MAX_ITERATIONS):
        turn = _aim(tangents, values)
        if math.isnan(turn):
            tangents.count = 0
            return
        if iteration > 0 and turn < _SETTLED:
            return
        _linearise(tangents)
        _solve_system(tangents)
        for i in range(size):
            values[i] = tangents.gram[i, size] - dot(tangents.gram[i], tangents.pulls, size)
        for cone in range(tangents.count):
            tangents.multipliers[cone] = -tangents.pulls[tangents.starts[cone]]


@inlined
def deepest_cut(tangents: Tangents, layout: Layout, at: Vector) -> int:
    """The predicted cut that these values violate most, or NONE."""
    found, deepest = NONE, 1e-11
    for cone in range(tangents.count):
        violation = 0.0
        for i in range(tangents.starts[cone], tangents.starts[cone + 1]):
            row = tangents.heads[cone] + i - tangents.starts[cone]
            violation += tangents.directions[i] * row_value(layout, at, row)
        if violation > deepest:
            found, deepest = cone, violation
    return found
