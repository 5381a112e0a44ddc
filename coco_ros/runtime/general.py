"""Clarabel, for convex problems that trouble the kernel or are too large for it."""

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from coco_ros.runtime.program import Floats, Ints, Kind, Program, Rows

# A constant row that is off by more than this proves infeasibility.
_TOLERANCE = 1e-7
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_INFEASIBLE = clarabel.SolverStatus.PrimalInfeasible


class ConvexSolution(NamedTuple):
    """With no x, a bound of infinity proves infeasibility and minus infinity proves nothing."""

    x: Floats | None
    bound: float


class Cost(NamedTuple):
    """x @ hessian @ x / 2 + gradient @ x + constant."""

    hessian: sp.csc_array
    gradient: Floats
    constant: float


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
        counts = np.bincount(row, minlength=len(rest))
        shut = (kinds == Kind.CONE) & imposed & (counts == 0) & (rest == 0)
        kinds[shut[program.cone_heads]] = Kind.EQUAL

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
        gone, kept = np.flatnonzero(forced[variable]), np.flatnonzero(~forced[variable])
        rest += np.bincount(row[gone], value[gone] * known[variable[gone]], len(rest))
        row, variable, value = row[kept], variable[kept], value[kept]


def _run_clarabel(problem: tuple[Any, ...], seconds: float) -> Any:
    """Solve, and once more with shorter steps if the first attempt stalls."""
    for step_fraction in (0.99, 0.8):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.time_limit = seconds
        settings.max_step_fraction = step_fraction
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-9
        settings.reduced_tol_feas = settings.reduced_tol_gap_abs = _TOLERANCE
        settings.reduced_tol_gap_rel = _TOLERANCE
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        seconds -= solution.solve_time
        if solution.status in (*_SOLVED, _INFEASIBLE) or seconds <= 0:
            break
    return solution


def solve_convex(
    program: Program, rows: Rows, assignment: Ints, seconds: float = math.inf
) -> ConvexSolution:
    """Solve with one alternative imposed on each choice; NONE leaves a choice out."""
    imposed = program.imposed_rows(assignment)
    known, kinds = _fix_variables(program, rows, imposed)
    free, x = np.flatnonzero(np.isnan(known)), np.nan_to_num(known)
    matrix, offsets = rows.matrix[:, free], rows.offsets + rows.matrix @ x
    matrix.eliminate_zeros()

    constant = imposed & (np.diff(matrix.indptr) == 0) & (kinds <= Kind.EQUAL)
    excess = np.where(kinds == Kind.EQUAL, np.abs(offsets), offsets)
    if (excess[constant] > _TOLERANCE).any():
        return ConvexSolution(None, math.inf)
    equal, less, conic = (
        np.flatnonzero(imposed & ~constant & (np.minimum(kinds, Kind.CONE) == kind))
        for kind in (Kind.EQUAL, Kind.LESS, Kind.CONE)
    )
    cone_sizes = np.unique(program.cone_heads[conic], return_counts=True)[1]
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(less))]
    cones += [clarabel.SecondOrderConeT(size) for size in cone_sizes.tolist()]
    order = np.concatenate([equal, less, conic])
    signs = np.where(kinds[order] >= Kind.CONE, -1.0, 1.0)
    constraints = matrix[order]
    constraints.data *= np.repeat(signs, np.diff(constraints.indptr))

    cost = cost_terms(program, Rows(matrix, offsets))
    if not len(free) and not len(order):
        return ConvexSolution(x, cost.constant)
    hessian = sp.triu(cost.hessian, format="csc") if cost.hessian.nnz else cost.hessian
    problem = (hessian, cost.gradient, constraints.tocsc(), -signs * offsets[order], cones)
    solution = _run_clarabel(problem, seconds)
    if solution.status in _SOLVED:
        x[free] = solution.x
        return ConvexSolution(x, cost.constant + min(solution.obj_val, solution.obj_val_dual))
    return ConvexSolution(None, math.inf if solution.status == _INFEASIBLE else -math.inf)
