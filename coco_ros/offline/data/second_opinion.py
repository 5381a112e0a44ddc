"""Have CVXPY itself solve a few labelled cases again, from the problem as the user wrote it.

This shares nothing with our compiler, so it shows a problem that was compiled into another one.
"""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from coco_ros.modeling.assembly import Assembly
from coco_ros.modeling.problem import Problem
from coco_ros.modeling.rewriting.domains import marked, variable_limits
from coco_ros.modeling.rewriting.trees import LOGIC, borrowing, dense, rebuild
from coco_ros.offline.data.shards import Outcome, Shard, is_labelled
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import CocoWarning, ProblemError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Floats, Ints

CASES = 3

# Costs and constraints that differ by less than this share of their size agree.
_AGREEMENT = 1e-4


def _is_whole(variable: Any) -> Any:
    return marked(variable, "boolean") | marked(variable, "integer")


def _with_decisions_fixed(stated: cp.Problem) -> cp.Problem:
    """The problem with each boolean, integer and finite set at the value that it has now."""
    pins = []

    def fix(node: Any, as_stated: Any) -> Any:
        if isinstance(node, cp.FiniteSet):
            return node.args[0] == as_stated.args[0].value
        if type(node).__name__ in LOGIC:
            return cp.Constant(node.value)
        if not isinstance(node, cp.Variable) or not (whole := _is_whole(node)).any():
            return node
        pins.extend(variable_limits(node))
        if whole.all():
            return cp.Constant(node.value)
        twin = cp.Variable(node.shape, var_id=node.id, nonneg=node.is_nonneg())
        pins.append(node[whole] == node.value[whole])
        return twin

    objective, *constraints = (
        rebuild(part, fix) for part in (stated.objective, *stated.constraints)
    )
    fixed = cp.Problem(objective, constraints + [rebuild(pin, fix) for pin in list(pins)])
    # A perspective keeps its boolean, which no copy can replace.
    kept = [
        variable == variable.value for variable in fixed.variables() if _is_whole(variable).any()
    ]
    return cp.Problem(objective, fixed.constraints + kept)


def _worst_breach(problem: cp.Problem) -> float:
    """The largest violation, as a share of the size of the constraint's sides, or of 1."""
    shares = [0.0]
    for constraint in problem.constraints:
        sides = np.abs(np.concatenate([dense(side).ravel() for side in constraint.args]))
        size = sides.max(initial=1.0, where=np.isfinite(sides))
        shares.append(np.max(constraint.violation()) / size)
    return float(np.max(shares))


def _resolved_cost(fixed: cp.Problem, sign: float) -> tuple[float, float]:
    """CVXPY's cost, as a minimum, and how much of it the solver's tolerances may account for."""
    for variable in fixed.variables():
        variable.save_value(None)
    try:
        fixed.solve(solver=cp.SCIP if fixed.is_mixed_integer() else cp.CLARABEL, ignore_dpp=True)
    except cp.SolverError:
        return math.nan, 0.0
    if fixed.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return (math.inf if fixed.status == cp.INFEASIBLE else math.nan), 0.0
    doubt = 0.0 if _worst_breach(fixed) <= 1e-6 else math.inf
    for constraint in fixed.constraints:
        prices = [
            np.max(np.abs(dual.value))
            for dual in constraint.dual_variables
            if dual.value is not None
        ]
        doubt += 2 * max(prices, default=0.0) * np.sum(constraint.violation())
    return sign * float(fixed.objective.value), doubt


class SecondOpinion:
    """Checks the first few labelled cases that it is shown."""

    def __init__(self, problem: Problem, assembly: Assembly) -> None:
        self._problem, self._assembly = problem, assembly
        self._engine = Engine(Model(assembly.program))
        self._left = CASES

    def check(self, shard: Shard) -> None:
        """Raises ProblemError if CVXPY finds another cost for a case's decisions."""
        columns = (*shard.labels[:3], shard.outcomes[is_labelled(shard.outcomes)])
        for theta, cost, chosen, outcome in zip(*(c[: self._left] for c in columns), strict=True):
            self._left -= 1
            result = self._engine.solve_fixed(theta, chosen.astype(np.int64))
            if outcome == Outcome.UNPROVEN and result.solved:
                # The search may have stopped short of the best that even these decisions allow.
                sign = self._engine.program.sign
                cost = sign * min(sign * cost, sign * result.cost)
            try:
                self._check_case(theta, float(cost), chosen, result.x)
            except ProblemError:
                raise
            except Exception as error:  # CVXPY fails on some statements that it can state.
                self._left, cause = 0, " ".join(str(error).split())[:200]
                message = f"CVXPY could not check the labels ({type(error).__name__}: {cause})"
                warnings.warn(message, CocoWarning, stacklevel=1)
                return

    def _check_case(self, theta: Floats, cost: float, chosen: Ints, x: Floats) -> None:
        problem, (program, places) = self._problem, self._assembly
        constraints = list(problem.constraints)
        choices = sorted(problem.choices, key=lambda choice: choice.group)
        for choice, alternative in zip(choices, chosen, strict=False):
            constraints += choice.alternatives[alternative]
        stated, parameters = cp.Problem(problem.objective, constraints), program.split(theta)
        leaves = [*stated.variables(), *stated.parameters()]
        with warnings.catch_warnings(), np.errstate(all="ignore"), borrowing(leaves):
            warnings.simplefilter("ignore")
            for variable in stated.variables():
                variable.save_value(np.append(x, 0.0)[places[variable.id]])
            for parameter in stated.parameters():
                parameter.save_value(parameters[parameter.name()])
            allowed, ours = _AGREEMENT * max(abs(cost), 1e-2), program.sign * cost
            misstated = abs(stated.objective.value - cost) / allowed
            fault = np.max([misstated, _worst_breach(stated) / _AGREEMENT])
            theirs, doubt = _resolved_cost(_with_decisions_fixed(stated), program.sign)
        # Either solver may be the inaccurate one, so each solution must show that it is real.
        if (
            fault > 1
            or theirs + doubt < ours - allowed
            or (theirs > ours + allowed and np.isnan(fault))
        ):
            found = (
                f"the cost {program.sign * theirs:.6g}" if math.isfinite(theirs) else "no solution"
            )
            case = {name: value.round(6).tolist() for name, value in parameters.items()}
            raise ProblemError(
                f"CVXPY and coco_ros differ on {program.name}: with a case's decisions fixed, "
                f"CVXPY finds {found} and coco_ros the cost {cost:.6g}, so the labels were not "
                "kept. Restate any unusual atom with simpler ones, and please report this with "
                f"the problem and the case {str(case)[:300]}"
            )
