"""Answer the nodes that the kernel's dense methods leave: sparsely, or else by Clarabel."""

import math
from time import monotonic

import numpy as np

from coco_ros.runtime.general.solve import solve_convex
from coco_ros.runtime.kernel.convex import active_set
from coco_ros.runtime.kernel.entry import sparse_entry
from coco_ros.runtime.kernel.machine import Machine
from coco_ros.runtime.kernel.sparse.pattern import find_pattern
from coco_ros.runtime.kernel.sparse.problem import build_sparse
from coco_ros.runtime.presolve.prepared import Prepared
from coco_ros.runtime.program import Floats

# Past this many directions, a fixed strategy with squares in its cost is solved sooner sparsely.
SPARSE_DIRECTIONS = 110
# What `fast` may spend: multiplications of the sparse method, or else calls of Clarabel.
_MOST_PRODUCTS, _MOST_CALLS = 200_000_000, 300
_BRIEF_ITERATIONS = 30  # after a good guess


class OutsideSolvers:
    def __init__(self, machine: Machine, prepared: Prepared) -> None:
        self._machine, self._prepared = machine, prepared
        layout, directions = machine.layout, machine.convex.store.direction_count
        is_large = not directions or (
            directions - len(layout.hinges.variables) > SPARSE_DIRECTIONS
            and len(layout.squares) > 0
        )
        pattern = find_pattern(layout) if is_large and layout.variable_count else None
        self._sparse = None if pattern is None else build_sparse(layout, pattern)
        if self._sparse is not None:
            self._run_sparse = sparse_entry()
            products = len(self._sparse.system.by_entry.lefts) + len(layout.form_variables)
            if not directions:
                machine.most_steps = max(_MOST_PRODUCTS // (products + 1000), 1000)
                machine.brief_steps = _BRIEF_ITERATIONS
            machine.prefers_sparse = products < directions * layout.bounded_count
        # A guess until Clarabel has been timed; it errs on the side of keeping a deadline.
        self._seconds = 4e-3 + 2e-6 * len(prepared.program.terms.row)

    def answer(self, theta: Floats, deadline: float) -> None:
        if self._sparse is None or not self._run_sparse(self._sparse, self._machine):
            self._ask_clarabel(theta, deadline)

    def _ask_clarabel(self, theta: Floats, deadline: float) -> None:
        state, started = self._machine, monotonic()
        state.answered, state.answer, state.answer_bound = 1, active_set.TROUBLE, -math.inf
        spare = deadline - started - 1.5 * self._seconds
        if spare <= 0:
            state.answer = active_set.OUT_OF_TIME
            return
        layout, convex = state.layout, state.convex
        state.steps_left -= 1 + state.most_steps // _MOST_CALLS
        rows, switched = self._prepared.program.rows_at(theta), layout.switches.rows
        rows.offsets[switched] = layout.offsets.values[switched]
        forms, scales = layout.forms[layout.integer_rows], layout.scales[layout.integer_rows]
        limits = np.array([convex.lower[state.level, forms], convex.upper[state.level, forms]])
        limits = np.where(scales > 0, limits, limits[::-1]) * scales
        near = convex.origin[: layout.variable_count] if convex.moved else None
        seconds = spare + 0.5 * self._seconds
        x, state.answer_bound = solve_convex(
            self._prepared, rows, layout.assigned, seconds, near, limits
        )
        self._seconds += 0.25 * (monotonic() - started - self._seconds)
        if x is not None:
            state.trial[: len(x)], state.answer = x, active_set.SOLVED
        elif state.answer_bound == math.inf:
            state.answer = active_set.INFEASIBLE
