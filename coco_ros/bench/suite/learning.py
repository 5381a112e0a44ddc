"""What learning buys: the untrained search, with the least patience that is as good."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from coco_ros.bench.cases import Cases
from coco_ros.bench.suite.problems import Entry
from coco_ros.bench.suite.timing import NEAR, quality_figures, time_figures, timed, warmed
from coco_ros.bench.trials import steady_trial
from coco_ros.offline.learning.validation import relative_gaps
from coco_ros.runtime.model import Effort, Model
from coco_ros.runtime.policy import Policy

# One hard case can decide the patience, so the search is also let off with this share.
LENIENT_SHARE = 0.99
_GROWTH = 4
_PRECISION = 0.02  # of the patience; a finer one is lost in the noise of a time
_MOST_PATIENCE = 2**40

# Whether a case comes within NEAR; None if it does not and more patience cannot help.
Outcome = Callable[[int], bool | None]


def measure_learning(entry: Entry, cases: Cases, trained: Policy, limit: float) -> dict[str, Any]:
    """`limit` is the seconds that the untrained search has for one case."""
    program = entry.untrained.program
    parameters, optima = (part[np.isfinite(cases.optima)] for part in cases)

    def untrained(patience: int) -> Policy:
        return Policy(Model(program, effort=Effort(patience=patience)))

    def outcomes(patience: int) -> Outcome:
        method = timed(entry, untrained(patience), deadline=limit)

        def outcome(case: int) -> bool | None:
            attempt = method(parameters[case])
            if relative_gaps(np.array(attempt.cost), optima[case], program.sign) <= NEAR:
                return True
            return None if time_figures([attempt.seconds], limit)["stopped"] else False

        return outcome

    def figures(policy: Policy, **options: float) -> dict[str, Any]:
        trial = steady_trial(warmed(entry, policy, **options), cases, program.sign)
        seconds = options.get("deadline", math.inf)
        return time_figures(trial.seconds, seconds) | quality_figures(trial)

    def rival(share: float) -> dict[str, Any]:
        patience = least_patience(outcomes, len(optima), math.ceil(share * len(optima) - 1e-9))
        search = None if patience is None else figures(untrained(patience), deadline=limit)
        ratio = search["median_seconds"] / learned["median_seconds"] if search else None
        return {"patience": patience, "untrained": search, "ratio": ratio}

    learned = figures(trained)
    equal = rival(learned["near"] or 0.0)
    lenient = rival(LENIENT_SHARE) if (learned["near"] or 0.0) > LENIENT_SHARE else equal
    return {"name": entry.name, "trained": learned, **equal, "lenient": lenient}


def least_patience(outcomes: Callable[[int], Outcome], count: int, needed: int) -> int | None:
    """The least with which `needed` of `count` cases succeed, or None if there is none.

    More patience never does worse, so a case is solved only where its outcome is still unknown.
    """
    fails_at, succeeds_at = np.full(count, -1.0), np.full(count, np.inf)

    def is_enough(patience: int) -> bool:
        outcome = outcomes(patience)
        for case in np.flatnonzero((fails_at < patience) & (patience < succeeds_at)).tolist():
            if np.sum(succeeds_at <= patience) >= needed or np.sum(fails_at < patience) < needed:
                break
            if success := outcome(case):
                succeeds_at[case] = patience
            else:
                fails_at[case] = np.inf if success is None else patience
        return bool(np.sum(succeeds_at <= patience) >= needed)

    low, high = -1, 0
    while not is_enough(high):
        if high >= _MOST_PATIENCE or np.sum(np.isfinite(fails_at)) < needed:
            return None
        low, high = high, _GROWTH * max(high, _GROWTH)
    while high - low > max(1, _PRECISION * high):
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
