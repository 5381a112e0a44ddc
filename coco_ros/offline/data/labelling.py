"""What a worker does: draw cases, solve them exactly and label them."""

import pickle
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from coco_ros.offline.data.labels import Labeller, Labels
from coco_ros.offline.data.shards import Outcome, Shard, same_numbers
from coco_ros.offline.solvers import make_solver
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import ParameterError, ProblemError
from coco_ros.runtime.model import Catalogue, Model
from coco_ros.runtime.program import Floats, Program
from coco_ros.runtime.result import Status

SEARCH = "search"

_OUTCOMES = {Status.OPTIMAL: Outcome.OPTIMAL, Status.INFEASIBLE: Outcome.INFEASIBLE}
_kept = threading.local()


class DrawError(ProblemError):
    """The sampler failed on a worker, where its code has lost its file name."""

    index = 0


class Job(NamedTuple):
    """All that a worker needs, so that it reads no file."""

    program: Program
    catalogue: Catalogue | None  # to look answers up in, instead of solving
    sampler: Callable[[np.random.Generator], Any] | None
    seed: int
    solver: str
    time_limit: float  # seconds a case


def draw_case(job: Job, index: int) -> Floats:
    """Case `index`, which depends on the seed and on nothing else. Raises ProblemError."""
    if job.sampler is None:
        raise ProblemError(
            f"{job.program.name} has no sampler; define sample(rng), which returns the "
            "parameters by name"
        )
    rng = np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(index,)))
    with user_code(f"the sampler, in case {index}"):
        case = job.sampler(rng)
        if not isinstance(case, Mapping):
            raise ProblemError("it must return a dict of the parameters by name")
        # A key may also be the CVXPY parameter itself.
        return job.program.pack(
            {key if isinstance(key, str) else key.name(): value for key, value in case.items()}
        )


class Worker:
    """Keeps the engine and the sampler's caches from one shard to the next."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._engine = Engine(Model(job.program))
        self._solver = make_solver(job.solver, Model(job.program))
        self._labeller = Labeller(job.program)

    def draw(self, indices: range) -> Floats:
        parameters = np.array([self._draw(index) for index in indices])
        if not same_numbers(parameters[0], self._draw(indices[0])):
            raise ProblemError(
                "the sampler gave two different cases for one seed; draw from its rng argument "
                "alone, as in rng.uniform(...) rather than np.random.uniform(...)"
            )
        return parameters

    def _draw(self, index: int) -> Floats:
        try:
            theta = draw_case(self._job, index)
            self._engine.features(theta)  # checks the problem's requirements
        except ParameterError as error:
            raise ProblemError(f"the sampler, in case {index}: {error}") from None
        except ProblemError as error:
            failure = DrawError(str(error))
            failure.index = index
            raise failure from None
        return theta

    def solve(self, parameters: Floats) -> Shard:
        job = self._job
        if job.catalogue is not None:
            return _look_up(job.program, job.catalogue, parameters)
        results = [self._solver.solve(theta, job.time_limit) for theta in parameters]
        outcomes = np.array([_OUTCOMES.get(r.status, Outcome.TIMED_OUT) for r in results], np.uint8)
        solved = [result for result in results if result.status is Status.OPTIMAL]
        labels = self._labeller.label(
            parameters[outcomes == Outcome.OPTIMAL],
            np.array([result.x for result in solved]),
            np.array([result.cost for result in solved]),
        )
        return Shard(parameters, outcomes, labels, job.solver)


def _look_up(program: Program, catalogue: Catalogue, parameters: Floats) -> Shard:
    count = len(parameters)
    totals = np.column_stack([parameters, np.ones(count)]) @ catalogue.costs.T
    chosen = catalogue.assignments[totals.argmin(axis=1)].astype(np.uint8)
    labels = Labels(
        parameters,
        program.sign * totals.min(axis=1),
        chosen,
        1 << chosen.astype(np.int64),
        np.ones((count, 1), dtype=bool),
    )
    return Shard(parameters, np.full(count, Outcome.OPTIMAL, np.uint8), labels, "catalogue")


def make_shard(message: bytes, cases: range | Floats) -> Shard:
    """Label cases, given by index or by value. `message` is a Job that the caller just pickled."""
    if getattr(_kept, "message", None) != message:
        _kept.worker = Worker(pickle.loads(message))
        _kept.message = message
    worker: Worker = _kept.worker
    return worker.solve(worker.draw(cases) if isinstance(cases, range) else cases)
