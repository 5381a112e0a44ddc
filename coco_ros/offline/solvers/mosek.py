"""Mosek through its Optimizer API. Its task is built for each case, and only the solve is timed."""

import math
import time
from typing import Any

import mosek
import numpy as np
import scipy.sparse as sp

from coco_ros.offline.solvers.base import FREE_ALTERNATIVE, RELATIVE_GAP, Answer, BigMSolver
from coco_ros.offline.solvers.formulation import Formulation, Instance
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import NONE, Floats

_LICENCE_ERRORS = range(1000, 1030)


class MosekSolver(BigMSolver):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        try:
            self._solve(self.formulation.example(), 0.0)  # the licence is checked on solving
        except mosek.Error as error:
            if int(error.errno) not in _LICENCE_ERRORS:
                raise
            raise UnavailableError(
                f"Mosek has no usable licence (error {int(error.errno)}); put one in "
                f"~/mosek/mosek.lic, or {FREE_ALTERNATIVE}"
            ) from None

    def _solve(self, instance: Instance, seconds: float) -> Answer:
        with mosek.Task() as task:
            fill_task(task, self.formulation, instance)
            task.putintparam(mosek.iparam.num_threads, 1)
            task.putdouparam(mosek.dparam.mio_tol_rel_gap, RELATIVE_GAP)
            if seconds < math.inf:
                task.putdouparam(mosek.dparam.optimizer_max_time, seconds)
                task.putdouparam(mosek.dparam.mio_max_time, seconds)
            started = time.perf_counter()
            task.optimize()
            spent = time.perf_counter() - started
            is_mixed = len(self.formulation.binaries) + len(self.formulation.integers) > 0
            which = mosek.soltype.itg if is_mixed else mosek.soltype.itr
            if not task.solutiondef(which):
                return Answer(False, None, 1, spent)
            status, point = task.getsolsta(which), None
            optimal = status in (mosek.solsta.integer_optimal, mosek.solsta.optimal)
            if optimal or status == mosek.solsta.prim_feas:
                point = np.array(task.getxx(which))[:-1]
            proven = optimal or task.getprosta(which) == mosek.prosta.prim_infeas
            relaxations = task.getintinf(mosek.iinfitem.mio_num_relax)
            return Answer(proven, point, max(1, relaxations), spent)


def fill_task(task: Any, formulation: Formulation, instance: Instance) -> None:
    """Fill an empty task. Its last variable bounds the quadratic part of the cost."""
    hessian, gradient, constant = instance.cost
    size, limits = formulation.size, instance.limits
    task.appendvars(size + 1)
    task.appendcons(len(limits))
    lower, upper = np.append(instance.lower, 0.0), np.append(instance.upper, np.inf)
    task.putvarboundslice(0, size + 1, *_bounds(lower, upper))
    floors = np.where(formulation.equalities, limits, -np.inf)
    task.putconboundslice(0, len(limits), *_bounds(floors, limits))
    task.putaijlist(*(part.tolist() for part in sp.find(instance.matrix)))
    for whole in [*formulation.binaries.tolist(), *formulation.integers.tolist()]:
        task.putvartype(whole, mosek.variabletype.type_int)
    task.putcslice(0, size + 1, np.append(gradient, 1.0))
    task.putcfix(constant)
    task.putobjsense(mosek.objsense.minimize)

    for variables, scales in formulation.cones:
        used = np.flatnonzero(variables != NONE)
        domain = task.appendquadraticconedomain(len(scales))
        offsets = np.where(variables == NONE, scales, 0.0)
        _add_cone(task, domain, (used, variables[used], scales[used]), offsets)
    if hessian.nnz:
        # A quadratic objective cannot be mixed with cones, so 2 * t * 1 >= |root @ y|^2.
        curvatures, axes = np.linalg.eigh(hessian.toarray())
        kept = curvatures > 1e-12 * curvatures.max()
        root = np.sqrt(curvatures[kept, None]) * axes.T[kept]
        entries = sp.bmat([[None, [[1.0], [0.0]]], [sp.coo_array(root), None]])
        domain = task.appendrquadraticconedomain(len(root) + 2)
        _add_cone(task, domain, sp.find(entries), np.eye(len(root) + 2)[1])


def _bounds(lower: Floats, upper: Floats) -> tuple[list[Any], Floats, Floats]:
    key = mosek.boundkey
    keys = (key.fr, key.lo, key.up, key.ra, key.fx)
    cases = np.isfinite(lower) + 2 * np.isfinite(upper) + (lower == upper)
    return [keys[case] for case in cases], lower, upper


def _add_cone(task: Any, domain: int, entries: tuple[Any, Any, Any], offsets: Floats) -> None:
    first, (rows, columns, values) = task.getnumafe(), entries
    task.appendafes(len(offsets))
    task.putafefentrylist((first + rows).tolist(), columns.tolist(), values.tolist())
    task.putafegslice(first, first + len(offsets), offsets)
    task.appendaccseq(domain, first, None)
