"""Tighten big-M terms, and take those that are still loose out of the matrix.

A *switch* is a boolean's terms in one inequality or cone, where one of its values, `off`, only
ever relaxes it. Both steps leave the solutions with whole booleans exactly as they were.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coco_ros.runtime.presolve.bounds import ROUNDING, cone_excess, ranges_within
from coco_ros.runtime.presolve.units import row_sizes
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Terms

# An M this many times its row's size tells the relaxation nothing, and ruins its accuracy.
_LOOSE = 1e3


class Switches(NamedTuple):
    """While variables[i] equals offs[i], changes[i] is added to rows[i]. Ordered by row."""

    rows: Ints
    variables: Ints
    offs: Ints
    changes: Floats


def find_switches(program: Program) -> tuple[Ints, Switches]:
    """The terms that are switches, and what they do."""
    row, variable, parameter, value = program.terms
    head, kinds = program.cone_heads[row], program.kinds
    is_boolean = np.isin(variable, program.booleans)
    mixed = np.bincount(head, (variable != NONE) & ~is_boolean, len(kinds)) > 0
    eligible = mixed & (program.owners == NONE) & np.isin(kinds, (Kind.LESS, Kind.CONE))
    terms = np.flatnonzero(is_boolean & (parameter == NONE) & eligible[head])
    terms = terms[np.argsort(row[terms], kind="stable")]
    pair = np.unique(head[terms] * program.variable_count + variable[terms], return_inverse=True)[1]
    in_tail = kinds[row[terms]] == Kind.TAIL
    lead = np.bincount(pair, value[terms] * ~in_tail)[pair]
    # A cone is relaxed by any change that itself lies in the cone.
    relaxes = lead**2 >= np.bincount(pair, value[terms] ** 2 * in_tail)[pair]
    terms, lead = terms[relaxes], lead[relaxes]
    offs = (lead < 0) == (kinds[head[terms]] == Kind.LESS)
    changes = np.where(offs, value[terms], -value[terms])
    return terms, Switches(row[terms], variable[terms], offs.astype(np.int64), changes)


def _rewrite(program: Program, terms: Ints, switches: Switches) -> Program:
    """Give these terms the switches' changes, keeping each row's value while all are on."""
    row, variable, parameter, value = program.terms
    new = np.where(switches.offs, switches.changes, -switches.changes)
    constant = (variable == NONE) & (parameter == NONE) & np.isin(row, switches.rows)
    on_at_one = switches.offs == 0
    # An exact sum, since M cancels here and must not take the limit's digits with it.
    parts: dict[int, list[float]] = {place: [] for place in switches.rows.tolist()}
    for places, numbers in (
        (row[constant], value[constant]),
        (switches.rows[on_at_one], value[terms[on_at_one]]),
        (switches.rows[on_at_one], -new[on_at_one]),
    ):
        for place, number in zip(places.tolist(), numbers.tolist(), strict=True):
            parts[place].append(number)
    value = np.where(constant, 0.0, value)
    value[terms] = new
    nothing = np.full(len(parts), NONE)
    added: list[Any] = [
        list(parts),
        nothing,
        nothing,
        [math.fsum(numbers) for numbers in parts.values()],
    ]
    columns = [
        np.append(*pair) for pair in zip((row, variable, parameter, value), added, strict=True)
    ]
    return replace(program, terms=Terms._make(column[columns[3] != 0] for column in columns))


def _take(switches: Switches, chosen: Ints) -> Switches:
    return Switches._make(column[chosen] for column in switches)


def tighten(program: Program, lower: Floats, upper: Floats) -> Program:
    """Cut each M to the most by which its constraint can be broken within the bounds."""
    terms, switches = find_switches(program)
    if not len(terms):
        return program
    lower, upper, rows = lower.copy(), upper.copy(), program.static_rows()
    lower[program.booleans], upper[program.booleans] = 0.0, 1.0
    least, greatest = ranges_within(rows, lower, upper)
    excess = np.where(program.kinds == Kind.CONE, cone_excess(program, least, greatest), greatest)
    sizes = np.abs(rows.offsets) + abs(rows.matrix) @ np.nan_to_num(np.maximum(-lower, upper))
    with np.errstate(all="ignore"):
        excess += ROUNDING * np.bincount(program.cone_heads, sizes, len(sizes))
    # A switch that also moves the tail gives less room than its change of the head.
    excess[program.cone_heads[switches.rows[program.kinds[switches.rows] == Kind.TAIL]]] = np.inf
    needed = np.maximum(excess[program.cone_heads[switches.rows]], 0.0)
    shrinks = np.flatnonzero(2 * needed < np.abs(switches.changes))
    if not len(shrinks):
        return program
    tighter = switches._replace(changes=np.copysign(1.001 * needed, switches.changes))
    return _rewrite(program, terms[shrinks], _take(tighter, shrinks))


def split_loose(program: Program, units: Floats) -> tuple[Program, Switches]:
    """The program without its loose switches, as if they were on; and those switches."""
    terms, switches = find_switches(program)
    continuous = units.copy()
    continuous[program.booleans] = 0.0
    heads = program.cone_heads[switches.rows]
    sizes = np.bincount(program.cone_heads, row_sizes(program, continuous))
    pairs = heads * program.variable_count + switches.variables
    loose = np.flatnonzero(np.isin(pairs, pairs[np.abs(switches.changes) > _LOOSE * sizes[heads]]))
    switches = _take(switches, loose)
    if not len(loose):
        return program, switches
    return _rewrite(
        program, terms[loose], switches._replace(changes=0 * switches.changes)
    ), switches
