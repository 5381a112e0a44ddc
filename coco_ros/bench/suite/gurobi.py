"""Gurobi on a CVXPY MILP or MIQP as it is written, squeezed under the free licence where needed.

Squeezing substitutes out CVXPY's helper variables and the states that equalities fix. It is not
timed, and is done once for all cases, which may differ only in vectors.
"""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import gurobipy
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from coco_ros.bench.trials import Attempt
from coco_ros.offline.solvers.base import RELATIVE_GAP
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.program import Floats
from coco_ros.runtime.result import Status

LICENCE_LIMIT = 200  # variables, if anything is quadratic
_SETTINGS = {"OutputFlag": 0, "Threads": 1, "MIPGap": RELATIVE_GAP, "IntFeasTol": 1e-8}


class Form(NamedTuple):
    """Case k minimises x'Px/2 + q[:, k] @ x + offsets[k].

    A row of `equal` or `less` holds the coefficients, then each case's right-hand side.
    """

    P: Floats
    q: Floats
    offsets: Floats
    equal: Floats
    less: Floats
    whole: NDArray[np.bool_]


def solve_cases(problem: cp.Problem, cases: Sequence[Mapping[str, Any]]) -> list[Attempt]:
    """Each timed over `optimize` alone, in a new model. Raises UnavailableError."""
    form = standard_form(problem, cases)
    if form.P.any() and len(form.q) > LICENCE_LIMIT:
        form = squeeze(form)
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    try:
        with gurobipy.Env(params=_SETTINGS) as environment:
            _solve(form, 0, sign, environment)  # a warm-up; no model outlives its solve
            return [_solve(form, case, sign, environment) for case in range(len(cases))]
    except gurobipy.GurobiError as error:
        raise UnavailableError(" ".join(str(error).split())) from None


def standard_form(problem: cp.Problem, cases: Sequence[Mapping[str, Any]]) -> Form:
    each = [_problem_data(problem, case) for case in cases]
    first = each[0]
    if any((data[key] != first[key]).nnz for data in each for key in "PAF"):
        raise UnavailableError("parameters enter the matrices, so one model cannot serve all cases")
    q, b, G, lower, upper = (
        np.column_stack([data[key] for data in each]) for key in ("q", "b", "G", "lower", "upper")
    )
    booleans, eye = list(first["bool_vars_idx"]), np.eye(len(q))
    lower[booleans], upper[booleans] = 0, 1
    whole = np.isin(np.arange(len(q)), [*booleans, *first["int_vars_idx"]])
    bounds = np.vstack([np.c_[eye, upper], np.c_[-eye, -lower]])
    less = np.vstack([np.c_[first["F"].toarray(), G], bounds[np.isfinite(bounds).all(axis=1)]])
    offsets = np.array([data["offset"] for data in each])
    return Form(first["P"].toarray(), q, offsets, np.c_[first["A"].toarray(), b], less, whole)


def _problem_data(problem: cp.Problem, case: Mapping[str, Any]) -> dict[str, Any]:
    """Minimise x'Px/2 + q'x + offset, with Ax = b, Fx <= G and lower <= x <= upper."""
    for parameter in problem.parameters():
        parameter.value = np.asarray(case[parameter.name()])  # CVXPY transposes nested lists
    given, _, inverse = problem.get_problem_data(cp.GUROBI)
    data = dict(given, offset=float(inverse[-1]["offset"]))
    if "q" not in data:  # CVXPY states a linear problem in cone form
        A, b, count = data["A"], data["b"], data["dims"].zero
        data |= {"A": A[:count], "b": b[:count], "F": A[count:], "G": b[count:]}
        data |= {"q": data["c"], "P": sp.csr_array((A.shape[1], A.shape[1]))}
    for key, free in (("lower", -np.inf), ("upper", np.inf)):
        bounds = data.get(f"{key}_bounds")
        data[key] = np.full(len(data["q"]), free) if bounds is None else bounds
    return data


def squeeze(form: Form) -> Form:
    """The same optima over fewer variables."""
    P, q, offsets, equal, less, whole = form
    size, kept, equal = len(q), np.ones(len(q), bool), equal.copy()
    for j in np.flatnonzero(~whole & ~q.any(1) & ~P.any(0) & ~equal[:, :size].any(0)):
        caps, floors = less[less[:, j] > 0], less[less[:, j] < 0]
        if len(caps) * len(floors) <= 3 * (len(caps) + len(floors)):  # Fourier-Motzkin
            pairs = [cap / cap[j] - floor / floor[j] for cap in caps for floor in floors]
            less, kept[j] = np.vstack([less[less[:, j] == 0], *pairs]), False
    pivots = {}
    for i, row in enumerate(equal):  # Gauss-Jordan, on continuous variables
        weights = np.abs(row[:size]) * ~whole
        if weights.max() > 1e-10:
            j = pivots[i] = weights.argmax()
            row /= row[j]
            others = np.setdiff1d(np.flatnonzero(equal[:, j]), i)
            equal[others] -= np.outer(equal[others, j], row)
            kept[j] = False
    # x = basis @ (the kept variables) + origins[:, case]
    basis, origins = np.eye(size)[:, kept], np.zeros_like(q)
    for i, j in pivots.items():
        basis[j], origins[j] = -equal[i, :size][kept], equal[i, size:]
    less = np.c_[less[:, :size] @ basis, less[:, size:] - less[:, :size] @ origins]
    less[np.abs(less) < 1e-13] = 0
    equal = np.delete(np.delete(equal, list(pivots), axis=0), np.flatnonzero(~kept), axis=1)
    offsets = offsets + np.sum(origins * (q + P @ origins / 2), axis=0)
    return Form(basis.T @ P @ basis, basis.T @ (q + P @ origins), offsets, equal, less, whole[kept])


def _solve(form: Form, case: int, sign: int, environment: Any) -> Attempt:
    size = len(form.q)
    model: Any = gurobipy.Model(env=environment)
    with model:
        x = model.addMVar(size, lb=-np.inf, vtype=np.where(form.whole, "I", "C"))
        for rows, sense in ((form.equal, "="), (form.less, "<")):
            if len(rows):
                model.addMConstr(sp.csr_array(rows[:, :size]), x, sense, rows[:, size + case])
        squares = sp.csr_array(form.P / 2) if form.P.any() else None
        model.setMObjective(squares, form.q[:, case].copy(), form.offsets[case])
        model.update()
        started = time.perf_counter()
        model.optimize()
        seconds = time.perf_counter() - started
        if model.Status == gurobipy.GRB.INTERRUPTED:  # Gurobi catches Ctrl-C itself
            raise KeyboardInterrupt
        if not model.SolCount:
            return Attempt(Status.INFEASIBLE, sign * math.inf, 0, seconds)
        return Attempt(Status.OPTIMAL, sign * model.ObjVal, int(model.NodeCount), seconds)
