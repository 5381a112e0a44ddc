"""`walls` in closed loop, where each plan is the guess for the next."""

import itertools
import runpy
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coco_ros.bench.suite.problems import DISTURBANCE, Entry, generator
from coco_ros.bench.suite.timing import share, warmed
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats
from coco_ros.runtime.result import Status

PROBLEM, HORIZON = "walls", 40
STEPS, STARTS = 50, 10
NOISE = 0.003  # the disturbance's standard deviation, as a share of each state's limit
_DRAWS_A_START = 10
_CONTACT = 1e-4  # N

Plant = Callable[[Floats, float], Floats]


class Controller(NamedTuple):
    mode: str
    deadline: float | None
    guesses: bool


class Run(NamedTuple):
    cost: float
    seconds: list[float]
    unsolved: int
    proven: int


def measure_loop(
    entry: Entry, policy: Policy, count: int, deadline: float, reference_deadline: float
) -> dict[str, Any]:
    """The reference loop, and `fast` with and without a guess, from `count` starts."""
    names = runpy.run_path(str(entry.path))
    starts, touching = _find_starts(entry, policy, count, reference_deadline)
    controllers = {
        "reference": Controller("exact", reference_deadline, guesses=True),
        "guess": Controller("fast", None, guesses=True),
        "guess, deadline": Controller("fast", deadline, guesses=True),
        "no guess, deadline": Controller("fast", deadline, guesses=False),
    }
    noise = generator(DISTURBANCE).normal(0, NOISE * names["MAX_STATE"], (len(starts), STEPS, 4))
    warmed(entry, policy)
    rows = []
    for disturbed in (False, True):
        runs = {
            name: [
                run_loop(policy, controller, names["step"], start, disturbed * pushes)
                for start, pushes in zip(starts, noise, strict=True)
            ]
            for name, controller in controllers.items()
        }
        rows += [
            {"loop": name, "disturbed": disturbed, "deadline": controller.deadline}
            | _sum_up(runs[name], runs["reference"])
            for name, controller in controllers.items()
        ]
    return {"name": entry.name, "starts": len(starts), "touching": touching, "loops": rows}


def run_loop(policy: Policy, controller: Controller, plant: Plant, x: Floats, noise: Floats) -> Run:
    """One step for each row of `noise`. A step with no solution follows the last plan."""
    mode, deadline, guesses = controller
    guess: Any = None
    cost, seconds, unsolved, proven, planned = 0.0, [], 0, 0, list[float]()
    for push in noise:
        given = {"x0": x} if guess is None else {"x0": x, "guess": guess}
        started = time.perf_counter()
        result = policy.solve(mode=mode, deadline=deadline, **given)
        if guesses and result.solved:
            guess = result.shifted()
        seconds.append(time.perf_counter() - started)
        proven += result.status in (Status.OPTIMAL, Status.INFEASIBLE)
        if result.solved:
            force, *planned = result["u"][:, 0].tolist()
            following = result["x"][1]
        else:
            unsolved += 1
            force, *planned = planned or [0.0]
            following = plant(x, force)
            guess = guess and {key: np.r_[rows[1:], rows[-1:]] for key, rows in guess.items()}
        cost += float(x @ x) + force**2
        x = following + push
    return Run(cost, seconds, unsolved, proven)


def _find_starts(
    entry: Entry, policy: Policy, count: int, deadline: float
) -> tuple[list[Floats], int]:
    """Feasible draws, half of them with a plan that leans on a wall; and how many those are."""
    touching, free, wanted = list[Floats](), list[Floats](), (count + 1) // 2
    for x0 in itertools.islice(entry.draws(), _DRAWS_A_START * max(count, STARTS)):
        result = policy.solve(mode="exact", deadline=deadline, x0=x0)
        if result.solved:
            (touching if result["u"][:, 1:].max() > _CONTACT else free).append(x0)
        if len(touching) >= wanted and len(free) >= count - wanted:
            break
    if not touching and not free:
        raise ProblemError(f"no start of {entry.name} was solved; raise --reference-deadline")
    touching = touching[: max(wanted, count - len(free))]
    return (touching + free)[:count], len(touching)


def _sum_up(runs: list[Run], references: list[Run]) -> dict[str, Any]:
    seconds = np.concatenate([run.seconds for run in runs])
    median, tail, worst = np.percentile(seconds, [50, 99, 100]).tolist()
    # Where the reference has lost the pole, its cost is no yardstick.
    pairs = zip(runs, references, strict=True)
    costs = [(run.cost, reference.cost) for run, reference in pairs if not reference.unsolved]
    ours, theirs = np.reshape(costs, (-1, 2)).T
    return {
        "steps": len(seconds),
        "median_seconds": median,
        "p99_seconds": tail,
        "worst_seconds": worst,
        "unsolved": sum(run.unsolved for run in runs),
        "proven": share([run.proven / len(run.seconds) for run in runs]),
        "compared_starts": len(costs),
        "cost_ratio": float(ours.sum() / theirs.sum()) if costs else None,
        "worst_cost_ratio": float(np.max(ours / theirs)) if costs else None,
    }
