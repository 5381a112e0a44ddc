"""Whether labels made for one program are right for another statement of the same problem."""

import math
from time import monotonic

import numpy as np

from coco_ros.offline.data.shards import Outcome, Shard, is_labelled
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Program

_MAX_CASES, _SECONDS_IN_ALL, _SECONDS_A_CASE = 1000, 30.0, 1.0
# Outside solvers label to a gap of 1e-4.
_AGREEMENT = 3e-4


def _shape(program: Program) -> list[object]:
    counts = [program.group_count, program.maximise, len(program.booleans)]
    return [list(program.parameters.items()), program.choice_starts.tolist(), *counts]


def labels_hold(stored: Program, program: Program, shards: list[Shard]) -> bool:
    """Solve a share of the shards' cases again. False if a result contradicts its label."""
    if _shape(stored) != _shape(program):
        return False
    engine, end = Engine(Model(program)), monotonic() + _SECONDS_IN_ALL
    for shard in shards:
        costs = np.where(shard.outcomes == Outcome.INFEASIBLE, math.inf, math.nan)
        costs[is_labelled(shard.outcomes)] = program.sign * shard.labels.costs
        for theta, outcome, cost in zip(
            shard.parameters, shard.outcomes, costs[: _MAX_CASES // len(shards)], strict=False
        ):
            try:
                result = engine.solve(theta, "exact", _SECONDS_A_CASE)
            except ParameterError:
                return False
            allowed = _AGREEMENT * min(abs(cost), 1e300) + 1e-6
            least, most = program.sign * result.bound, program.sign * result.cost
            # An unproven cost was reached, so no bound may exclude it, but it may be beaten.
            beaten = outcome != Outcome.UNPROVEN and cost - allowed > most
            if cost + allowed < least or beaten:
                return False
            if monotonic() > end:
                return True
    return True
