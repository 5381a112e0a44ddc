"""SCIP through PySCIPOpt. Its model is built for each case, and only the solve is timed."""

import time
from typing import Any

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt import quicksum

from coco_ros.offline.solvers.base import RELATIVE_GAP, Answer, BigMSolver
from coco_ros.offline.solvers.formulation import Instance
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import NONE, Floats, Ints


class ScipSolver(BigMSolver):
    """`lean` drops cutting planes and slow heuristics, which seldom pay on problems this small."""

    def __init__(self, model: Model, lean: bool = True) -> None:
        super().__init__(model)
        self._lean = lean

    def _build(self, model: Any, instance: Instance) -> list[Any]:
        formulation, (hessian, gradient, constant) = self.formulation, instance.cost
        types = np.full(formulation.size, "C")
        types[formulation.binaries] = types[formulation.integers] = "I"
        columns = (types, instance.lower, instance.upper, gradient)
        y = [
            model.addVar(vtype=kind, lb=lower, ub=upper, obj=price)
            for kind, lower, upper, price in zip(*(part.tolist() for part in columns), strict=True)
        ]

        def terms(variables: Ints, scales: Floats) -> list[Any]:
            pairs = zip(variables.tolist(), scales.tolist(), strict=True)
            return [scale if index == NONE else scale * y[index] for index, scale in pairs]

        matrix = instance.matrix
        for row, limit in enumerate(instance.limits.tolist()):
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            value = quicksum(terms(matrix.indices[span], matrix.data[span]))
            model.addCons(value == limit if formulation.equalities[row] else value <= limit)
        for cone in formulation.cones:
            head, *tails = terms(*cone)
            model.addCons(quicksum(tail * tail for tail in tails) <= head * head)
        if hessian.nnz:  # SCIP takes only a linear objective
            entries = zip(*(part.tolist() for part in sp.find(hessian)), strict=True)
            curvature = quicksum(value / 2 * y[i] * y[j] for i, j, value in entries)
            model.addCons(curvature <= model.addVar(obj=1.0))
        model.addObjoffset(constant)
        return y

    def _solve(self, instance: Instance, seconds: float) -> Answer:
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({"limits/gap": RELATIVE_GAP, "limits/time": min(seconds, model.infinity())})
        if self._lean:
            model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
        y = self._build(model, instance)
        started = time.perf_counter()
        model.optimize()
        spent = time.perf_counter() - started
        if model.getStatus() == "userinterrupt":  # SCIP catches Ctrl-C itself
            raise KeyboardInterrupt
        point = np.array([model.getVal(entry) for entry in y]) if model.getNSols() else None
        proven = model.getStatus() in ("optimal", "gaplimit", "infeasible")
        return Answer(proven, point, max(1, model.getNTotalNodes()), spent)
