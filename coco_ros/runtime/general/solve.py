"""Give a convex problem to Clarabel, scaled and centred, and check what it claims.

Its tolerances are shares of the largest numbers that it sees, so its statuses alone prove little.
A bound or a claim of infeasibility comes from its multipliers, by weak duality.
"""

import math
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from coco_ros.runtime.general.conic import Conic, Cost, conic_form, cost_terms
from coco_ros.runtime.presolve.prepared import Prepared
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Rows

_Status = clarabel.SolverStatus
_INFEASIBLE = (_Status.PrimalInfeasible, _Status.AlmostPrimalInfeasible)
_UNBOUNDED = (_Status.DualInfeasible, _Status.AlmostDualInfeasible)

# Clarabel's tolerance and step fraction in each attempt. Each starts where the last one ended.
_ATTEMPTS = ((1e-10, 0.99), (1e-12, 0.99), (1e-13, 0.8), (1e-11, 0.5))
# An answer will do once its bound is this near its cost.
_RELATIVE_GAP, _ABSOLUTE_GAP = 2e-7, 2e-10
_FEASIBLE = 2e-7
# An inequality this many units away is left out until a solution breaks it.
_REMOTE = 1e6
# What should cancel in a certificate must do so to this share, and is charged for over this many
# units where a variable has no bounds.
_CANCELLED, _REACH, _LONG_WAY = 1e-7, 30.0, 1e4


class ConvexSolution(NamedTuple):
    """A bound of infinity proves infeasibility, and one of minus infinity says nothing."""

    x: Floats | None
    bound: float


class _Scaled(NamedTuple):
    """A problem in steps from a centre, in units: limits - matrix @ steps lies in the cones."""

    cost: Cost
    matrix: sp.csr_array
    limits: Floats
    sizes: Floats  # what each row was divided by
    lower: Floats  # bounds that the rows imply
    upper: Floats


def _scale(program: Program, conic: Conic, centre: Floats, units: Floats, box: Floats) -> _Scaled:
    matrix, offsets = conic.rows
    rows = Rows(sp.csr_array(matrix.multiply(units)), offsets + matrix @ centre)
    constraints, places = rows.matrix[conic.order], np.arange(len(conic.order))
    of_entry, sizes = np.repeat(places, np.diff(constraints.indptr)), np.zeros(len(places))
    np.maximum.at(sizes, conic.heads[of_entry], np.abs(constraints.data))
    sizes = np.where(sizes > 0, sizes, 1.0)[conic.heads]
    factors = np.where(places < conic.equal_count + conic.less_count, 1.0, -1.0) / sizes
    constraints.data *= factors[of_entry]
    limits = -factors * rows.offsets[conic.order]
    return _Scaled(cost_terms(program, rows), constraints, limits, sizes, *((box - centre) / units))


def _violations(conic: Conic, slacks: Floats) -> Floats:
    """How far each row or cone is from holding, given limits - matrix @ steps."""
    is_tail = conic.heads != np.arange(len(slacks))
    excess = np.sqrt(np.bincount(conic.heads, slacks**2 * is_tail, len(slacks))) - slacks
    excess[: conic.equal_count] = np.abs(slacks[: conic.equal_count])
    return np.where(is_tail, 0.0, np.maximum(excess, 0.0))


def _run_clarabel(
    conic: Conic, scaled: _Scaled, kept: Any, weight: float, attempt: int, seconds: float
) -> tuple[Any, Floats, Floats]:
    """The status, the steps, and multipliers that lie in the dual cones."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, seconds
    tolerance, settings.max_step_fraction = _ATTEMPTS[attempt]
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.tol_infeas_abs = settings.tol_infeas_rel = tolerance
    linear = conic.equal_count + conic.less_count
    cones = [
        clarabel.ZeroConeT(conic.equal_count),
        clarabel.NonnegativeConeT(int(kept[conic.equal_count : linear].sum())),
        *map(clarabel.SecondOrderConeT, np.unique(conic.heads[linear:], return_counts=True)[1]),
    ]
    hessian, gradient, _ = scaled.cost
    if hessian.nnz:
        hessian = sp.triu(hessian, format="csc") * weight
    matrix = scaled.matrix if kept.all() else scaled.matrix[np.flatnonzero(kept)]
    problem = (hessian, gradient * weight, matrix.tocsc(), scaled.limits[kept], cones)
    solution = clarabel.DefaultSolver(*problem, settings).solve()
    multipliers = np.zeros(len(kept))
    multipliers[kept] = np.divide(solution.z, weight)
    multipliers[conic.equal_count :] += _violations(conic, multipliers)[conic.equal_count :]
    return solution.status, np.array(solution.x), multipliers


def _charge(scaled: _Scaled, residual: Floats, terms: Floats, steps: Floats, reach: Any) -> float:
    """The most that residual @ steps can fall, anywhere within the variables' bounds."""
    to_bound = np.abs(np.where(residual > 0, scaled.lower, scaled.upper) - steps)
    cancels = np.abs(residual) <= _CANCELLED * terms.max(initial=0.0)
    reaches = np.where(cancels, np.minimum(to_bound, reach), to_bound)
    return float(np.abs(residual[residual != 0]) @ reaches[residual != 0])


def _proves_infeasible(conic: Conic, scaled: _Scaled, multipliers: Floats) -> bool:
    residual, terms = scaled.matrix.T @ multipliers, abs(scaled.matrix).T @ np.abs(multipliers)
    reach = _LONG_WAY * (1.0 + _violations(conic, scaled.limits).max(initial=0.0))
    doubt = _charge(scaled, residual, terms, np.zeros(len(residual)), reach)
    doubt += float(np.sum(np.abs(multipliers) * (1e-10 + 1e-14 * np.abs(scaled.limits))))
    return bool(-scaled.limits @ multipliers > doubt)


