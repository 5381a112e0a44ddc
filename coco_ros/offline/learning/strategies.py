"""The dictionary of strategies: few of them, with a right one for nearly every case.

A strategy is right for a case when the case's optimum satisfies it, so one case may have many
right strategies and most strategies ever seen are redundant.
"""

import heapq
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from coco_ros.offline.data.labels import Labels
from coco_ros.runtime.model import Catalogue
from coco_ros.runtime.program import Floats, Ints, Program

Mask = NDArray[np.bool_]

MAX_CANDIDATES = 10_000
# A catalogue entry is right when its cost is this near the best, as a share of it.
_TIE = 5e-4


def by_group(program: Program, labels: Labels, column: NDArray[np.generic]) -> NDArray[np.generic]:
    """A [case, choice] column with one row for each involved group of each case."""
    return column.reshape(-1, program.group_count, program.group_size)[labels.involved]


def unseen_chance(program: Program, labels: Labels) -> float:
    """Good-Turing: the chance that a new case needs a logical strategy not yet seen."""
    logical = by_group(program, labels, labels.allowed)
    if not len(logical):
        return 0.0 if len(labels.costs) else 1.0
    _, first, counts = np.unique(logical, axis=0, return_index=True, return_counts=True)
    cases = np.nonzero(labels.involved)[0]
    return len(np.unique(cases[first[counts == 1]])) / len(labels.costs)


def _greedy_cover(
    covered_by: Callable[[int, Ints], Mask], candidates: int, weights: Ints, limit: int
) -> list[int]:
    """Pick the candidate that covers most weight, again and again. Gains only ever fall."""
    left = np.arange(len(weights))
    queue = [(-int(weights[covered_by(c, left)].sum()), c) for c in range(candidates)]
    heapq.heapify(queue)
    picked: list[int] = []
    while queue and len(left) and len(picked) < limit:
        _, candidate = heapq.heappop(queue)
        covered = covered_by(candidate, left)
        gain = int(weights[left[covered]].sum())
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, candidate))
        elif gain:
            picked.append(candidate)
            left = left[~covered]
    return picked


def _as_words(bits: Ints, width: int) -> NDArray[np.uint64]:
    """[word, row]: each row's masks of `width` bits, packed so that a subset test is quick."""
    per_word = 64 // width
    padded = np.pad(bits.astype(np.uint64), ((0, 0), (0, -bits.shape[1] % per_word)))
    shifts = np.arange(per_word, dtype=np.uint64) * np.uint64(width)
    words = np.bitwise_or.reduce(padded.reshape(len(bits), -1, per_word) << shifts, axis=2)
    return np.ascontiguousarray(words.T)


def cover_with_strategies(program: Program, labels: Labels, limit: int) -> tuple[Ints, Mask]:
    """The dictionary, and for each involved group of each case which strategies are right."""
    width = int(np.diff(program.choice_starts).max())
    logical, inverse, weights = np.unique(
        by_group(program, labels, labels.allowed), axis=0, return_inverse=True, return_counts=True
    )
    seen, counts = np.unique(by_group(program, labels, labels.chosen), axis=0, return_counts=True)
    candidates = seen[np.argsort(-counts, kind="stable")[:MAX_CANDIDATES]].astype(np.int64)
    needs, forbidden = _as_words(1 << candidates, width), ~_as_words(logical, width)

    def covered_by(candidate: int, rows: Ints) -> Mask:
        return np.asarray(~(forbidden.take(rows, axis=1) & needs[:, [candidate]]).any(axis=0))

    picked = _greedy_cover(covered_by, len(candidates), weights, limit)
    everything = np.arange(len(logical))
    right = np.stack([covered_by(candidate, everything) for candidate in picked], axis=1)
    return candidates[picked], right[inverse.ravel()]


def share_covered(program: Program, strategies: Ints, labels: Labels) -> float:
    """Of the involved groups, the share for which one of the strategies is right."""
    logical = by_group(program, labels, labels.allowed).astype(np.int64)
    covered = [(allowed >> strategies & 1).all(axis=1).any() for allowed in logical]
    return float(np.mean(covered)) if covered else 1.0


def cover_with_entries(catalogue: Catalogue, parameters: Floats, limit: int) -> tuple[Ints, Mask]:
    """Catalogue entries worth storing, and for each case which of the leading ones are right.

    The leading entries are the dictionary. The rest also won a case, but only narrowly.
    """
    weights = np.column_stack([parameters, np.ones(len(parameters))])
    chunks = np.array_split(weights, len(weights) // 1000 + 1)
    winners = np.concatenate([(chunk @ catalogue.costs.T).argmin(axis=1) for chunk in chunks])
    best = np.einsum("ij,ij->i", weights, catalogue.costs[winners])
    seen, counts = np.unique(winners, return_counts=True)
    candidates = seen[np.argsort(-counts, kind="stable")]
    good_enough = best + _TIE * np.abs(best) + 1e-12
    right = np.stack([weights @ catalogue.costs[entry] <= good_enough for entry in candidates])
    picked = _greedy_cover(
        lambda candidate, rows: right[candidate, rows], len(right), np.ones_like(winners), limit
    )
    others = np.setdiff1d(np.arange(len(candidates)), picked)
    return candidates[np.append(picked, others)], right[picked].T
