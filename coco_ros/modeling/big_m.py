"""Tight big-M values, derived from the bounds that the constraints put on the variables."""

import numpy as np
import scipy.sparse as sp

from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Rows

_MAX_ROUNDS = 500


def _half_spaces(program: Program, rows: Rows) -> Rows:
    """Rows that are at most zero in every solution; a cone gives the box around it."""
    kinds, always = program.kinds, program.owners == NONE
    less, equal, tails = (
        np.flatnonzero(always & (kinds == kind)) for kind in (Kind.LESS, Kind.EQUAL, Kind.TAIL)
    )
    table = sp.hstack([rows.matrix, rows.offsets[:, None]], format="csr")
    heads = table[program.cone_heads[tails]]
    parts = [table[less], table[equal], -table[equal], table[tails] - heads, -table[tails] - heads]
    stacked = sp.vstack(parts, format="csr")
    stacked.eliminate_zeros()
    return Rows(stacked[:, :-1], stacked[:, [-1]].toarray().ravel())


def variable_bounds(program: Program, rows: Rows) -> tuple[Floats, Floats]:
    """Lower and upper bounds, carried through the constraints until they stop shrinking."""
    matrix, offsets = _half_spaces(program, rows)
    entries = matrix.tocoo()
    row, variable, value = entries.row, entries.col, entries.data
    lower, upper = (np.full(program.variable_count, limit) for limit in (-np.inf, np.inf))
    rising = value > 0
    for _ in range(_MAX_ROUNDS):
        least = value * np.where(rising, lower[variable], upper[variable])
        endless = np.isinf(least)
        least[endless] = 0.0
        others = (offsets + np.bincount(row, least, len(offsets)))[row] - least
        usable = np.bincount(row, endless, len(offsets))[row] == endless
        limit, before = -others / value, np.concatenate([lower, upper])
        np.minimum.at(upper, variable[usable & rising], limit[usable & rising])
        np.maximum.at(lower, variable[usable & ~rising], limit[usable & ~rising])
        # Crossed bounds mean an infeasible case, and would otherwise run away.
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        if np.allclose(before, np.concatenate([lower, upper]), rtol=1e-6, atol=1e-9):
            break
    return lower, upper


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
    rising, falling = rows.matrix.maximum(0), rows.matrix.minimum(0)
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    return (
        rows.offsets + rising @ lower + falling @ upper,
        rows.offsets + rising @ upper + falling @ lower,
    )


def unbounded_rows(program: Program) -> Ints:
    """The rows of alternatives that have no big-M value, at parameters in general position."""
    theta = np.random.default_rng(0).uniform(0.5, 1.5, program.parameter_count)
    least, greatest = row_ranges(program, program.rows_at(theta))
    needs_least = program.kinds != Kind.LESS
    needs_greatest = program.kinds != Kind.CONE
    unbounded = (needs_least & np.isinf(least)) | (needs_greatest & np.isinf(greatest))
    return np.flatnonzero(unbounded & (program.owners != NONE))
