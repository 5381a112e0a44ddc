"""Time the whole call of `policy.solve`, and judge what it returned."""

import math
import time
from typing import Any

import numpy as np

from coco_ros.bench.suite.problems import WARM_UP, Entry
from coco_ros.bench.trials import Attempt, Method, Trial
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats

NEAR = 0.01  # the share of the optimum within which a cost counts as good
_WARM_UP_CASES = 20
_WARM_UP_SECONDS = 0.5


def timed(entry: Entry, policy: Policy, **options: Any) -> Method:
    """`policy.solve(**case, **options)` on the entry's parameter vectors."""
    split = entry.untrained.program.split

    def method(theta: Floats) -> Attempt:
        arguments: dict[str, Any] = split(theta) | options
        started = time.perf_counter()
        result = policy.solve(**arguments)
        seconds = time.perf_counter() - started
        return Attempt(result.status, result.cost, result.convex_solves, seconds, result.bound)

    return method


def warmed(entry: Entry, policy: Policy, **options: Any) -> Method:
    """The same, after a warm-up on draws that are not measured."""
    warm_up = timed(entry, policy, **options | {"deadline": _WARM_UP_SECONDS})
    end = time.monotonic() + _WARM_UP_SECONDS
    for theta in entry.draw(_WARM_UP_CASES, WARM_UP):
        warm_up(theta)
        if time.monotonic() > end:
            break
    return timed(entry, policy, **options)


def share(flags: Any) -> float | None:
    return float(np.mean(flags)) if len(flags) else None


def time_figures(seconds: Any, limit: float = math.inf) -> dict[str, Any]:
    """`capped` says that the median is only a lower bound, as it touches the time limit."""
    median, tail = np.percentile(seconds, [50, 99]).tolist()
    # A solver may stop a little early, rather than start what it cannot finish.
    stopped = int(np.sum(np.asarray(seconds) >= 0.95 * limit))
    return {
        "cases": len(seconds),
        "median_seconds": median,
        "p99_seconds": tail,
        "stopped": stopped,
        "capped": 2 * stopped >= len(seconds),
    }


def quality_figures(trial: Trial) -> dict[str, Any]:
    """Both shares are of the feasible cases."""
    gaps = trial.gaps[trial.feasible]
    return {
        "solved": share(np.isfinite(gaps)),
        "near": share(gaps <= NEAR),
        "wrong_claims": int(trial.wrong.sum()),
    }
