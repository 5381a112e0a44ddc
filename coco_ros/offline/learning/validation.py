"""Score a model on held-out cases, and choose how hard its `fast` mode tries."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coco_ros.offline.data.labels import Labels
from coco_ros.runtime.engine import Engine, FeatureFunction
from coco_ros.runtime.model import Effort, Model
from coco_ros.runtime.program import Floats

NEAR_OPTIMAL = 1e-3

# The share of held-out cases that `fast` should bring within NEAR_OPTIMAL.
_FAST_TARGET = 0.997
_STEPS_A_SOLVE = 3  # what setting up a convex solve costs
_SPREADS = (0.0, 2.0, 4.0, 6.0, 9.0, 14.0)
_PATIENCES = (0, 30, 100, 300, 1000, 3000, 10_000)
_SECONDS_A_CASE = 1.0


class Score(NamedTuple):
    feasible: float
    near_optimal: float  # of all cases, the share within 0.1%
    worst_gap: float  # among the feasible ones
    convex_solves: float
    steps: float


def relative_gaps(costs: Floats, optima: Floats, sign: float) -> Floats:
    """How much worse than the optimum each cost is, as a share of it; infinite if unsolved."""
    return np.asarray(sign * (costs - optima) / np.maximum(np.abs(optima), 1e-6))


def score(model: Model, labels: Labels, mode: str, features: FeatureFunction | None) -> Score:
    engine = Engine(model, features)
    results = (engine.solve(theta, mode, _SECONDS_A_CASE) for theta in labels.parameters)
    costs, solves, steps = np.array([(r.cost, r.convex_solves, r.steps) for r in results]).T
    gaps = relative_gaps(costs, labels.costs, model.program.sign)
    solved = np.isfinite(gaps)
    return Score(
        float(solved.mean()),
        float(np.mean(gaps <= NEAR_OPTIMAL)),
        float(gaps[solved].max(initial=0.0)),
        float(solves.mean()),
        float(steps.mean()),
    )


def _price(outcome: Score) -> tuple[float, float]:
    """The shortfall from the target; then the work, which each 0.1% of misses adds to once over."""
    work = outcome.steps + _STEPS_A_SOLVE * outcome.convex_solves
    misses = 1.0 - outcome.near_optimal
    return max(_FAST_TARGET - outcome.near_optimal, 0.0), work * (1.0 + 1000.0 * misses)


def choose_effort(model: Model, labels: Labels, features: FeatureFunction | None) -> Effort:
    """The best-priced effort, searching for no longer than the target needs."""
    tried: list[tuple[tuple[float, float], Effort]] = []
    for patience in _PATIENCES:
        for spread in _SPREADS if patience <= _PATIENCES[3] else (min(tried)[1].spread,):
            effort = model.effort._replace(spread=spread, patience=patience)
            outcome = score(replace(model, effort=effort), labels, "fast", features)
            tried.append((_price(outcome), effort))
            if outcome.near_optimal == 1.0:
                break
        (shortfall, _), best = min(tried)
        if shortfall == 0:
            break
    return best
