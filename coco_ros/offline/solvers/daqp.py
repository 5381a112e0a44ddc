"""DAQP's branch and bound, in one reused workspace. It has no cones or integers."""

import math
import time

import daqp
import numpy as np

from coco_ros.offline.solvers.base import FREE_ALTERNATIVE, RELATIVE_GAP, Answer, BigMSolver
from coco_ros.offline.solvers.formulation import Instance
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Model

_EQUALITY, _BINARY = 5, 16
_OPTIMAL, _INFEASIBLE = 1, -1
_INFINITY = 1e30
# DAQP needs curvature. On a binary z it gets this times z * (z - 1), which changes no solution.
_BINARY_CURVATURE = 1.0
# A variable that the cost leaves out gets this much.
_LEAST_CURVATURE = 1e-6


class DaqpSolver(BigMSolver):
    def __init__(self, model: Model, fixed_big_m: bool = False) -> None:
        super().__init__(model, fixed_big_m)
        if self.formulation.cones or len(self.formulation.integers):
            lacked = "second-order cones" if self.formulation.cones else "integer variables"
            raise UnavailableError(
                f"DAQP has no {lacked}, which {model.program.name} needs; {FREE_ALTERNATIVE}"
            )
        self._workspace = daqp.Model()
        self._held: dict[str, np.ndarray] = {}

    def _arrays(self, instance: Instance) -> dict[str, np.ndarray]:
        binaries, equalities = self.formulation.binaries, self.formulation.equalities
        hessian, gradient = instance.cost.hessian.toarray(order="C"), instance.cost.gradient.copy()
        hessian[binaries, binaries] += 2 * _BINARY_CURVATURE
        gradient[binaries] -= _BINARY_CURVATURE
        flat = np.flatnonzero(hessian.diagonal() == 0)
        hessian[flat, flat] = _LEAST_CURVATURE
        upper = np.append(instance.upper, instance.limits)
        lower = np.append(instance.lower, np.where(equalities, instance.limits, -np.inf))
        sense = np.zeros(len(upper), dtype=np.intc)
        sense[binaries] = _BINARY
        sense[lower == upper] = _EQUALITY
        return {
            "H": hessian,
            "f": gradient,
            "A": instance.matrix.toarray(),
            "bupper": upper.clip(max=_INFINITY),
            "blower": lower.clip(min=-_INFINITY),
            "sense": sense,
        }

    def _solve(self, instance: Instance, seconds: float) -> Answer:
        arrays, workspace = self._arrays(instance), self._workspace
        changed = {
            name: array
            for name, array in arrays.items()
            if name not in ("H", "A") or not np.array_equal(array, self._held.get(name, ()))
        }
        settings = {
            "time_limit": 0.0 if seconds == math.inf else max(seconds, 1e-9),
            "iter_limit": 2**31 - 1,
            "rel_subopt": RELATIVE_GAP,
        }
        workspace.settings = settings
        started = time.perf_counter()
        flag = workspace.update(**changed) if self._held else workspace.setup(**arrays)[0]
        self._held = arrays if flag >= 0 else {}
        point, nodes = None, 1
        if flag >= 0:
            point, _, flag, info = workspace.solve()
            nodes = max(1, info["nodes"])
        spent = time.perf_counter() - started
        return Answer(flag in (_OPTIMAL, _INFEASIBLE), point if flag > 0 else None, nodes, spent)
