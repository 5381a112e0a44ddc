"""What a worker does: draw cases, solve them exactly and label them."""

import math
import pickle
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from coco_ros.offline.data.labels import Labeller, Labels
from coco_ros.offline.data.shards import Outcome, Shard, is_labelled, same_numbers
from coco_ros.offline.solvers import Solution, make_solver
from coco_ros.offline.solvers.ranking import SEARCH as SEARCH
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import ParameterError, ProblemError
from coco_ros.runtime.model import Catalogue, Model
from coco_ros.runtime.program import Floats, Program
from coco_ros.runtime.result import Status

_OUTCOMES = {Status.OPTIMAL: Outcome.OPTIMAL, Status.INFEASIBLE: Outcome.INFEASIBLE}
# A shard that starts at the end of a budget still gets this long, so that every run adds cases.
_GRACE_SECONDS = 1.0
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
    keep_unproven: bool = False  # whether the best solution found is a label without its proof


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
        self.solver = make_solver(job.solver, Model(job.program))
        self._labeller = Labeller(job.program)

    def draw(self, indices: range) -> Floats:
        parameters = np.array([self.draw_one(index) for index in indices])
        if not same_numbers(parameters[0], self.draw_one(indices[0])):
            raise ProblemError(
                "the sampler gave two different cases for one seed; draw from its rng argument "
                "alone, as in rng.uniform(...) rather than np.random.uniform(...)"
            )
        return parameters

    def draw_one(self, index: int) -> Floats:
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

    def solve(self, parameters: Floats, seconds: float = math.inf) -> Shard:
        """A shard of the first cases, as many as are done in `seconds`."""
        job = self._job
        if job.catalogue is not None:
            return _look_up(job.program, job.catalogue, parameters)
        results = self._solutions(parameters, time.monotonic() + seconds)
        parameters = parameters[: len(results)]
        known = _OUTCOMES | ({Status.FEASIBLE: Outcome.UNPROVEN} if job.keep_unproven else {})
        outcomes = np.array([known.get(r.status, Outcome.TIMED_OUT) for r in results], np.uint8)
        labelled = np.flatnonzero(is_labelled(outcomes))
        labels = self._labeller.label(
            parameters[labelled],
            np.array([results[case].x for case in labelled]),
            np.array([results[case].cost for case in labelled]),
        )
        return Shard(parameters, outcomes, labels, job.solver)

    def _solutions(self, parameters: Floats, end: float) -> list[Solution]:
        results, limit = [], self._job.time_limit
        for theta in parameters:
            if (left := end - time.monotonic()) <= 0:
                break
            result = self.solver.solve(theta, min(limit, left))
            # A case that was denied its full time is left for the next run.
            stopped_early = left < limit and end - time.monotonic() < left / 2
            if stopped_early and result.status not in _OUTCOMES:
                break
            results.append(result)
        return results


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


def make_shard(message: bytes, cases: range | Floats, end: float = math.inf) -> Shard:
    """Label cases, given by index or by value. `message` is a Job that the caller just pickled.

    The shard lacks the cases that were not done by `end`, a reading of `time.time`.
    """
    if getattr(_kept, "message", None) != message:
        _kept.worker = Worker(pickle.loads(message))
        _kept.message = message
    worker: Worker = _kept.worker
    parameters = worker.draw(cases) if isinstance(cases, range) else cases
    return worker.solve(parameters, max(end - time.time(), _GRACE_SECONDS))
