"""Features, the classifier, and each group's strategies from the likeliest down."""

import math

import numpy as np

from coco_ros.runtime.kernel.layout import Affine, affine
from coco_ros.runtime.kernel.learning.network import Network, build_network, evaluate, output_room
from coco_ros.runtime.kernel.plumbing.compilation import compiled
from coco_ros.runtime.kernel.plumbing.lanes import zeros
from coco_ros.runtime.kernel.plumbing.struct import (
    IndexTable,
    Indices,
    Matrix,
    Singles,
    SinglesTable,
    Struct,
    Vector,
)
from coco_ros.runtime.kernel.rows import update
from coco_ros.runtime.model import Model
from coco_ros.runtime.presolve.restatement import Restatement
from coco_ros.runtime.program import NONE, Kind


class Ranking(Struct):
    features: Affine  # the shared ones, then each group's
    own_features: Vector  # or those of the user's function, which the engine writes
    shared_count: int
    group_width: int
    neighbours: int
    clip: float
    is_current: int
    nearest: Indices  # groups by distance
    distances: Vector

    input_count: int
    inputs: Singles
    classifier: Network

    strategies: IndexTable
    scores: SinglesTable  # [group, strategy]; minus infinity once ranked
    ranked_counts: Indices
    ranked: IndexTable  # [group, rank]
    regrets: Matrix  # [group, rank]: log-probability below the group's best
    top_scores: Vector


def build_ranking(model: Model, restatement: Restatement) -> Ranking:
    program, terms = model.program, model.program.terms
    shared, grouped = program.rows_of(Kind.SHARED_FEATURE), program.rows_of(Kind.GROUP_FEATURE)
    places = np.full(len(program.kinds), NONE)
    places[np.concatenate([shared, grouped])] = np.arange(len(shared) + len(grouped))
    used = places[terms.row] != NONE
    groups = program.group_count

    strategies = model.strategies if model.layers else model.strategies[:0]
    if len(strategies) and restatement.program is not program:
        strategies = restatement.assignments(program, strategies)
    return Ranking(
        features=affine(
            len(shared) + len(grouped),
            places[terms.row[used]],
            terms.parameter[used],
            terms.value[used],
        ),
        own_features=np.zeros(program.custom_features),
        shared_count=0 if program.custom_features else len(shared),
        group_width=0 if program.custom_features else len(grouped) // groups,
        neighbours=program.neighbours,
        clip=program.feature_clip or math.inf,
        nearest=np.zeros(groups),
        distances=np.zeros(groups),
        input_count=program.feature_count,
        inputs=zeros(program.feature_count, dtype=np.float32),
        classifier=build_network(model.layers),
        strategies=strategies,
        scores=np.zeros((groups, output_room(model.layers))),
        ranked_counts=np.zeros(groups),
        ranked=np.zeros((groups, len(strategies))),
        regrets=np.zeros((groups, len(strategies))),
        top_scores=np.zeros(groups),
    )


@compiled
def _refresh(ranking: Ranking, theta: Vector) -> None:
    update(ranking.features, theta)
    for group in range(len(ranking.nearest)):
        ranking.ranked_counts[group] = 0
        start, distance = ranking.shared_count + group * ranking.group_width, 0.0
        for i in range(start, start + ranking.group_width):
            distance += max(ranking.features.values[i], 0.0) ** 2
        place = group
        while place > 0 and ranking.distances[place - 1] > distance:
            ranking.distances[place] = ranking.distances[place - 1]
            ranking.nearest[place] = ranking.nearest[place - 1]
            place -= 1
        ranking.distances[place], ranking.nearest[place] = distance, group
    ranking.is_current = 1


@compiled
def _append(ranking: Ranking, filled: int, values: Vector, start: int, count: int) -> int:
    for i in range(count):
        ranking.inputs[filled + i] = min(max(values[start + i], -ranking.clip), ranking.clip)
    return filled + count


@compiled
def gather_features(ranking: Ranking, theta: Vector, group: int) -> None:
    """Fill `inputs`: the shared features, the group's own, and those of the nearest others."""
    if not ranking.is_current:
        _refresh(ranking, theta)
    values, shared, width = ranking.features.values, ranking.shared_count, ranking.group_width
    filled = _append(ranking, 0, ranking.own_features, 0, len(ranking.own_features))
    filled = _append(ranking, filled, values, 0, shared)
    filled = _append(ranking, filled, values, shared + group * width, width)
    for i in range(ranking.neighbours + 1):
        other = ranking.nearest[i]
        if other != group and filled < ranking.input_count:
            filled = _append(ranking, filled, values, shared + other * width, width)


@compiled
def rank_next(ranking: Ranking, theta: Vector, group: int, rank: int) -> None:
    """Make sure that `ranked` and `regrets` hold this rank, given that they hold the one before."""
    if ranking.is_current and rank < ranking.ranked_counts[group]:
        return
    scores = ranking.scores[group]
    if rank == 0:
        gather_features(ranking, theta, group)
        evaluate(ranking.classifier, ranking.inputs, scores)
    best, top = 0, np.float32(-math.inf)
    for strategy in range(len(ranking.strategies)):
        if scores[strategy] > top:
            best, top = strategy, scores[strategy]
    if rank == 0:
        ranking.top_scores[group] = top
    ranking.ranked[group, rank] = best
    ranking.regrets[group, rank] = ranking.top_scores[group] - top if rank else 0.0
    ranking.ranked_counts[group] = rank + 1
    scores[best] = -math.inf
