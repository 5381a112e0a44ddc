"""HiGHS through highspy, for linear costs and constraints. Only the solve is timed."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import highspy
import numpy as np

from coco_ros.offline.solvers.base import FREE_ALTERNATIVE, RELATIVE_GAP, Answer, BigMSolver
from coco_ros.offline.solvers.formulation import Instance
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Kind

_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": RELATIVE_GAP}
_LACKED = {Kind.CONE: "second-order cones", Kind.SQUARE: "quadratic cost with integers"}
_Status = highspy.HighsModelStatus


class HighsSolver(BigMSolver):
    def __init__(self, model: Model) -> None:
        if lacked := [text for kind, text in _LACKED.items() if kind in model.program.kinds]:
            raise UnavailableError(
                f"HiGHS has no {' and no '.join(lacked)}, which {model.program.name} needs; "
                f"{FREE_ALTERNATIVE}"
            )
        super().__init__(model)
        # On a thread of its own, HiGHS leaves this one free for Ctrl-C. It also keeps the first
        # thread count that it is given on each thread, and CVXPY may have given another here.
        self._thread = ThreadPoolExecutor(1)

    def _build(self, instance: Instance) -> Any:
        formulation, lp = self.formulation, highspy.HighsLp()
        lp.num_row_, lp.num_col_ = instance.matrix.shape
        lp.col_cost_, lp.offset_ = instance.cost.gradient, instance.cost.constant
        lp.col_lower_, lp.col_upper_ = instance.lower, instance.upper
        lp.row_lower_ = np.where(formulation.equalities, instance.limits, -np.inf)
        lp.row_upper_ = instance.limits
        columns, matrix = instance.matrix.tocsc(), lp.a_matrix_
        matrix.start_, matrix.index_, matrix.value_ = columns.indptr, columns.indices, columns.data
        types = np.full(formulation.size, highspy.HighsVarType.kContinuous, dtype=object)
        types[formulation.binaries] = types[formulation.integers] = highspy.HighsVarType.kInteger
        lp.integrality_ = types.tolist()
        return lp

    def _run(self, highs: Any) -> None:
        stop = threading.Event()

        def poll(event: Any) -> None:
            if stop.is_set():
                event.data_in.user_interrupt = True

        highs.cbMipInterrupt.subscribe(poll)
        try:
            running = self._thread.submit(highs.run)
            # A signal that lands on another thread would not end an untimed wait.
            while not wait([running], 0.1).done:
                pass
            running.result()
        finally:
            stop.set()

    def _solve(self, instance: Instance, seconds: float) -> Answer:
        highs = highspy.Highs()  # a reused one may count earlier solves against the time limit
        for name, value in (_OPTIONS | {"time_limit": max(float(seconds), 0.0)}).items():
            highs.setOptionValue(name, value)
        if highs.passModel(self._build(instance)) == highspy.HighsStatus.kError:
            return Answer(False, None, 1, 0.0)  # a coefficient is beyond its range
        started = time.perf_counter()
        self._run(highs)
        spent = time.perf_counter() - started
        info = highs.getInfo()
        found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
        point = np.array(highs.getSolution().col_value) if found else None
        # "Unbounded or infeasible" proves neither.
        proven = highs.getModelStatus() == (_Status.kOptimal if found else _Status.kInfeasible)
        return Answer(proven, point, max(1, info.mip_node_count), spent)
