"""The paper's online algorithm on the usual tools: PyTorch ranks, and CVXPY solves."""

import heapq
import itertools
import math
import time
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from coco_ros.bench.lessons import Lessons
from coco_ros.bench.trials import Attempt
from coco_ros.offline.learning.network import import_torch
from coco_ros.offline.solvers.formulation import Formulation, Instance
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.program import NONE, Floats, Ints, Kind
from coco_ros.runtime.result import Status


def best_first(regrets: Floats) -> Iterator[tuple[int, ...]]:
    """One column for each row, by rising total. Each row of `regrets` must rise."""
    rows, columns = regrets.shape
    queue = [(float(regrets[:, 0].sum()), (0,) * rows, 0)]
    while queue:
        total, ranks, first = heapq.heappop(queue)
        yield ranks
        for row in range(first, rows):  # raising earlier rows too would repeat combinations
            if (rank := ranks[row] + 1) < columns:
                step = regrets[row, rank] - regrets[row, rank - 1]
                heapq.heappush(queue, (total + step, (*ranks[:row], rank, *ranks[row + 1 :]), row))


class PaperPath:
    """The big-M model with its binaries fixed, compiled once by CVXPY and solved by Clarabel."""

    def __init__(self, engine: Engine, lessons: Lessons, candidates: int) -> None:
        program = engine.program
        row, variable, parameter, _ = program.terms
        kinds = program.kinds[row[parameter != NONE]]
        in_matrix = (variable[parameter != NONE] != NONE) & (kinds != Kind.COST)
        if (in_matrix | (kinds == Kind.WEIGHT)).any():
            raise UnavailableError("it is set up only for problems whose matrices are constant")
        self._engine, self._strategies, self._candidates = engine, lessons.strategies, candidates
        self._torch = torch = import_torch()
        torch.set_num_threads(1)
        self._layers = [tuple(map(torch.tensor, layer)) for layer in lessons.by_group]
        self._formulation = Formulation(program)
        self._free = np.setdiff1d(np.arange(self._formulation.size), self._formulation.binaries)
        self._state(self._formulation.example())

    def _state(self, instance: Instance) -> None:
        formulation, free = self._formulation, self._free
        self._floored = free[np.isfinite(instance.lower[free])]
        self._capped = free[np.isfinite(instance.upper[free])]
        binaries = formulation.binaries
        if instance.cost.hessian[binaries].nnz or any(
            np.isin(cone.variables, binaries).any() for cone in formulation.cones
        ):
            raise UnavailableError("it is set up only for booleans that enter linearly")
        y, places = cp.Variable(len(free)), np.full(formulation.size + 1, NONE)
        places[free] = np.arange(len(free))
        matrix = instance.matrix[:, free]
        # Rows over binaries alone hold for every strategy.
        used = np.diff(matrix.indptr) > 0
        self._equal, self._less = used & formulation.equalities, used & ~formulation.equalities
        sides = [matrix[self._equal] @ y, matrix[self._less] @ y]
        sides += [-y[places[self._floored]], y[places[self._capped]]]
        self._gradient = cp.Parameter(len(free))
        self._limits = [cp.Parameter(side.size) for side in sides]
        constraints = [
            side == limit if side is sides[0] else side <= limit
            for side, limit in zip(sides, self._limits, strict=True)
            if side.size
        ]
        for size in {len(cone.scales) for cone in formulation.cones}:
            alike = [cone for cone in formulation.cones if len(cone.scales) == size]
            variables, scales = (np.array(column).T for column in zip(*alike, strict=True))
            entries = cp.multiply(scales, cp.hstack([y, 1.0])[places[variables]])
            constraints.append(cp.SOC(entries[0], entries[1:]))
        cost, hessian = self._gradient @ y, instance.cost.hessian[free][:, free]
        if hessian.nnz:
            cost += cp.quad_form(y, hessian / 2, assume_PSD=True)
        self._problem: Any = cp.Problem(cp.Minimize(cost), constraints)

    def __call__(self, theta: Floats) -> Attempt:
        """Working out the big-M model's numbers is left out of the time."""
        instance, sign = self._formulation.at(theta), self._engine.program.sign
        started, tried = time.perf_counter(), 0
        for assignment in itertools.islice(self._rank(theta), self._candidates):
            cost, tried = self._solve(instance, assignment), tried + 1
            if cost < math.inf:
                return Attempt(Status.FEASIBLE, sign * cost, tried, time.perf_counter() - started)
        return Attempt(Status.UNSOLVED, sign * math.inf, tried, time.perf_counter() - started)

    def _rank(self, theta: Floats) -> Iterator[Ints]:
        groups = range(self._engine.program.group_count)
        features = np.array([self._engine.features(theta, group) for group in groups])
        with self._torch.inference_mode():
            scores = self._torch.from_numpy(features)
            for index, (weights, biases) in enumerate(self._layers):
                scores = biases.addmm(scores.relu() if index else scores, weights)
            top = scores.topk(min(self._candidates, len(self._strategies)))
        ranked = top.indices.numpy()
        for ranks in best_first(-top.values.numpy()):
            yield self._strategies[ranked[groups, ranks]].ravel()

    def _solve(self, instance: Instance, assignment: Ints) -> float:
        fixed = self._formulation.binary_values(assignment)
        limits = instance.limits - instance.matrix @ fixed
        values = (
            limits[self._equal],
            limits[self._less],
            -instance.lower[self._floored],
            instance.upper[self._capped],
        )
        for limit, value in zip(self._limits, values, strict=True):
            limit.value = value
        self._gradient.value = instance.cost.gradient[self._free]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate solution is announced on each solve
            try:
                self._problem.solve(solver=cp.CLARABEL)
            except cp.SolverError:
                return math.inf
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return math.inf
        return float(self._problem.value + instance.cost.gradient @ fixed + instance.cost.constant)
