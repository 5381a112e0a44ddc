"""Narrow the ranges of booleans and integers by what the rows and the incumbent leave them."""

import math

import numpy as np
import scipy.sparse as sp

from coco_ros.runtime.kernel.convex.levels import Convex, limit_form
from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.struct import Indices, Integers, Struct
from coco_ros.runtime.kernel.rows import EQUAL, TOLERANCE
from coco_ros.runtime.kernel.tableau.state import FREE
from coco_ros.runtime.presolve.prepared import Prepared
from coco_ros.runtime.program import NONE, Kind

# Unbounded integers can push each other along for ever.
_VISITS_A_ROW = 8


class Logic(Struct):
    wholes: Indices  # the boolean and integer variables
    places: Integers  # [variable]: its place among them, or NONE
    form_wholes: Integers  # [form]: the one whose own form it is, or NONE
    user_starts: Indices  # [whole]: the first of the rows that it occurs in
    users: Indices
    queue: Indices
    count: int
    is_queued: Indices  # [row]


def build_logic(prepared: Prepared, layout: Layout) -> Logic:
    program = prepared.program
    wholes, rows = np.append(program.booleans, program.integers), len(program.kinds)
    places, form_wholes = np.full(program.variable_count, NONE), np.full(layout.form_count, NONE)
    places[wholes], form_wholes[layout.own_forms[wholes]] = np.arange(len(wholes)), wholes
    row, variable = (column[program.terms.variable != NONE] for column in program.terms[:2])
    is_endless = np.isinf(prepared.lower) & np.isinf(prepared.upper) & (places == NONE)
    tells = (program.kinds <= Kind.EQUAL) & (program.owners == NONE)
    tells &= (np.bincount(row, minlength=rows) > 1) & ~np.isin(
        np.arange(rows), prepared.switches.rows
    )
    tells[row[is_endless[variable]]] = False
    used = tells[row] & (places[variable] != NONE)
    users = sp.csr_array(
        (np.ones(used.sum()), (places[variable[used]], row[used])), (len(wholes), rows)
    )
    return Logic(
        wholes=wholes,
        places=places,
        form_wholes=form_wholes,
        user_starts=users.indptr,
        users=users.indices,
        queue=np.zeros(rows),
        is_queued=np.zeros(rows),
    )


@compiled
def _wake(logic: Logic, whole: int) -> None:
    for i in range(logic.user_starts[whole], logic.user_starts[whole + 1]):
        if not logic.is_queued[logic.users[i]]:
            logic.queue[logic.count], logic.is_queued[logic.users[i]] = logic.users[i], 1
            logic.count += 1


@inlined
def _range(logic: Logic, convex: Convex, level: int, variable: int) -> tuple[float, float]:
    layout = convex.layout
    least, most = layout.floors[variable], layout.ceilings[variable]
    form = layout.own_forms[variable]
    if form:
        scale = layout.own_scales[variable]
        ends = scale * convex.lower[level, form], scale * convex.upper[level, form]
        least = max(least, ends[0] if scale > 0.0 else ends[1])
        most = min(most, ends[1] if scale > 0.0 else ends[0])
    if logic.places[variable] != NONE:
        return np.ceil(least - TOLERANCE * (1.0 + abs(least))), np.floor(
            most + TOLERANCE * (1.0 + abs(most))
        )
    return least, most


@inlined
def _limit(convex: Convex, level: int, variable: int, sign: float, bound: float) -> None:
    """Impose sign * (variable - bound) <= 0."""
    scale = convex.layout.own_scales[variable]
    limit_form(convex, level, convex.layout.own_forms[variable], sign * scale, bound / scale)


@compiled
def _narrow(logic: Logic, convex: Convex, level: int, row: int, sign: float) -> bool:
    """Draw the conclusions of sign * row <= 0. False if it cannot hold."""
    layout = convex.layout
    form, factor = layout.forms[row], sign * layout.scales[row]
    terms = range(layout.form_starts[form], layout.form_starts[form + 1])
    room, widest = TOLERANCE - sign * layout.offsets.values[row], 0.0
    for term in terms:
        slope, variable = factor * layout.coefficients.values[term], layout.form_variables[term]
        least, most = _range(logic, convex, level, variable)
        if slope != 0.0:
            end = least if slope > 0.0 else most
            room += abs(slope) * (TOLERANCE + 1e-13 * abs(end)) - slope * end
            widest = max(
                widest, abs(slope) * (most - least) if logic.places[variable] != NONE else 0.0
            )
    if not 0.0 <= room < widest:
        return not room < 0.0
    for term in terms:
        slope, variable = factor * layout.coefficients.values[term], layout.form_variables[term]
        if logic.places[variable] != NONE:
            least, most = _range(logic, convex, level, variable)
            steps = np.floor(room / abs(slope))
            if steps < most - least:
                _limit(
                    convex, level, variable, slope, least + steps if slope > 0.0 else most - steps
                )
                _wake(logic, logic.places[variable])
    return True


@compiled
def propagate(logic: Logic, convex: Convex, level: int, parent: int) -> bool:
    """Follow up what has changed since `parent`, which may be NONE. False if nothing is left."""
    lower, upper = convex.lower, convex.upper
    for whole in range(len(logic.wholes)):
        form = convex.layout.own_forms[logic.wholes[whole]]
        if (
            parent == NONE
            or lower[level, form] != lower[parent, form]
            or upper[level, form] != upper[parent, form]
        ):
            _wake(logic, whole)
    holds, visits = True, _VISITS_A_ROW * len(logic.queue)
    while logic.count:
        logic.count, visits = logic.count - 1, visits - 1
        row = logic.queue[logic.count]
        if holds and visits > 0:
            holds = _narrow(logic, convex, level, row, 1.0)
            if holds and convex.layout.kinds[row] == EQUAL:
                holds = _narrow(logic, convex, level, row, -1.0)
        logic.is_queued[row] = 0
    return holds


@compiled
def fix_by_rates(logic: Logic, convex: Convex, level: int, cutoff: float) -> bool:
    """Bar the values that the tableau's last certificate prices beyond the cutoff. True if any."""
    tableau, barred = convex.tableau, False
    for j in range(tableau.size):
        column, rate = tableau.pins[level, j], tableau.rates[level, j]
        if column == FREE or column >= convex.layout.column_count or tableau.jumps[column]:
            continue
        variable = logic.form_wholes[column]
        if variable != NONE and rate != 0.0:
            scale, step = convex.layout.own_scales[variable], tableau.norms[column] / rate
            end = scale * (tableau.stops[level, j] + (cutoff - tableau.estimate) * step)
            least, most = _range(logic, convex, level, variable)
            sign = math.copysign(1.0, scale * rate)
            bound = sign * np.floor(sign * end + TOLERANCE * (1.0 + abs(end)))
            if least <= bound < most if sign > 0.0 else least < bound <= most:
                _limit(convex, level, variable, sign, bound)
                barred = True
    return barred
