"""Gurobi through gurobipy: one model, in which each case changes only what differs."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gurobipy
import numpy as np
import scipy.sparse as sp
from gurobipy import GRB

from coco_ros.offline.solvers.base import FREE_ALTERNATIVE, RELATIVE_GAP, Answer, BigMSolver
from coco_ros.offline.solvers.formulation import Instance
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import NONE


class GurobiSolver(BigMSolver):
    def __init__(self, model: Model, fixed_big_m: bool = False, presolve: bool = True) -> None:
        super().__init__(model, fixed_big_m)
        settings = {"OutputFlag": 0, "Threads": 1, "MIPGap": RELATIVE_GAP}
        self._held = self.formulation.example()
        try:
            environment = gurobipy.Env(params=settings | {"Presolve": -1 if presolve else 0})
        except gurobipy.GurobiError as error:
            raise UnavailableError(
                f"Gurobi has no usable licence ({' '.join(str(error).split())}); install one, "
                f"or {FREE_ALTERNATIVE}"
            ) from None
        self._model: Any = gurobipy.Model(env=environment)
        self._build(self._held)
        self._solve(self._held, 0.0)  # the licence's size limit shows only on solving

    def _build(self, instance: Instance) -> None:
        formulation, model = self.formulation, self._model
        types = np.full(formulation.size, GRB.CONTINUOUS)
        types[formulation.binaries] = GRB.BINARY
        types[formulation.integers] = GRB.INTEGER
        y = model.addMVar(formulation.size, lb=instance.lower, ub=instance.upper, vtype=types)
        senses = np.where(formulation.equalities, GRB.EQUAL, GRB.LESS_EQUAL)
        self._rows = model.addMConstr(instance.matrix, y, senses, instance.limits).tolist()
        self._variables = y.tolist()
        for variables, scales in formulation.cones:
            head, *tails = (
                scale**2 * (1.0 if index == NONE else self._variables[index] ** 2)
                for index, scale in zip(variables.tolist(), scales.tolist(), strict=True)
            )
            model.addConstr(gurobipy.quicksum(tails) <= head)
        self._set_cost(instance)

    def _set_cost(self, instance: Instance) -> None:
        hessian, gradient, constant = instance.cost
        self._model.update()
        self._model.setMObjective(hessian / 2 if hessian.nnz else None, gradient, constant)

    def _changes(self, new: Instance) -> list[Callable[[], Any]]:
        """The calls that turn the held instance into this one."""
        old, model, variables = self._held, self._model, self._variables
        calls: list[Callable[[], Any]] = [partial(model.setAttr, "ObjCon", new.cost.constant)]
        if (new.cost.hessian != old.cost.hessian).nnz:
            calls.append(partial(self._set_cost, new))
        for name, items, before, after in (
            ("Obj", variables, old.cost.gradient, new.cost.gradient),
            ("LB", variables, old.lower, new.lower),
            ("UB", variables, old.upper, new.upper),
            ("RHS", self._rows, old.limits, new.limits),
        ):
            if len(changed := np.flatnonzero(before != after)):
                chosen = [items[index] for index in changed]
                calls.append(partial(model.setAttr, name, chosen, after[changed].tolist()))
        rows, columns, _ = sp.find(new.matrix != old.matrix)
        values = new.matrix[rows, columns].tolist() if len(rows) else []
        for row, column, value in zip(rows, columns, values, strict=True):
            calls.append(partial(model.chgCoeff, self._rows[row], variables[column], value))
        return calls

    def _optimise(self) -> None:
        try:
            self._model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            raise UnavailableError(
                f"Gurobi is past the size limit of its licence with {self.formulation.size:,} "
                f"variables and {len(self._held.limits):,} rows; install a full licence, "
                f"or {FREE_ALTERNATIVE}"
            ) from None
        if self._model.Status == GRB.INTERRUPTED:  # Gurobi catches Ctrl-C itself
            raise KeyboardInterrupt

    def _solve(self, instance: Instance, seconds: float) -> Answer:
        model, calls = self._model, self._changes(instance)
        self._held, model.Params.TimeLimit = instance, min(seconds, GRB.INFINITY)
        started = time.perf_counter()
        for call in calls:
            call()
        self._optimise()
        point = model.getAttr("X", self._variables) if model.SolCount else None
        spent = time.perf_counter() - started
        if model.Status == GRB.INF_OR_UNBD:  # presolve cannot tell which
            model.Params.DualReductions = 0
            self._optimise()
            model.Params.DualReductions = 1
        proven = model.Status in (GRB.OPTIMAL, GRB.INFEASIBLE)
        nodes = max(1, int(model.NodeCount)) if model.IsMIP else 1
        return Answer(proven, None if point is None else np.array(point), nodes, spent)
