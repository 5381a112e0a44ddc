"""Gurobi on a replan, which as a whole has five times the binaries that its free licence allows.

Choices are added only as solutions break them, and only the last model is timed. So Gurobi is told
which few choices matter, and its times are less than the whole problem would take.
"""

import time
from typing import Any

import gurobipy
import numpy as np
from numpy.typing import NDArray

from coco_ros.modeling.big_m import row_ranges
from coco_ros.offline.solvers.formulation import Formulation, Instance
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.presolve.prepared import prepare
from coco_ros.runtime.program import NONE, Floats, Program

_TOLERANCE = 1e-5


class ReplanPeer:
    """Stops within `gap` of the optimum, on one thread. Raises UnavailableError."""

    def __init__(self, program: Program, gap: float) -> None:
        self._program = prepare(program).tightened
        self._formulation = Formulation(self._program)
        self._choices = np.repeat(np.arange(program.choice_count), np.diff(program.choice_starts))
        try:
            self._environment = gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": gap})
        except gurobipy.GurobiError as error:
            raise UnavailableError(" ".join(str(error).split())) from None

    def solve(self, theta: Floats) -> tuple[float, float] | None:
        """The cost and the seconds, or None if it is infeasible or too large for the licence."""
        program, instance = self._program, self._formulation.at(theta)
        possible = self._worst(row_ranges(program, program.rows_at(theta))[0]) <= _TOLERANCE
        included = np.zeros(program.choice_count, np.bool_)
        while answer := self._solve(instance, included, possible & included[self._choices]):
            x, cost, seconds = answer
            values = self._worst(program.row_values(theta, x[: program.variable_count]))
            lacks = np.minimum.reduceat(values, program.choice_starts[:-1]) * ~included
            if lacks.max() <= _TOLERANCE:
                return cost, seconds
            included |= lacks >= lacks.max() / 2
        return None

    def _worst(self, values: Floats) -> Floats:
        """The largest value among each alternative's rows."""
        owners, worst = self._program.owners, np.full(len(self._choices), -np.inf)
        np.maximum.at(worst, owners[owners != NONE], values[owners != NONE])
        return worst

    def _solve(
        self, instance: Instance, choices: NDArray[np.bool_], alternatives: NDArray[np.bool_]
    ) -> tuple[Floats, float, float] | None:
        reals = self._program.variable_count
        columns = np.append(np.ones(reals, np.bool_), alternatives)
        rows = abs(instance.matrix) @ ~columns == 0
        rows[-len(choices) :] = choices  # Each of these asks for one alternative.
        hessian, gradient, constant = instance.cost
        model: Any = gurobipy.Model(env=self._environment)
        with model:
            kinds = np.where(np.flatnonzero(columns) < reals, "C", "B")
            bounds = {"lb": instance.lower[columns], "ub": instance.upper[columns]}
            y = model.addMVar(len(kinds), vtype=kinds, **bounds)
            senses = np.where(self._formulation.equalities[rows], "=", "<")
            model.addMConstr(instance.matrix[rows][:, columns], y, senses, instance.limits[rows])
            model.setMObjective(
                hessian.tocsr()[columns][:, columns] / 2, gradient[columns], constant
            )
            model.update()
            started = time.perf_counter()
            try:
                model.optimize()
            except gurobipy.GurobiError as error:
                if error.errno != gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise
                return None
            seconds = time.perf_counter() - started
            if model.Status == gurobipy.GRB.INTERRUPTED:  # Gurobi catches Ctrl-C itself
                raise KeyboardInterrupt
            return (y.X, model.ObjVal, seconds) if model.SolCount else None
