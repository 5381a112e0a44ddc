"""Tight big-M values for the choices, from the bounds that the constraints put on the variables."""

import numpy as np

from coco_ros.runtime.presolve.bounds import ranges_within, variable_bounds
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Rows


def _private_variables(program: Program) -> Ints:
    """Those in only one alternative and nowhere else. They may be zero while it is not chosen."""
    row, variable = (column[program.terms.variable != NONE] for column in program.terms[:2])
    first, last = np.full(program.variable_count, np.inf), np.full(program.variable_count, -np.inf)
    np.minimum.at(first, variable, program.owners[row])
    np.maximum.at(last, variable, program.owners[row])
    return np.flatnonzero((first == last) & (first != NONE))


def row_ranges(program: Program, rows: Rows) -> tuple[Floats, Floats]:
    """The least and greatest value of each row: what a big-M model must allow when it is off."""
    lower, upper = variable_bounds(program, rows)
    private = _private_variables(program)
    lower[private] = upper[private] = 0.0
    return ranges_within(rows, lower, upper)


def unbounded_rows(program: Program) -> Ints:
    """The rows of alternatives that have no big-M value, at parameters in general position."""
    if program.choice_count == len(program.booleans):
        return np.zeros(0, dtype=np.int64)
    theta = np.random.default_rng(0).uniform(0.5, 1.5, program.parameter_count)
    least, greatest = row_ranges(program, program.rows_at(theta))
    needs_least = program.kinds != Kind.LESS
    needs_greatest = program.kinds != Kind.CONE
    unbounded = (needs_least & np.isinf(least)) | (needs_greatest & np.isinf(greatest))
    return np.flatnonzero(unbounded & (program.owners != NONE))
