"""The alternatives that a guess, or the scorer, would leave to the search."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.learning.network import Network, build_network, evaluate, output_room
from coco_ros.runtime.kernel.learning.ranking import Ranking, gather_features
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined, signed
from coco_ros.runtime.kernel.plumbing.lanes import zeros
from coco_ros.runtime.kernel.plumbing.struct import Indices, Integers, Singles, Struct, Vector
from coco_ros.runtime.kernel.rows import CONE, TOLERANCE, evaluate_forms, row_violation
from coco_ros.runtime.model import Model
from coco_ros.runtime.presolve.restatement import Restatement
from coco_ros.runtime.program import NONE

# The log-odds of an alternative that demands nothing.
_CERTAIN = 1e3
# A guess is near if its error is below this share of the solution, which counts as at least small.
_NEAR, _SMALL = 0.4, 0.01


class Wishes(Struct):
    masks: Integers  # [choice]: a bit for each alternative wished for
    doubts: Vector  # [alternative]: the lower, the more it is wished for
    unfinished: Indices  # [alternative]: whether its doubt is only a lower bound
    culprits: Indices  # [alternative]: which of its rows last ruled it out; tried first
    next_bits: Integers  # [choice]: the least doubtful alternative that is left out
    next_doubts: Vector

    need_starts: Indices  # [alternative]: the first of the stated alternatives that it demands
    needs: Indices
    booleans: Integers  # [stated alternative]: the variable that it gives a value, or NONE
    truths: Vector  # that value
    variables: Indices  # the stated variable behind each variable
    is_real: Indices  # [stated variable]

    scorer: Network
    scored: Indices
    outputs: Singles
    odds: Vector  # [stated alternative]

    point: Vector
    values: Vector


def build_wishes(model: Model, restatement: Restatement, layout: Layout) -> Wishes:
    stated, needs = model.program, restatement.needs
    layers, scored, priors, _ = model.scorer or ((), [], [], None)
    others = needs.shape[1] - 2 * len(stated.booleans)
    return Wishes(
        masks=np.zeros(len(layout.assigned)),
        doubts=np.zeros(needs.shape[0]),
        unfinished=np.zeros(needs.shape[0]),
        culprits=np.zeros(needs.shape[0]),
        next_bits=np.zeros(len(layout.assigned)),
        next_doubts=np.zeros(len(layout.assigned)),
        need_starts=needs.indptr,
        needs=needs.indices,
        booleans=np.append(np.full(others, NONE), np.repeat(stated.booleans, 2)),
        truths=(np.arange(needs.shape[1]) - others) % 2,
        variables=restatement.variables,
        is_real=~np.isin(
            np.arange(stated.variable_count), np.append(stated.booleans, stated.integers)
        ),
        scorer=build_network(layers),
        scored=scored,
        outputs=np.zeros(output_room(layers)),
        odds=np.array(priors),
        point=zeros(layout.variable_count) + np.nan,
        values=zeros(layout.form_count),
    )


@compiled
def score_alternatives(wishes: Wishes, ranking: Ranking, theta: Vector) -> None:
    """An alternative is as doubtful as the least likely of its demands."""
    gather_features(ranking, theta, 0)
    evaluate(wishes.scorer, ranking.inputs, wishes.outputs)
    for i in range(len(wishes.scored)):
        wishes.odds[wishes.scored[i]] = wishes.outputs[i]
    for alternative in range(len(wishes.doubts)):
        odds = _CERTAIN
        for i in range(wishes.need_starts[alternative], wishes.need_starts[alternative + 1]):
            odds = min(odds, wishes.odds[wishes.needs[i]])
        wishes.doubts[alternative] = -odds


@compiled
def wish_for_likely(wishes: Wishes, layout: Layout, trust: float) -> None:
    """One alternative that holds with these log-odds; or else all that do not fail with them."""
    for choice in range(len(wishes.masks)):
        first, mask, best = signed(layout.choice_starts[choice]), 0, 0
        for k in range(layout.choice_starts[choice + 1] - first):
            mask |= signed(wishes.doubts[first + k] < trust) << k
            best = k if wishes.doubts[first + k] < wishes.doubts[first + best] else best
        wishes.masks[choice] = 1 << best | (0 if wishes.doubts[first + best] < -trust else mask)


@inlined
def _row_misfit(wishes: Wishes, layout: Layout, row: int) -> float:
    if layout.kinds[row] > CONE:
        return -_CERTAIN
    size = abs(layout.scales[row]) * layout.form_sizes[layout.forms[row]]
    return float(row_violation(layout, wishes.values, row) / (size if size > 0.0 else 1.0))


@inlined
def _worst_row(wishes: Wishes, layout: Layout, alternative: int, enough: float) -> float:
    """Its worst row at the guess, in units, or NaN if that is unknown; or one past `enough`."""
    first, end = layout.alternative_starts[alternative], layout.alternative_starts[alternative + 1]
    wishes.unfinished[alternative] = 1
    if first < end:
        misfit = _row_misfit(wishes, layout, first + wishes.culprits[alternative])
        if misfit > enough:
            return misfit
    worst, is_known = -_CERTAIN, True
    for row in range(first, end):
        misfit = _row_misfit(wishes, layout, row)
        if misfit > enough:
            wishes.culprits[alternative] = row - first
            return misfit
        worst, is_known = max(worst, misfit), is_known and not math.isnan(misfit)
    wishes.unfinished[alternative] = 0
    return worst if is_known else math.nan


@inlined
def _misfit(wishes: Wishes, layout: Layout, guess: Vector, alternative: int, best: float) -> float:
    """Likewise, but 0 if only the booleans are known and match. `best` is another's, or NaN."""
    worst = _worst_row(wishes, layout, alternative, best if best <= TOLERANCE else math.inf)
    if not math.isnan(worst):
        return worst
    for i in range(wishes.need_starts[alternative], wishes.need_starts[alternative + 1]):
        boolean = wishes.booleans[wishes.needs[i]]
        if boolean == NONE or not abs(guess[boolean] - wishes.truths[wishes.needs[i]]) <= 0.5:
            return math.nan
    return 0.0


