"""The solve method itself: CVXPY's keywords in, its status, values and statistics out."""

import math
import warnings
from numbers import Real
from pathlib import Path
from time import monotonic
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from coco_ros.modeling.method.compiled import Compiled
from coco_ros.modeling.method.errors import DPPError, ParameterValueError, SolverError
from coco_ros.modeling.method.unbounded import has_falling_ray, without_slope
from coco_ros.runtime.engine import MODES, Engine
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Program
from coco_ros.runtime.result import Result, Status

# CVXPY's own keywords: those that only tune its compiler, and those that ask for what is not here.
_IGNORED = ("ignore_dpp", "canon_backend", "bibtex", "solver_verbose")
_UNSUPPORTED = ("gp", "qcp", "nlp", "requires_grad")

# Not an attribute of the problem, which could then be neither copied nor pickled.
_compiled: "WeakKeyDictionary[cp.Problem, Compiled]" = WeakKeyDictionary()


def solve(
    problem: cp.Problem,
    solver: str | None = None,
    *,
    model: str | Path | Policy | None = None,
    mode: str = "exact",
    time_limit: float | None = None,
    deadline: float | None = None,
    warm_start: bool = False,
    verbose: bool = False,
    enforce_dpp: bool = False,
    **others: Any,
) -> Any:
    """Solve at the parameters' values, and return the problem's value; see docs/cvxpy.md."""
    began = monotonic()
    seconds = _seconds(time_limit, deadline)
    _check_options(solver, mode, others)
    if enforce_dpp and not problem.is_dpp():
        raise DPPError("the problem is not DPP; leave out enforce_dpp, since coco does not need it")
    if not problem.variables():
        return problem.solve(verbose=verbose)  # CVXPY evaluates it without a solver.
    if problem not in _compiled:
        _compiled[problem] = Compiled(problem)
    compiled = _compiled[problem]
    values, chosen = compiled.parameter_values(), compiled.solver(model)
    program = chosen.policy.program
    arguments = dict(zip(program.parameters, values, strict=True))
    guess = {"guess": compiled.guess(chosen)} if warm_start else {}
    setup = monotonic() - began
    try:
        result = chosen.policy.solve(mode=mode, deadline=seconds, **guess | arguments)
    except ParameterError as error:
        raise ParameterValueError(str(error)) from None

    status = _status(result, mode, seconds - result.seconds, program, arguments)
    problem._compilation_time, problem._solve_time = setup, result.seconds
    facts = {name: getattr(result, name) for name in ("bound", "source", "convex_solves")}
    problem._solver_stats = SolverStats("COCO", result.seconds, setup, result.steps, facts)
    if verbose:
        print(f"coco: {status} in mode {mode}, after {setup:.3g} s of set-up: {result}")
    # Problem.unpack would evaluate the objective, which takes far longer than a solve.
    solved = status in cp.settings.SOLUTION_PRESENT
    primal = compiled.set_values(chosen, result.x if solved else None)
    endless = program.sign * math.inf
    without = {cp.INFEASIBLE: endless, cp.UNBOUNDED: -endless}
    problem._status, problem._value = status, result.cost if solved else without.get(status)
    problem._solution = Solution(status, problem._value, primal, {}, {})
    if status == cp.SOLVER_ERROR:
        raise SolverError(f"coco found no solution{_advice(mode, seconds, result)}")
    if status == cp.USER_LIMIT:
        message = "Solution may be inaccurate: the time limit came before its proof."
        warnings.warn(message, stacklevel=3)
    return problem.value


def _seconds(time_limit: Any, deadline: Any) -> float:
    given = [limit for limit in (time_limit, deadline) if limit is not None]
    if not all(isinstance(limit, Real) and float(limit) >= 0 for limit in given):
        raise ParameterError(f"time_limit must be zero or more seconds, not {given[0]!r}")
    return float(min(given, default=math.inf))


def _check_options(solver: str | None, mode: str, others: dict[str, Any]) -> None:
    if solver is not None:
        raise SolverError(f'method="coco" is a solver of its own; leave out solver={solver!r}')
    if not isinstance(mode, str) or mode not in MODES:
        raise ParameterError(f"unknown mode {mode!r}; choose from {', '.join(MODES)}")
    for name, value in others.items():
        if name in _UNSUPPORTED and value:
            raise SolverError(f'method="coco" does not support {name}; leave one of them out')
        if name not in _IGNORED + _UNSUPPORTED:
            raise ParameterError(
                f'method="coco" has no option {name!r}; '
                "it takes model, mode, time_limit, warm_start and verbose"
            )


def _status(
    result: Result, mode: str, spare: float, program: Program, arguments: dict[str, Any]
) -> str:
    if result.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return str(cp.OPTIMAL if result.solved else cp.INFEASIBLE)
    # The search proves no problem unbounded; it only fails to find a bound.
    searched = mode == "exact" or result.source in (None, "search", "relaxation")
    if spare > 0 and searched and math.isinf(result.bound):
        theta = program.pack(arguments)
        if has_falling_ray(program, theta):
            point = Engine(Model(without_slope(program))).solve(theta, "fast", spare)
            if point.status is not Status.UNSOLVED:
                return str(cp.UNBOUNDED if point.solved else cp.INFEASIBLE)
    if not result.solved:
        return str(cp.SOLVER_ERROR)
    return str(cp.USER_LIMIT if spare <= 0 else cp.OPTIMAL_INACCURATE)


def _advice(mode: str, seconds: float, result: Result) -> str:
    if result.seconds >= seconds:
        return f" within {seconds:g} s; raise time_limit"
    if mode != "exact":
        return f' in mode {mode}; try mode="exact"'
    return ", and no proof that there is none; bound or rescale the variables"