def _judge(conic: Conic, scaled: _Scaled, steps: Floats, multipliers: Floats) -> tuple[float, ...]:
    """The point's cost, a lower bound, and the point's worst violation in the rows' own units."""
    hessian, gradient, constant = scaled.cost
    curved, slacks = hessian @ steps, scaled.limits - scaled.matrix @ steps
    cost, violations = (
        constant + float(steps @ (gradient + 0.5 * curved)),
        _violations(conic, slacks),
    )
    residual = curved + gradient + scaled.matrix.T @ multipliers
    terms = np.abs(curved) + np.abs(gradient) + abs(scaled.matrix).T @ np.abs(multipliers)
    terms += hessian.diagonal() + (0.0 if hessian.nnz or gradient.any() else 1.0)
    bound = cost - float(
        max(np.sum(multipliers * slacks), np.sum(np.abs(multipliers) * violations))
    )
    bound -= _charge(scaled, residual, terms, steps, _REACH * (1.0 + np.abs(steps)))
    bound -= 1e-14 * (abs(constant) + float(np.abs(steps) @ np.abs(gradient)))
    return cost, bound, (violations * np.maximum(scaled.sizes, 1.0)).max(initial=0.0)


def _with_limits(program: Program, rows: Rows, limits: Floats) -> tuple[Program, Rows]:
    """Add rows for the integers' finite lower and upper `limits`."""
    side, integer = np.nonzero(np.isfinite(limits))
    signs, shape = 2.0 * side - 1.0, (len(side), program.variable_count)
    added = sp.csr_array((signs, (np.arange(len(side)), program.integers[integer])), shape=shape)
    kinds = np.append(program.kinds, np.full(len(side), Kind.LESS))
    owners = np.append(program.owners, np.full(len(side), NONE))
    offsets = np.append(rows.offsets, -signs * limits[side, integer])
    matrix = sp.csr_array(sp.vstack([rows.matrix, added]))
    return replace(program, kinds=kinds, owners=owners), Rows(matrix, offsets)


def solve_convex(
    prepared: Prepared,
    rows: Rows,
    assignment: Ints,
    seconds: float = math.inf,
    near: Floats | None = None,
    integer_limits: Floats | None = None,
) -> ConvexSolution:
    """Solve with one alternative imposed on each choice; NONE leaves a choice out.

    rows: those of `prepared.program`, with its switches applied.
    near: a guess of the solution.
    """
    program, end = prepared.program, monotonic() + seconds
    if integer_limits is not None and len(program.integers):
        program, rows = _with_limits(program, rows, integer_limits)
    is_convex = (rows.offsets[program.rows_of(Kind.WEIGHT)] >= 0).all()
    if not (is_convex and np.isfinite(rows.offsets).all() and np.isfinite(rows.matrix.data).all()):
        return ConvexSolution(None, -math.inf)
    with np.errstate(all="ignore"):
        conic = conic_form(program, rows, program.imposed_rows(assignment), prepared.units)
        if conic is None:
            return ConvexSolution(None, math.inf)
        if not len(conic.free):
            return ConvexSolution(conic.x, cost_terms(program, conic.rows).constant)
        box = np.array([prepared.lower, prepared.upper])[:, conic.free]
        centre = np.zeros(len(conic.free)) if near is None else np.nan_to_num(near[conic.free])
        return _refine(program, conic, centre.clip(*box), prepared.units[conic.free], box, end)


def _refine(
    program: Program, conic: Conic, centre: Floats, units: Floats, box: Floats, end: float
) -> ConvexSolution:
    best, best_bound, best_shortfall = None, -math.inf, math.inf
    needed, last_cost = np.ones(len(conic.order), dtype=bool), 0.0
    needed[conic.equal_count : conic.equal_count + conic.less_count] = False
    for attempt in range(len(_ATTEMPTS)):
        scaled = _scale(program, conic, centre, units, box)
        hessian, gradient, _ = scaled.cost
        steepest = max(np.abs(gradient).max(), hessian.diagonal().max()) or 1.0
        # Beside a heavy penalty, the cost itself is the scale that matters.
        weight = (
            1 / np.clip(abs(last_cost), 1e-8 * steepest, steepest) if attempt % 2 else 1 / steepest
        )
        kept = needed | (scaled.limits < _REMOTE)
        seconds = max(end - monotonic(), 0.0)
        status, steps, multipliers = _run_clarabel(conic, scaled, kept, weight, attempt, seconds)
        if status in _INFEASIBLE:
            if _proves_infeasible(conic, scaled, multipliers):
                return ConvexSolution(None, math.inf)
        elif status in _UNBOUNDED:
            if kept.all() and attempt:
                break
            needed[:] = True
        elif np.isfinite(steps).all() and np.isfinite(multipliers).all():
            last_cost, bound, violation = _judge(conic, scaled, steps, multipliers)
            needed |= scaled.matrix @ steps > scaled.limits
            centre = centre + units * steps if np.abs(steps).max() < 1e15 else centre
            best_bound = bound if bound > best_bound else best_bound
            shortfall = abs(last_cost - best_bound)
            if violation <= _FEASIBLE and shortfall <= best_shortfall:
                best, best_shortfall = conic.x.copy(), shortfall
                best[conic.free] = centre
                if shortfall <= max(
                    _RELATIVE_GAP * abs(last_cost), _ABSOLUTE_GAP * min(steepest, 1)
                ):
                    break
        if monotonic() >= end:
            break
    # With no bound at all, the problem may be unbounded and the point a mere stop on the way.
    return ConvexSolution(best if best_bound > -math.inf else None, best_bound)