@compiled
def wish_for_guess(wishes: Wishes, layout: Layout, guess: Vector) -> bool:
    """Each choice's roomiest alternative at the stated variables `guess`, where NaN is unknown.

    True if one of them has room where the last wish had none, so that a solve could gain by it.
    """
    for i in range(len(wishes.variables)):
        wishes.point[i] = guess[wishes.variables[i]]
    evaluate_forms(layout, wishes.point, wishes.values)
    may_gain = False
    for choice in range(len(wishes.masks)):
        first, mask = signed(layout.choice_starts[choice]), layout.all_allowed[choice]
        least, before, is_known = math.inf, -math.inf, True
        # The last wish is likely to hold again, and then the others are soon ruled out.
        last = signed(trailing_zeros(wishes.masks[choice])) if wishes.masks[choice] else 0
        best = known = _misfit(wishes, layout, guess, first + last, math.inf)
        for k in range(layout.choice_starts[choice + 1] - first):
            misfit = known if k == last else _misfit(wishes, layout, guess, first + k, best)
            wishes.doubts[first + k] = misfit if misfit < _CERTAIN else _CERTAIN
            is_known &= not math.isnan(misfit)
            before = misfit if wishes.masks[choice] == 1 << k else before
            if misfit < least:
                mask, least = 1 << k, misfit
                best = best if best < least else least
        wishes.masks[choice] = (
            mask if is_known or least <= TOLERANCE else layout.all_allowed[choice]
        )
        may_gain |= least < -TOLERANCE < before
    return may_gain


@inlined
def _find_next_wish(wishes: Wishes, layout: Layout, choice: int) -> None:
    first, bit, least = signed(layout.choice_starts[choice]), 0, math.inf
    left = layout.all_allowed[choice] & ~wishes.masks[choice]
    while left:
        doubt = abs(wishes.doubts[first + trailing_zeros(left)])
        if doubt < least:
            bit, least = left & -left, doubt
        left &= left - 1
    wishes.next_bits[choice], wishes.next_doubts[choice] = bit, least


@compiled
def wish_for_more(wishes: Wishes, layout: Layout, count: int) -> None:
    """Add this many of the least doubtful alternatives that are left out."""
    for alternative in range(len(wishes.doubts)):
        if wishes.unfinished[alternative]:
            misfit = _worst_row(wishes, layout, alternative, math.inf)
            wishes.doubts[alternative] = misfit if misfit < _CERTAIN else _CERTAIN
    for choice in range(len(wishes.masks)):
        _find_next_wish(wishes, layout, choice)
    for _ in range(count):
        nearest, least = NONE, math.inf
        for choice in range(len(wishes.masks)):
            if wishes.next_doubts[choice] < least:
                nearest, least = choice, wishes.next_doubts[choice]
        if nearest == NONE:
            break
        wishes.masks[nearest] |= wishes.next_bits[nearest]
        _find_next_wish(wishes, layout, nearest)


@compiled
def is_near(wishes: Wishes, stated: Layout, guess: Vector, x: Vector) -> bool:
    """Whether the guess of the real variables came near the solution that it led to."""
    error = size = 0.0
    for variable in range(stated.variable_count):
        if wishes.is_real[variable] and not math.isnan(guess[variable]):
            error += ((x[variable] - guess[variable]) * stated.inverse_units[variable]) ** 2
            size += (x[variable] * stated.inverse_units[variable]) ** 2 + _SMALL**2
    return error < _NEAR**2 * size
