"""The time and memory of one strategy's solve, as the horizon grows."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import coco_ros
from coco_ros.bench.suite.models import child_environment
from coco_ros.bench.suite.problems import Entry
from coco_ros.runtime.errors import CocoError
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats
from coco_ros.runtime.result import Result
from coco_ros.runtime.storage.model_file import save_model

PROBLEMS = ("walls", "min_fuel", "motion")
STEPS = (20, 50, 100, 200)
CASES = 5
SEARCH_SECONDS = 0.5  # for `fast` to find one case's strategy
_ROUNDS, _REPEATS, _REPEAT_SECONDS = 9, 5, 0.03
_SMALL_START = 0.1  # of a drawn one, which then stays clear of the walls

Values = dict[str, Any]


class Strategy(NamedTuple):
    case: Values
    result: Result
    hinted: bool


def measure_growth(entry: Entry, count: int) -> dict[str, Any]:
    """Every horizon gets the same `count` draws. A ratio is of the longest over the shortest."""
    horizons, shorter = [], dict[int, Result]()
    with tempfile.TemporaryDirectory() as folder:
        for steps in STEPS:
            sized = entry.at_horizon(steps, Path(folder))
            horizons.append(
                (sized.untrained, [*_find_strategies(entry.name, sized, count, shorter)])
            )
        # The horizons take turns, so that a spell of the machine's noise falls on them alike.
        rounds = [[[_time(p, s) for s in found] for p, found in horizons] for _ in range(_ROUNDS)]
        sizes = [
            {"steps": steps} | _measure(policy, found, np.median(times, axis=0), Path(folder))
            for steps, (policy, found), *times in zip(STEPS, horizons, *rounds, strict=True)
        ]
    first, last = sizes[0], sizes[-1]
    ratios = {
        f"{key}_ratio": last[key] / first[key] if first[key] and last[key] else None
        for key in ("seconds", "bytes")
    }
    return {"name": entry.name, "cases": count, "sizes": sizes, **ratios}


def _find_strategies(
    name: str, sized: Entry, count: int, shorter: dict[int, Result]
) -> Iterator[Strategy]:
    """Keeps each case's latest result in `shorter`, as a hint for the next horizon."""
    policy = sized.untrained
    for index, theta in enumerate(sized.draw(count)):
        case: Values = policy.program.split(theta)
        result = policy.solve(deadline=SEARCH_SECONDS, **case)
        if hinted := not result.solved:
            case, hint = _hint(name, sized, case, shorter.get(index))
            if hint:
                result = policy.solve(mode="learned", guess=hint, **case)
        if result.solved:
            shorter[index] = result
            yield Strategy(case, result, hinted)


def _hint(name: str, sized: Entry, case: Values, shorter: Result | None) -> tuple[Values, Values]:
    """A case and booleans that are likely to be feasible together."""
    variables = cp.Problem(sized.problem.objective, list(sized.problem.constraints)).variables()
    shapes = {v.name(): v.shape for v in variables if v.attributes["boolean"]}
    if name == "walls":
        zeros = {key: np.zeros(shape) for key, shape in shapes.items()}
        return {"x0": _SMALL_START * case["x0"]}, zeros
    if shorter is None:
        return case, {}
    hint = {}
    for key, (length, _) in shapes.items():
        rows, known = np.arange(length), shorter[key]
        # More steps divide the same flight more finely in min_fuel, and prolong it in motion.
        rows = rows * len(known) // length if name == "min_fuel" else rows
        hint[key] = known.take(rows, axis=0, mode="clip")
    return case, hint


def _measure(policy: Policy, found: list[Strategy], times: Floats, folder: Path) -> dict[str, Any]:
    held = [pair for pair in zip(found, times, strict=True) if not np.isnan(pair[1])]
    return {
        "strategies": len(held),
        "hinted": sum(strategy.hinted for strategy, _ in held),
        "lost": len(found) - len(held),
        "seconds": float(np.median([seconds for _, seconds in held])) if held else None,
        "bytes": _added_bytes(policy, held[0][0], folder) if held else None,
    }


def _time(policy: Policy, strategy: Strategy) -> float:
    """The median after one warm-up, or NaN if the guess did not give the solution."""
    case, guess, _ = strategy
    result = policy.solve(mode="learned", guess=guess, **case)
    if not result.solved or result.source != "guess":
        return np.nan
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _REPEAT_SECONDS:
        started = time.perf_counter()
        policy.solve(mode="learned", guess=guess, **case)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def _added_bytes(policy: Policy, strategy: Strategy, folder: Path) -> int:
    """What loading the model and solving this strategy add to a new process. See `probe`."""
    x, z = cp.Variable(name="x"), cp.Variable(boolean=True, name="z")
    start = cp.Parameter(name="start")
    tiny = coco_ros.compile(cp.Problem(cp.Minimize(cp.square(x - start)), [x >= 0, x <= z]))
    outputs = {name: strategy.result[name].tolist() for name in strategy.result.keys()}  # noqa: SIM118
    case = {name: np.asarray(value).tolist() for name, value in strategy.case.items()}
    jobs = [
        (str(folder / "tiny.coco"), {"start": 0.5}, {"z": 1.0}),
        (str(folder / "sized.coco"), case, outputs),
    ]
    for job, each in zip(jobs, (tiny, policy), strict=True):
        save_model(each.model, job[0])
    done = subprocess.run(
        [sys.executable, "-m", f"{__package__}.probe"],
        input=json.dumps(jobs),
        env=child_environment(),
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise CocoError(f"the measured process failed: {cause}")
    return int(done.stdout)
