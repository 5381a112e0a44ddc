"""Score a model on held-out cases, and choose how hard its `fast` mode tries."""

from typing import NamedTuple

import numpy as np

from coco_ros.offline.data.labels import Labels
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.model import Effort
from coco_ros.runtime.program import Floats

NEAR_OPTIMAL = 1e-3

# The share of held-out cases that `fast` should bring within its tolerance.
_FAST_TARGET = 0.997
_STEPS_A_SOLVE = 3  # what setting up a convex solve costs
# This share of misses doubles the price, or a smaller one with a tighter tolerance.
_DOUBLING = 0.0025
_SPREADS = (0.0, 2.0, 4.0, 6.0, 9.0, 14.0)
_TRUSTS = (2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 13.0, 20.0, 1000.0)
_PATIENCES = (0, 30, 100, 300, 1000, 3000, 10_000)
# The share of the tolerance that a search among likely alternatives does not look for.
_GAP_SHARE = 0.5
_CHEAP = 1.5
_SECONDS_A_CASE = 1.0


class Score(NamedTuple):
    feasible: float
    near_optimal: float  # of all cases, the share within 0.1%
    within_one_percent: float
    worst_gap: float  # among the feasible ones
    convex_solves: float
    steps: float


class Priced(NamedTuple):
    """The least is the best."""

    shortfall: float  # from the target
    price: float  # the work, raised for the misses
    misses: float
    effort: Effort


def relative_gaps(costs: Floats, optima: Floats, sign: float) -> Floats:
    """How much worse than the optimum each cost is, as a share of it; infinite if unsolved."""
    return np.asarray(sign * (costs - optima) / np.maximum(np.abs(optima), 1e-6))


def _solve_all(engine: Engine, labels: Labels, mode: str) -> tuple[Floats, Floats, Floats]:
    """Each case's gap, convex solves and steps."""
    results = (engine.solve(theta, mode, _SECONDS_A_CASE) for theta in labels.parameters)
    figures = np.reshape([(r.cost, r.convex_solves, r.steps) for r in results], (-1, 3))
    costs, solves, steps = figures.T
    return relative_gaps(costs, labels.costs, engine.program.sign), solves, steps


def score(engine: Engine, labels: Labels, mode: str) -> Score:
    gaps, solves, steps = _solve_all(engine, labels, mode)
    solved = np.isfinite(gaps)
    return Score(
        float(solved.mean()),
        float(np.mean(gaps <= NEAR_OPTIMAL)),
        float(np.mean(gaps <= 0.01)),
        float(gaps[solved].max(initial=0.0)),
        float(solves.mean()),
        float(steps.mean()),
    )


def price(engine: Engine, effort: Effort, labels: Labels, tolerance: float) -> Priced:
    doubling = min(tolerance, _DOUBLING)
    engine.use_effort(effort)
    gaps, solves, steps = _solve_all(engine, labels, "fast")
    misses, work = float(np.mean(gaps > tolerance)), float(np.mean(steps + _STEPS_A_SOLVE * solves))
    return Priced(
        max(_FAST_TARGET - (1.0 - misses), 0.0), work * (1.0 + misses / doubling), misses, effort
    )


def tune_candidates(
    engine: Engine, effort: Effort, labels: Labels, tolerance: float, is_brief: bool
) -> Effort:
    """The best-priced effort of a classifier, searching for no longer than the target needs."""
    tried: list[Priced] = []
    for patience in _PATIENCES[: 3 if is_brief else None]:
        for spread in _SPREADS if patience <= _PATIENCES[3] else (min(tried).effort.spread,):
            trial = effort._replace(spread=spread, patience=patience)
            tried.append(price(engine, trial, labels, tolerance))
            if tried[-1].misses == 0.0:
                break
        if min(tried).shortfall == 0:
            break
    return min(tried).effort


def _least_patience(
    engine: Engine, effort: Effort, labels: Labels, tolerance: float
) -> tuple[int, int]:
    """The fewest misses that patience can bring, and the least that does. More never harms."""
    best, lost, before = (len(labels.costs) + 1, 0), 0, np.full(len(labels.costs), -1.0)
    for patience in _PATIENCES:
        engine.use_effort(effort._replace(patience=patience))
        gaps, _, steps = _solve_all(engine, labels, "fast")
        # A solve that did no more with more patience, or found nothing at all, never will.
        misses = gaps > tolerance
        may_gain = misses & (steps != before) & np.isfinite(gaps)
        best = min(best, (lost + int(misses.sum()), patience))
        lost += int((misses & ~may_gain).sum())
        labels, before = labels.take(np.flatnonzero(may_gain)), steps[may_gain]
    return best


def tune_trust(engine: Engine, effort: Effort, labels: Labels, tolerance: float) -> Priced:
    """The best-priced effort of a scorer, with patience to spare where that is cheap."""
    found, tried = [], []
    for trust in _TRUSTS:
        trial = effort._replace(trust=trust, gap=_GAP_SHARE * tolerance)
        misses, patience = _least_patience(engine, trial, labels, tolerance)
        found.append((misses, trial._replace(patience=patience)))
        if misses <= (1.0 - _FAST_TARGET) * len(labels.costs):
            tried.append(price(engine, found[-1][1], labels, tolerance))
        if misses == 0 or min(found) in found[:-2]:
            break
    best = min(tried) if tried else price(engine, min(found)[1], labels, tolerance)
    spare = best.effort._replace(patience=max(3 * best.effort.patience, _PATIENCES[2]))
    ample = price(engine, spare, labels, tolerance)
    return ample if ample.price <= _CHEAP * best.price else best
