"""Simpler ways to guess an assignment. Each guess is solved by the runtime's own convex solver."""

import itertools
import math
import time
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coco_ros.bench.lessons import Lessons, Network
from coco_ros.bench.trials import Attempt, Method
from coco_ros.offline.data.catalogue import list_assignments
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Floats, Ints, Program
from coco_ros.runtime.result import Status

Guesser = Callable[[Floats], Iterable[Ints]]

# Neighbours often agree, so this many are fetched for each distinct candidate.
_NEIGHBOURS_A_CANDIDATE = 4


def first_feasible(model: Model, guess: Guesser) -> Method:
    """Solve as many guesses as the model tries strategies, and stop at the first feasible one."""
    engine = Engine(Model(model.program))

    def method(theta: Floats) -> Attempt:
        started, tried = time.perf_counter(), 0
        for assignment in itertools.islice(guess(theta), model.effort.candidates):
            result, tried = engine.solve_fixed(theta, assignment), tried + 1
            if result.solved:
                return Attempt(Status.FEASIBLE, result.cost, tried, time.perf_counter() - started)
        worst = model.program.sign * math.inf
        return Attempt(Status.UNSOLVED, worst, tried, time.perf_counter() - started)

    return method


def mlopt(model: Model, lessons: Lessons) -> Guesser:
    """Undivided integer strategies, ranked by one classifier (Bertsimas and Stellato)."""

    def guess(theta: Floats) -> Iterable[Ints]:
        order = np.argsort(-_forward(lessons.undivided, theta))
        return lessons.assignments[order[: model.effort.candidates]]

    return guess


def regressor(model: Model, lessons: Lessons) -> Guesser:
    """One guess, with each choice predicted by itself (Masti and Bemporad)."""
    starts, widths = model.program.choice_starts[:-1], np.diff(model.program.choice_starts)
    places = starts[:, None] + np.minimum(np.arange(widths.max()), widths[:, None] - 1)
    return lambda theta: [_forward(lessons.regressor, theta)[places].argmax(axis=1)]


def nearest(model: Model, lessons: Lessons) -> Guesser:
    """The assignments of the nearest training cases, with each parameter scaled by its spread."""
    spread = lessons.parameters.std(axis=0)
    scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=spread > 1e-9)
    tree = KDTree(lessons.parameters * scale)
    seen, numbers = np.unique(lessons.chosen, axis=0, return_inverse=True)
    count = min(_NEIGHBOURS_A_CANDIDATE * model.effort.candidates, tree.n)

    def guess(theta: Floats) -> Iterable[Ints]:
        neighbours = np.ravel(tree.query(theta * scale, count)[1])
        return (seen[number] for number in dict.fromkeys(numbers.ravel()[neighbours].tolist()))

    return guess


def most_common(model: Model, lessons: Lessons) -> Guesser:
    return lambda theta: lessons.assignments[:1]


def at_random(program: Program) -> Guesser:
    """Any assignment of a catalogue problem that sets as many booleans as it may."""
    assignments, rng = list_assignments(program), np.random.default_rng(0)
    assert assignments is not None
    fullest = assignments[assignments.sum(axis=1) == assignments.sum(axis=1).max()]
    return lambda theta: [fullest[rng.integers(len(fullest))]]


def uncached(engine: Engine) -> Guesser:
    """The first choice of a catalogue model's classifier, without its stored solution."""

    def guess(theta: Floats) -> Iterable[Ints]:
        result = engine.solve(theta, "learned")
        return [(result.x[engine.program.booleans] > 0.5).astype(np.int64)] if result.solved else []

    return guess


def _forward(network: Network, theta: Floats) -> NDArray[np.float32]:
    values = theta.astype(np.float32)
    for weights, biases in network[:-1]:
        values = np.maximum(values @ weights + biases, 0)
    return np.asarray(values @ network[-1].weights + network[-1].biases)
