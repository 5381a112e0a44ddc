"""Every method on one model's cases, within a budget of time."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coco_ros.bench import baselines
from coco_ros.bench.cases import Cases, Sampler, draw_labels
from coco_ros.bench.lessons import Lessons, learn_baselines
from coco_ros.bench.paper_path import PaperPath
from coco_ros.bench.trials import Attempt, Method, Trial, run_trial, steady_trial
from coco_ros.offline.solvers import Solver, make_solver
from coco_ros.offline.solvers.base import BigMSolver
from coco_ros.runtime.engine import MODES, Engine, FeatureFunction
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats

PEERS = ("gurobi", "mosek", "daqp", "scip")
_TRAINED = {
    "mlopt": baselines.mlopt,
    "regressor": baselines.regressor,
    "nearest": baselines.nearest,
    "most-common": baselines.most_common,
}
_WITH_CATALOGUE = ("uncached", "no-catalogue", "most-common", "random")
METHODS = (*MODES, "search", "uncached", "no-catalogue", *PEERS, "paper", *_TRAINED, "random")

# The options to choose from by measurement.
_OPTIONS = {"gurobi": ("presolve", "fixed_big_m"), "daqp": ("fixed_big_m",), "scip": ("lean",)}
_WORDS = {
    "presolve": ("presolve off", "presolve on"),
    "fixed_big_m": ("per-case big-M", "fixed big-M"),
    "lean": ("default settings", "no cuts and fast heuristics"),
}


class Budget(NamedTuple):
    """A method starts no further case once its seconds are spent."""

    cases: int
    training_cases: int
    training_steps: int
    setup_cases: int
    setup_seconds: float
    seconds: float
    peer_seconds: float  # for our modes, Gurobi and DAQP
    lone_peer_seconds: float  # for a slower solver, where no other can run
    case_seconds: float


QUICK = Budget(
    200,
    2000,
    1000,
    15,
    setup_seconds=5,
    seconds=1.0,
    peer_seconds=4,
    lone_peer_seconds=2.5,
    case_seconds=15,
)
FULL = Budget(
    1000,
    20_000,
    8000,
    60,
    setup_seconds=15,
    seconds=6,
    peer_seconds=35,
    lone_peer_seconds=60,
    case_seconds=40,
)


@dataclass
class Comparison:
    """`run` fills `trials`, `setups` and `skipped`, each by the method's name."""

    model: Model
    cases: Cases
    budget: Budget
    cache: Path
    sampler: Sampler | None = None
    features: FeatureFunction | None = None
    trials: dict[str, Trial] = field(default_factory=dict)
    setups: dict[str, dict[str, float]] = field(default_factory=dict)  # median seconds of each
    skipped: dict[str, str] = field(default_factory=dict)

    def run(self, names: Sequence[str]) -> Iterator[str]:
        """Yields the name of each method as its turn begins."""
        for name in METHODS:
            if name not in names or (name in _WITH_CATALOGUE and self.model.catalogue is None):
                continue
            yield name
            try:
                method = self._method(name)
            except UnavailableError as error:
                self.skipped[name] = str(error)
                continue
            if name not in (*PEERS, "no-catalogue"):
                method(self.cases.parameters[-1])  # CVXPY, for one, compiles on its first solve
            sign = self.model.program.sign
            run = steady_trial if name in (*MODES, "search") else run_trial
            self.trials[name] = run(method, self.cases, sign, self._seconds(name))

    def _seconds(self, name: str) -> float:
        if name in (*MODES, "gurobi", "daqp"):
            return self.budget.peer_seconds
        alone = name in PEERS and not any(peer in self.trials for peer in PEERS)
        return self.budget.lone_peer_seconds if alone else self.budget.seconds

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self.model, self.features)

    @cached_property
    def _lessons(self) -> Lessons:
        if self.sampler is None:
            raise UnavailableError("it is trained on fresh draws; name the sampler with --problem")
        sizes = self.budget.training_cases, self.budget.training_steps
        return learn_baselines(self.model, self._engine, self.sampler, *sizes, self.cache)

    def _method(self, name: str) -> Method:
        model, program, limit = self.model, self.model.program, self.budget.case_seconds
        if name in MODES:
            return _of_policy(Policy(model, self.features), name, limit)
        if name == "search":
            return _of_policy(Policy(Model(program, catalogue=model.catalogue)), "exact", limit)
        if name == "no-catalogue":
            return _of_policy(Policy(Model(program)), "exact", self.budget.seconds)
        if name in PEERS:
            return _of_solver(self._best_setup(name), limit)
        if name == "paper":
            return PaperPath(self._engine, self._lessons, model.effort.candidates)
        if name in _TRAINED:
            return baselines.first_feasible(model, _TRAINED[name](model, self._lessons))
        guess = (
            baselines.at_random(program) if name == "random" else baselines.uncached(self._engine)
        )
        return baselines.first_feasible(model, guess)

    def _best_setup(self, name: str) -> Solver:
        """The options with the least median time on fresh draws; with no sampler, on the cases."""
        if name not in _OPTIONS:
            return make_solver(name, self.model)
        solvers = {}
        for values in itertools.product((True, False), repeat=len(_OPTIONS[name])):
            options = dict(zip(_OPTIONS[name], values, strict=True))
            label = ", ".join(_WORDS[option][value] for option, value in options.items())
            solvers[label] = make_solver(name, self.model, **options)
        draws = self.cases.parameters[: self.budget.setup_cases]
        if self.sampler is not None:
            draws = draw_labels(self.model, self.sampler, self.budget.setup_cases).parameters
        for solver in solvers.values():
            assert isinstance(solver, BigMSolver)
            for theta in draws:  # lets fixed big-M values grow before the clock runs
                solver.formulation.at(theta)
        # Case by case, so that a change in the machine's load falls on all set-ups alike.
        limit = min(self._seconds(name), self.budget.setup_seconds)
        times, end = [], time.monotonic() + limit
        for theta in draws:
            times.append([solver.solve(theta, limit).seconds for solver in solvers.values()])
            if time.monotonic() > end:
                break
        medians = self.setups[name] = dict(zip(solvers, np.median(times, axis=0), strict=True))
        return solvers[min(medians, key=medians.__getitem__)]


def _of_policy(policy: Policy, mode: str, deadline: float) -> Method:
    def method(theta: Floats) -> Attempt:
        parameters = policy.program.split(theta)
        started = time.perf_counter()
        result = policy.solve(mode=mode, deadline=deadline, **parameters)
        seconds = time.perf_counter() - started
        return Attempt(result.status, result.cost, result.convex_solves, seconds, result.bound)

    return method


def _of_solver(solver: Solver, limit: float) -> Method:
    def method(theta: Floats) -> Attempt:
        status, cost, _, convex_solves, seconds = solver.solve(theta, limit)
        return Attempt(status, cost, convex_solves, seconds)

    return method
