"""One node's convex problem in conic form, without the variables that have no room."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from coco_ros.runtime.program import Floats, Ints, Kind, Program, Rows

# A constant row that is off by more than this share of its size proves infeasibility.
_TOLERANCE = 1e-7


class Cost(NamedTuple):
    """x @ hessian @ x / 2 + gradient @ x + constant."""

    hessian: sp.csc_array
    gradient: Floats
    constant: float


class Conic(NamedTuple):
    """The rows `order`: first those that are zero, then those at most zero, then the cones."""

    rows: Rows  # all of the program's, over the free variables
    order: Ints
    equal_count: int
    less_count: int
    heads: Ints  # for each place in `order`, that of its cone's head, or its own
    free: Ints
    x: Floats  # the fixed variables' values


def cost_terms(program: Program, rows: Rows) -> Cost:
    matrix, offsets = rows
    (linear,), squares = program.rows_of(Kind.COST), program.rows_of(Kind.SQUARE)
    span = slice(matrix.indptr[linear], matrix.indptr[linear + 1])
    gradient = np.zeros(matrix.shape[1])
    gradient[matrix.indices[span]] = matrix.data[span]
    if not len(squares):
        return Cost(sp.csc_array((matrix.shape[1],) * 2), gradient, float(offsets[linear]))
    weights, residuals = offsets[program.rows_of(Kind.WEIGHT)], matrix[squares]
    weighted = residuals.T.multiply(2 * weights)
    return Cost(
        sp.csc_array(weighted @ residuals),
        gradient + weighted @ offsets[squares],
        float(offsets[linear] + weights @ offsets[squares] ** 2),
    )


def _radii(program: Program, offsets: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """For a cone with a constant head: what its constant rows leave of it, and their excess."""
    constant_tails = np.where((program.kinds == Kind.TAIL) & (counts == 0), offsets, 0.0)
    taken = np.sqrt(np.bincount(program.cone_heads, constant_tails**2, len(offsets)))
    return np.sqrt(np.maximum(offsets - taken, 0.0) * np.abs(offsets + taken)), taken - offsets


def _fix_variables(program: Program, rows: Rows, imposed: NDArray[np.bool_]) -> tuple[Floats, Ints]:
    """The values that the rows force, NaN elsewhere; and the kinds, with shut cones as equalities.

    Fixed booleans switch off most of a big-M model, and an interior-point method is both slow
    and inaccurate on variables that have no room.
    """
    matrix, rest = rows.matrix, rows.offsets.copy()
    row = np.repeat(np.arange(len(rest)), np.diff(matrix.indptr))
    used = np.flatnonzero(imposed[row] & (matrix.data != 0))
    row, variable, value = row[used], matrix.indices[used].astype(np.intp), matrix.data[used]
    kinds, known = program.kinds.copy(), np.full(program.variable_count, np.nan)
    while True:
        gone = ~np.isnan(known[variable])
        rest += np.bincount(row[gone], value[gone] * known[variable[gone]], len(rest))
        row, variable, value = row[~gone], variable[~gone], value[~gone]
        counts = np.bincount(row, minlength=len(rest))
        shut = (kinds == Kind.CONE) & imposed & (counts == 0)
        if shut.any():
            shut &= _radii(program, rest, counts)[0] == 0
            kinds[shut[program.cone_heads] & (counts > 0)] = Kind.EQUAL

        alone = np.flatnonzero(((counts == 1) & (kinds != Kind.TAIL))[row])
        kind, limit = kinds[row[alone]], -rest[row[alone]] / value[alone]
        caps, both = (value[alone] > 0) == (kind == Kind.LESS), kind == Kind.EQUAL
        lower, upper = np.full(len(known), -np.inf), np.full(len(known), np.inf)
        np.minimum.at(upper, variable[alone], np.where(caps | both, limit, np.inf))
        np.maximum.at(lower, variable[alone], np.where(~caps | both, limit, -np.inf))
        forced = lower >= upper
        if not forced.any():
            return known, kinds
        # Where the limits cross, a row is left constant and broken, and is found as such.
        known[forced] = upper[forced]


def conic_form(
    program: Program, rows: Rows, imposed: NDArray[np.bool_], units: Floats
) -> Conic | None:
    """None if a row that is left constant proves the problem infeasible."""
    known, kinds = _fix_variables(program, rows, imposed)
    free, x = np.flatnonzero(np.isnan(known)), np.nan_to_num(known)
    matrix, offsets = rows.matrix[:, free], rows.offsets + rows.matrix @ x
    matrix.eliminate_zeros()
    counts, heads = np.diff(matrix.indptr), program.cone_heads

    # Constant rows leave a cone with a constant head, which then has only what they left of it.
    is_constant = imposed & (counts == 0)
    fixed_head = is_constant & (kinds == Kind.CONE)
    radii, cone_excess = _radii(program, offsets, counts)
    excess = np.where(
        kinds == Kind.EQUAL, np.abs(offsets), np.where(fixed_head, cone_excess, offsets)
    )
    magnitudes = abs(rows.matrix)
    sizes = np.bincount(heads, magnitudes @ units, len(kinds))
    blur = 1e-14 * np.bincount(heads, magnitudes @ np.abs(x) + np.abs(rows.offsets), len(kinds))
    allowed = _TOLERANCE * np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0) + blur
    if (excess > allowed)[is_constant & (kinds <= Kind.CONE)].any():
        return None
    offsets[fixed_head] = radii[fixed_head]
    has_tail = np.bincount(heads, (kinds == Kind.TAIL) & (counts > 0), len(kinds)) > 0
    kept = imposed & (
        (counts > 0) | (fixed_head & has_tail) | ((kinds == Kind.TAIL) & ~fixed_head[heads])
    )

    equal, less, cones = (
        np.flatnonzero(kept & (np.minimum(kinds, Kind.CONE) == kind))
        for kind in (Kind.EQUAL, Kind.LESS, Kind.CONE)
    )
    order = np.concatenate([equal, less, cones])
    places = np.maximum.accumulate(np.where(kinds[order] == Kind.TAIL, 0, np.arange(len(order))))
    return Conic(Rows(matrix, offsets), order, len(equal), len(less), places, free, x)
