"""Combinations of strategies, best first by the sum of their log-probabilities.

A group gets a strategy only once a solution breaks one of its choices, so groups out of the way
never reach the classifier. A candidate is one group's strategy on top of a parent candidate;
when it is infeasible, so is every combination that contains it.
"""

import math

import numpy as np

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.learning.ranking import Ranking, rank_next
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.struct import Integers, Struct, Vector
from coco_ros.runtime.kernel.rows import release_choices
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import NONE


class Candidates(Struct):
    ranking: Ranking
    count: int
    current: int
    finished: int  # candidates that ended in a solution or in none

    parents: Integers
    groups: Integers
    ranks: Integers
    regrets: Vector  # summed over the candidate's groups
    priorities: Vector  # the regret while waiting, then infinity


def build_candidates(model: Model, ranking: Ranking) -> Candidates:
    room = 2 * (model.effort.candidates + 1) * (model.program.group_count + 1)
    names = ("parents", "groups", "ranks", "regrets", "priorities")
    return Candidates(ranking=ranking, **{name: np.zeros(room) for name in names})


@compiled
def forget(candidates: Candidates) -> None:
    candidates.count = 0
    candidates.finished = 0
    candidates.current = NONE
    candidates.ranking.is_current = 0


@compiled
def offer(candidates: Candidates, layout: Layout, parent: int, group: int, rank: int) -> None:
    """Queue the group's strategy of this rank on top of `parent`, which may be NONE."""
    ranking, place = candidates.ranking, candidates.count
    if rank < len(ranking.strategies) and place < len(candidates.parents):
        rank_next(ranking, layout.theta, group, rank)
        regret = ranking.regrets[group, rank]
        regret += 0.0 if parent == NONE else candidates.regrets[parent]
        candidates.parents[place], candidates.groups[place] = parent, group
        candidates.ranks[place] = rank
        candidates.regrets[place] = candidates.priorities[place] = regret
        candidates.count = place + 1


@compiled
def strategy_of(candidates: Candidates, candidate: int) -> int:
    return int(candidates.ranking.ranked[candidates.groups[candidate], candidates.ranks[candidate]])


@compiled
def assign_strategy(layout: Layout, ranking: Ranking, group: int, strategy: int) -> None:
    for i in range(layout.group_size):
        layout.assigned[group * layout.group_size + i] = ranking.strategies[strategy, i]


@compiled
def take_best(candidates: Candidates, layout: Layout, max_regret: float) -> bool:
    """Make the best waiting candidate current and assign its alternatives. False if none is."""
    last = candidates.current
    if last != NONE:
        parent, group = candidates.parents[last], candidates.groups[last]
        offer(candidates, layout, parent, group, candidates.ranks[last] + 1)
    best, least = NONE, math.inf
    for candidate in range(candidates.count):
        if candidates.priorities[candidate] < least:
            best, least = candidate, candidates.priorities[candidate]
    if best == NONE or least > max_regret:
        return False
    candidates.priorities[best] = math.inf
    candidates.current = best
    release_choices(layout)
    while best != NONE:
        strategy = strategy_of(candidates, best)
        assign_strategy(layout, candidates.ranking, candidates.groups[best], strategy)
        best = candidates.parents[best]
    return True
