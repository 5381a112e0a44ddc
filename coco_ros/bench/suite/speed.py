"""Untrained `exact` and trained `fast` beside another solver, on stored or drawn cases."""

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from coco_ros.bench.cases import Cases
from coco_ros.bench.suite.problems import Entry
from coco_ros.bench.suite.timing import quality_figures, share, time_figures, warmed
from coco_ros.bench.trials import Attempt, Trial, run_trial
from coco_ros.offline.solvers import make_solver
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats
from coco_ros.runtime.result import Status

SCIP_SECONDS = 10.0  # for one case
SCIP_BUDGET = 25.0  # seconds on one problem, after which no case starts
SCIP_CASES = 10
_PROVEN = (Status.OPTIMAL, Status.INFEASIBLE)


def measure_stored(
    entry: Entry, cases: Cases, trained: Policy | None, limit: float
) -> dict[str, Any]:
    """Against Gurobi and the stored optima. `limit` is the seconds that `exact` has a case."""
    notes: list[str] = []
    try:
        name, peer = "Gurobi", _gurobi(entry, cases.parameters)
    except UnavailableError as error:
        notes.append(f"Gurobi did not run ({error}), so SCIP stands in")
        name, peer = "SCIP", _scip(entry, cases.parameters, notes)
    exact = _exact(entry, cases.parameters, limit)
    return _compare(entry, cases, name, peer, exact, trained, limit) | {"notes": notes}


def measure_drawn(entry: Entry, count: int, trained: Policy | None, limit: float) -> dict[str, Any]:
    """Against SCIP and our own proofs, on fresh draws."""
    parameters, notes = entry.draw(count), list[str]()
    peer, exact = _scip(entry, parameters, notes), _exact(entry, parameters, limit)
    optima = np.array([_reference(attempt) for attempt in exact])
    if unproven := sum(attempt.status not in _PROVEN for attempt in exact):
        notes.append(
            f"`exact` left {unproven} of {count} cases unproven; `fast` is judged there against "
            "the bound, which understates its quality"
        )
    row = _compare(entry, Cases(parameters, optima), "SCIP", peer, exact, trained, limit)
    for method in filter(None, (row["peer"], row["exact"], row["fast"])):
        del method["wrong_claims"]  # there is no independent optimum to contradict
    return row | {"notes": notes}


def _reference(attempt: Attempt) -> float:
    """The optimum, or else what it cannot be better than; NaN if the case is infeasible."""
    if attempt.status is Status.INFEASIBLE:
        return math.nan
    value = attempt.cost if attempt.status is Status.OPTIMAL else attempt.bound
    return float(np.clip(value, -1e100, 1e100))  # an infinite bound would read as infeasible


def _compare(
    entry: Entry,
    cases: Cases,
    peer_name: str,
    peer: Sequence[Attempt],
    exact: Sequence[Attempt],
    trained: Policy | None,
    limit: float,
) -> dict[str, Any]:
    sign = entry.untrained.program.sign

    def figures(attempts: Sequence[Attempt], seconds: float) -> dict[str, Any]:
        trial = _judge(attempts, cases, sign)
        proven = share([attempt.status in _PROVEN for attempt in attempts])
        return time_figures(trial.seconds, seconds) | quality_figures(trial) | {"proven": proven}

    def ours(attempts: Sequence[Attempt], seconds: float) -> dict[str, Any]:
        ratio = _median(peer) / _median(attempts[: len(peer)]) if peer else None
        return figures(attempts, seconds) | {"ratio": ratio}

    fast = list(map(warmed(entry, trained), cases.parameters)) if trained else None
    peer_limit = SCIP_SECONDS if peer_name == "SCIP" else math.inf
    return {
        "name": entry.name,
        "peer": figures(peer, peer_limit) | {"name": peer_name} if peer else None,
        "exact": ours(exact, limit),
        "fast": ours(fast, math.inf) if fast else None,
    }


def _judge(attempts: Sequence[Attempt], cases: Cases, sign: float) -> Trial:
    replay, leading = iter(attempts), Cases(*(part[: len(attempts)] for part in cases))
    return run_trial(lambda _: next(replay), leading, sign)


def _median(attempts: Sequence[Attempt]) -> float:
    return float(np.median([attempt.seconds for attempt in attempts]))


def _exact(entry: Entry, parameters: Floats, limit: float) -> list[Attempt]:
    return list(map(warmed(entry, entry.untrained, mode="exact", deadline=limit), parameters))


def _gurobi(entry: Entry, parameters: Floats) -> list[Attempt]:
    try:
        from coco_ros.bench.suite.gurobi import solve_cases
    except ImportError:
        raise UnavailableError("it needs pip install '.[gurobi]' in the checkout") from None
    problem = cp.Problem(entry.problem.objective, list(entry.problem.constraints))
    return solve_cases(problem, list(map(entry.untrained.program.split, parameters)))


def _scip(entry: Entry, parameters: Floats, notes: list[str]) -> list[Attempt]:
    """The leading cases, as many as there is time for."""
    attempts: list[Attempt] = []
    try:
        solver = make_solver("scip", entry.untrained.model)
        for theta in parameters[:SCIP_CASES]:
            status, cost, _, nodes, seconds = solver.solve(theta, SCIP_SECONDS)
            attempts.append(Attempt(status, cost, nodes, seconds))
            if sum(attempt.seconds for attempt in attempts) > SCIP_BUDGET:
                break
    except UnavailableError as error:
        notes.append(f"SCIP did not run ({error})")
    return attempts
