"""Cases with known answers, from a file or freshly drawn."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coco_ros.offline.data.labelling import SEARCH, Job, Worker
from coco_ros.offline.data.labels import Labels, join_labels
from coco_ros.offline.data.shards import Outcome
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import CocoError, FileError, ProblemError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import MAX_MAGNITUDE, Floats
from coco_ros.runtime.result import Status
from coco_ros.runtime.storage.cases import parse_case
from coco_ros.runtime.storage.files import numbered_lines, parse_record

Sampler = Callable[[np.random.Generator], Any]

# Seeds start here, far from any that a data set would use, so that no case was trained on.
_FIRST_SEED = 2**62
_FEASIBLE_FOR_EACH_INFEASIBLE = 20
_SECONDS_A_CASE = 10.0
_CHUNK = 50
_MAX_BARREN_DRAWS = 2000


class Cases(NamedTuple):
    parameters: Floats  # one row each
    optima: Floats  # NaN where infeasible


def read_cases(path: Path, model: Model, limit: int | None = None) -> Cases:
    """Up to `limit` lines, shuffled so that a method with time for only a few gets a fair sample.

    A line without `optimum` is solved exactly; null means infeasible.
    """
    lines = list(numbered_lines(path))
    order = np.random.default_rng(0).permutation(len(lines))[:limit]
    engine, rows, optima = _without_classifier(model), [], []
    for number, line in (lines[index] for index in order):
        try:
            rows.append(parse_case(model.program, line))
            engine.features(rows[-1])  # refuses what the problem's requirements refuse
            record = parse_record(line)
            known = "optimum" in record and "optimum" not in model.program.parameters
            optima.append(_as_optimum(record["optimum"]) if known else _solve(engine, rows[-1]))
        except CocoError as error:
            raise FileError(f"{path}, line {number}: {error}") from None
    if not rows:
        raise FileError(f"{path} holds no cases; write one JSON object of parameters a line")
    return Cases(np.array(rows), np.array(optima))


def draw_cases(model: Model, sampler: Sampler, count: int, seed: int) -> Cases:
    """`count` feasible cases, with up to one infeasible case among every twenty."""
    labels, infeasible = _draw(model, sampler, count, _FIRST_SEED + 1 + seed)
    infeasible = infeasible[: count // _FEASIBLE_FOR_EACH_INFEASIBLE]
    optima = np.append(labels.costs, np.full(len(infeasible), np.nan))
    order = np.random.default_rng(seed).permutation(len(optima))
    return Cases(np.vstack([labels.parameters, infeasible])[order], optima[order])


def draw_labels(model: Model, sampler: Sampler, count: int) -> Labels:
    """Feasible cases to train baselines and set peers up on; `draw_cases` never gives these."""
    return _draw(model, sampler, count, _FIRST_SEED)[0]


def _draw(model: Model, sampler: Sampler, count: int, seed: int) -> tuple[Labels, Floats]:
    worker = Worker(Job(model.program, model.catalogue, sampler, seed, SEARCH, _SECONDS_A_CASE))
    parts: list[Labels] = []
    infeasible, found = [], 0
    while found < count:
        first = _CHUNK * len(parts)
        if first >= _MAX_BARREN_DRAWS and not found:
            raise ProblemError(
                f"none of {first:,} draws of {model.program.name} is feasible; "
                "have the sampler draw feasible cases"
            )
        shard = worker.solve(worker.draw(range(first, first + _CHUNK)))
        parts.append(shard.labels)
        infeasible.append(shard.parameters[shard.outcomes == Outcome.INFEASIBLE])
        found += len(shard.labels.costs)
    return join_labels(parts).take(slice(count)), np.vstack(infeasible)


def _without_classifier(model: Model) -> Engine:
    return Engine(Model(model.program, catalogue=model.catalogue))


def _as_optimum(value: Any) -> float:
    if value is None:
        return math.nan
    if type(value) not in (int, float) or not abs(value) <= MAX_MAGNITUDE**2:
        raise FileError("optimum must be a finite number, or null for an infeasible case")
    return float(value)


def _solve(engine: Engine, theta: Floats) -> float:
    result = engine.solve(theta, "exact", _SECONDS_A_CASE)
    if result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        raise FileError(f"no proven optimum in {_SECONDS_A_CASE:g} s; give the line an optimum")
    return result.cost if result.solved else math.nan
