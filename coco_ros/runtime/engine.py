"""Drive the kernel on parameter vectors, with Clarabel to fall back on. Not thread-safe."""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import ParameterError, ProblemError
from coco_ros.runtime.general.solve import solve_convex
from coco_ros.runtime.kernel import machine
from coco_ros.runtime.kernel.convex import active_set
from coco_ros.runtime.kernel.entry import entry
from coco_ros.runtime.model import Model
from coco_ros.runtime.presolve.prepared import prepare
from coco_ros.runtime.program import Floats, Ints, Kind, as_numbers
from coco_ros.runtime.result import Outputs, Result

MODES = {"learned": machine.LEARNED, "fast": machine.FAST, "exact": machine.EXACT}

FeatureFunction = Callable[..., Any]


class Engine:
    """One model and the memory to solve it. `theta` holds the parameters of the next solve."""

    def __init__(self, model: Model, features: FeatureFunction | None = None) -> None:
        self.program = program = model.program
        if program.custom_features and model.layers and features is None:
            raise ParameterError(
                f"{program.name} was trained on features of your own; pass that function as "
                "features=, or its file as --problem"
            )
        self._features = features if program.custom_features else None
        self._derives = len(program.formulas.operations) > 0
        self._run = entry()
        try:
            with np.errstate(all="ignore"):  # what overflows here fails the checks of a solve
                self._prepared = prepare(program)
                self._machine = machine.build_machine(model, self._prepared)
        except MemoryError:
            raise ProblemError(
                f"{program.name} does not fit in memory; shorten its horizon"
            ) from None
        self._report = self._machine.report
        self._outputs = Outputs(program)
        # A guess until Clarabel has been timed; it errs on the side of keeping a deadline.
        self._general_seconds = 4e-3 + 2e-6 * len(program.terms.row)
        self.theta = self._machine.layout.theta[: program.parameter_count]
        self.views = program.split(self.theta)
        self._run(self._machine, machine.PREPARE, 0.0)
        # So that the first solve does not have to compile the formulas' evaluator.
        program.extend(self.theta)

    def run(self, request: int, started: float, deadline: float) -> Result:
        """Solve at `theta`. Both times are readings of `time.monotonic`."""
        if self._derives:
            self._derive()
        if self._features is not None:
            self._compute_features(self._features)
        reply = self._run(self._machine, request, deadline)
        while reply:
            if reply == machine.REFUSED:
                raise self._refusal()
            if reply == machine.NEEDS_SOLVER:
                self._answer(deadline)
            reply = self._run(self._machine, machine.RESUME, deadline)
        return Result(self._outputs, self._report.copy(), monotonic() - started)

    def solve(self, theta: Floats, mode: str = "exact", seconds: float = math.inf) -> Result:
        started = monotonic()
        self.theta[:] = theta
        return self.run(MODES[mode], started, started + seconds)

    def solve_fixed(self, theta: Floats, assignment: Ints) -> Result:
        """Solve with one alternative for each choice. The status speaks of that problem alone."""
        started = monotonic()
        if np.any((assignment < 0) | (assignment >= np.diff(self.program.choice_starts))):
            raise ParameterError("an assignment must name one alternative of every choice")
        self.theta[:] = theta
        self._machine.layout.assigned[:] = assignment
        return self.run(machine.FIXED, started, math.inf)

    def features(self, theta: Floats, group: int = 0) -> NDArray[np.float32]:
        """What the classifier sees when asked about a group."""
        self.theta[:] = theta
        if self._derives:
            self._derive()
        if self._features is not None:
            self._compute_features(self._features)
        if self._run(self._machine, machine.FEATURES, float(group)):
            raise self._refusal()
        return self._machine.candidates.ranking.inputs[: self.program.feature_count].copy()

    def _derive(self) -> None:
        program = self.program
        step = program.formulas.fill(self._machine.layout.theta, program.parameter_count)
        if step >= 0:
            program.pack(self.views)  # names a parameter that is no number
            raise ParameterError(program.descriptions[program.formulas.origins[step]])

    def _compute_features(self, function: FeatureFunction) -> None:
        count = self.program.custom_features
        values = np.ravel(function(**self.program.split(self.program.pack(self.views))))
        place = self._machine.candidates.ranking.features.values
        place[:count] = as_numbers(values, "parameter 'features'", count)

    def _refusal(self) -> ParameterError:
        program = self.program
        values = program.row_values(program.pack(self.views), np.zeros(program.variable_count))
        rows = program.rows_of(Kind.REQUIRE)
        worst = rows[np.argmax(values[rows])]
        siblings = np.flatnonzero(program.origins == program.origins[worst])
        place = f" (entry {worst - siblings[0]})" if len(siblings) > 1 else ""
        return ParameterError(program.descriptions[program.origins[worst]] + place)

    def _answer(self, deadline: float) -> None:
        """Solve the kernel's current node with Clarabel, if there is time for that."""
        state, started = self._machine, monotonic()
        state.answered, state.answer, state.answer_bound = 1, active_set.TROUBLE, -math.inf
        spare = deadline - started - 1.5 * self._general_seconds
        if spare <= 0:
            state.answer = active_set.OUT_OF_TIME
            return
        layout, convex = state.layout, state.convex
        rows, switched = self._prepared.program.rows_at(self.theta), layout.switches.rows
        rows.offsets[switched] = layout.offsets.values[switched]
        forms, scales = layout.forms[layout.integer_rows], layout.scales[layout.integer_rows]
        limits = np.array([convex.lower[state.level, forms], convex.upper[state.level, forms]])
        limits = np.where(scales > 0, limits, limits[::-1]) * scales
        near = convex.origin[: layout.variable_count] if convex.moved else None
        seconds = spare + 0.5 * self._general_seconds
        x, state.answer_bound = solve_convex(
            self._prepared, rows, layout.assigned, seconds, near, limits
        )
        self._general_seconds += 0.25 * (monotonic() - started - self._general_seconds)
        if x is not None:
            state.trial[: len(x)], state.answer = x, active_set.SOLVED
        elif state.answer_bound == math.inf:
            state.answer = active_set.INFEASIBLE
