"""The bounds that the constraints put on the variables and on the rows."""

import numpy as np
import scipy.sparse as sp

from coco_ros.runtime.program import NONE, Floats, Kind, Program, Rows

# The share of a sum's terms that rounding may add to it or take from it.
ROUNDING = 1e-14

_MAX_ROUNDS = 500


def _half_spaces(program: Program, rows: Rows) -> Rows:
    """Rows that are at most zero in every solution; a cone gives the box around it."""
    kinds, always = program.kinds, program.owners == NONE
    less, equal, tails = (
        np.flatnonzero(always & (kinds == kind)) for kind in (Kind.LESS, Kind.EQUAL, Kind.TAIL)
    )
    table = sp.csr_array(sp.hstack([rows.matrix, sp.csr_array(rows.offsets[:, None])]))
    heads = table[program.cone_heads[tails]]
    parts = [table[less], table[equal], -table[equal], table[tails] - heads, -table[tails] - heads]
    stacked = sp.csr_array(sp.vstack(parts))
    stacked.eliminate_zeros()
    offsets = stacked[:, [-1]].toarray().ravel()
    known = np.flatnonzero(~np.isnan(offsets))
    return Rows(stacked[known][:, :-1], offsets[known])


def variable_bounds(program: Program, rows: Rows) -> tuple[Floats, Floats]:
    """Lower and upper bounds, carried through the constraints until they stop shrinking.

    Rows with the offset NaN are left out. Rounding only ever widens a bound.
    """
    matrix, offsets = _half_spaces(program, rows)
    entries = matrix.tocoo()
    row, variable, value = entries.row, entries.col, entries.data
    lower, upper = (np.full(program.variable_count, limit) for limit in (-np.inf, np.inf))
    rising, alone = value > 0, np.diff(matrix.indptr)[row] == 1
    for _ in range(_MAX_ROUNDS):
        with np.errstate(all="ignore"):
            least = value * np.where(rising, lower[variable], upper[variable])
            endless = np.isinf(least)
            least[endless | alone] = 0.0
            blur = ROUNDING * (np.abs(offsets) + np.bincount(row, np.abs(least), len(offsets)))
            sums = offsets + np.bincount(row, least, len(offsets))
            limit = -(sums[row] - least - np.where(alone, 0.0, blur[row])) / value
        usable = (np.bincount(row, endless, len(offsets))[row] == endless) & np.isfinite(limit)
        before = np.concatenate([lower, upper])
        np.minimum.at(upper, variable[usable & rising], limit[usable & rising])
        np.maximum.at(lower, variable[usable & ~rising], limit[usable & ~rising])
        # Crossed bounds mean an infeasible case, and would otherwise run away.
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        if np.allclose(before, np.concatenate([lower, upper]), rtol=1e-6, atol=1e-9):
            break
    return lower, upper


def ranges_within(rows: Rows, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value of each row, over a box of the variables."""
    # Copies, since an older SciPy lets the results share their indices with the matrix.
    rising, falling = rows.matrix.copy().maximum(0), rows.matrix.copy().minimum(0)
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    with np.errstate(all="ignore"):
        return (
            rows.offsets + rising @ lower + falling @ upper,
            rows.offsets + rising @ upper + falling @ lower,
        )


def cone_excess(program: Program, least: Floats, greatest: Floats) -> Floats:
    """For each CONE row, the most by which its tail's norm can exceed it, within these ranges."""
    tails = np.where(program.kinds == Kind.TAIL, np.maximum(-least, greatest), 0.0)
    with np.errstate(all="ignore"):
        return np.asarray(np.sqrt(np.bincount(program.cone_heads, tails**2, len(tails))) - least)
