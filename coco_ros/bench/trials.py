"""Run a method on cases, and sum up how it did."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.bench.cases import Cases
from coco_ros.offline.learning.validation import NEAR_OPTIMAL, relative_gaps
from coco_ros.runtime.program import Floats
from coco_ros.runtime.result import Status

# A claim is wrong when the reference contradicts it by more than this share. An outside solver
# and the reference may each be 0.01% from the optimum.
_CLAIM_TOLERANCE = 2e-4
_STEADY_SECONDS, _MOST_PASSES = 2.0, 50


class Attempt(NamedTuple):
    """One method on one case."""

    status: Status
    cost: float
    convex_solves: int
    seconds: float
    bound: float = math.nan


Method = Callable[[Floats], Attempt]


class Trial(NamedTuple):
    """One method on the leading cases, one entry each."""

    feasible: NDArray[np.bool_]  # whether the case is
    gaps: Floats  # infinite where a feasible case got no solution; NaN for an infeasible case
    refuted: NDArray[np.bool_]  # whether the method called the case infeasible
    wrong: NDArray[np.bool_]  # whether its status, cost or bound contradicts the reference
    convex_solves: Floats
    seconds: Floats


class Figures(NamedTuple):
    """Shares are None where there is nothing to take a share of."""

    cases: int
    feasible: float | None  # the share of feasible cases that got a solution
    near_optimal: float | None  # the share of those solutions within 0.1%
    worst_gap: float | None
    infeasible_cases: int
    infeasible_proven: int
    wrong_claims: int
    convex_solves: float  # the mean
    median_seconds: float
    p99_seconds: float


def run_trial(method: Method, cases: Cases, sign: float, seconds: float = math.inf) -> Trial:
    """Solve the cases in order until `seconds` have passed, and at least one."""
    attempts, end = [], time.monotonic() + seconds
    for theta in cases.parameters:
        attempts.append(method(theta))
        if time.monotonic() > end:
            break
    optima = cases.optima[: len(attempts)]
    costs, solves, times, bounds = np.array([attempt[1:] for attempt in attempts]).T
    optimal, refuted = (
        np.array([attempt.status is status for attempt in attempts])
        for status in (Status.OPTIMAL, Status.INFEASIBLE)
    )
    feasible, gaps = np.isfinite(optima), relative_gaps(costs, optima, sign)
    wrong = (
        np.where(feasible, refuted, np.isfinite(costs))
        | (gaps < -_CLAIM_TOLERANCE)
        | (optimal & (gaps > _CLAIM_TOLERANCE))
        | (relative_gaps(bounds, optima, sign) > _CLAIM_TOLERANCE)
    )
    return Trial(feasible, gaps, refuted, wrong, solves, times)


def steady_trial(method: Method, cases: Cases, sign: float, seconds: float = math.inf) -> Trial:
    """The same, repeated while it is too short to outlast a spell of the machine's noise.

    Each case counts with its median time.
    """
    trial = run_trial(method, cases, sign, seconds)
    passes, ran = [trial.seconds], Cases._make(part[: len(trial.seconds)] for part in cases)
    while len(passes) < _MOST_PASSES and np.sum(passes) < min(_STEADY_SECONDS, 0.5 * seconds):
        passes.append(run_trial(method, ran, sign).seconds)
    return trial._replace(seconds=np.median(passes, axis=0))


def sum_up(trial: Trial) -> Figures:
    gaps = trial.gaps[np.isfinite(trial.gaps)]
    median, tail = np.percentile(trial.seconds, [50, 99]).tolist()
    return Figures(
        cases=len(trial.gaps),
        feasible=len(gaps) / int(trial.feasible.sum()) if trial.feasible.any() else None,
        near_optimal=float(np.mean(gaps <= NEAR_OPTIMAL)) if len(gaps) else None,
        worst_gap=float(gaps.max(initial=0.0)) if len(gaps) else None,
        infeasible_cases=int(np.sum(~trial.feasible)),
        infeasible_proven=int(np.sum(trial.refuted & ~trial.feasible)),
        wrong_claims=int(trial.wrong.sum()),
        convex_solves=float(trial.convex_solves.mean()),
        median_seconds=median,
        p99_seconds=tail,
    )


def speed_up(ours: Trial, theirs: Trial, percentile: float) -> float:
    """Their time over ours at this percentile, on the cases that both ran."""
    count = min(len(ours.seconds), len(theirs.seconds))
    slow, quick = (np.percentile(trial.seconds[:count], percentile) for trial in (theirs, ours))
    return float(slow / quick)
