"""Drive the kernel on parameter vectors, and answer the nodes that it leaves. Not thread-safe."""

import math
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import ParameterError, ProblemError
from coco_ros.runtime.general.outside import OutsideSolvers
from coco_ros.runtime.kernel import machine
from coco_ros.runtime.kernel.building import build_machine
from coco_ros.runtime.kernel.entry import entry
from coco_ros.runtime.kernel.tableau.state import UNUSABLE
from coco_ros.runtime.model import Effort, Model
from coco_ros.runtime.presolve.prepared import prepare
from coco_ros.runtime.presolve.restatement import as_stated, restate
from coco_ros.runtime.program import Floats, Ints, Kind, as_numbers
from coco_ros.runtime.result import Outputs, Result

MODES = {"learned": machine.LEARNED, "fast": machine.FAST, "exact": machine.EXACT}

FeatureFunction = Callable[..., Any]


class Engine:
    """One model and the memory to solve it. `theta` holds the parameters of the next solve."""

    def __init__(self, model: Model, features: FeatureFunction | None = None) -> None:
        self.program = program = model.program
        if program.custom_features and (model.layers or model.scorer) and features is None:
            raise ParameterError(
                f"{program.name} was trained on features of your own; pass that function as "
                "features=, or its file as --problem"
            )
        self._features = features if program.custom_features else None
        self._derives = len(program.formulas.operations) > 0
        self._run = entry()
        try:
            with np.errstate(all="ignore"):  # what overflows here fails the checks of a solve
                # A catalogue speaks of the stated choices and variables.
                self._restatement = as_stated(program) if model.catalogue else restate(program)
                self._prepared = prepare(self._restatement.program)
                self._machine = build_machine(model, self._restatement, self._prepared)
                self._outside = OutsideSolvers(self._machine, self._prepared)
        except MemoryError:
            raise ProblemError(
                f"{program.name} does not fit in memory; shorten its horizon"
            ) from None
        self._report, self.guess = self._machine.report, self._machine.guess
        self.outputs = Outputs(program)
        self.theta = self._machine.layout.theta[: program.parameter_count]
        self.views = program.split(self.theta)
        self._run(self._machine, machine.PREPARE, 0.0)
        # So that the first solve does not have to compile the formulas' evaluator.
        program.extend(self.theta)
        if self._machine.convex.tableau.state != UNUSABLE and not self._machine.layout.varies:
            self._rehearse(model)

    def _rehearse(self, model: Model) -> None:
        """Any parameters that the problem takes are better than none."""
        for theta in [model.scorer.example] if model.scorer else (0.0, 1.0):
            self.theta[:] = theta
            with suppress(ParameterError):
                self._complete(self._features if model.scorer else None)
                if self._run(self._machine, machine.REHEARSE, math.inf) != machine.REFUSED:
                    return

    def use_effort(self, effort: Effort) -> None:
        """All of it but the number of candidates."""
        state = self._machine
        _, state.spread, state.patience, state.trust, state.gap = effort

    def run(self, request: int, started: float, deadline: float) -> Result:
        """Solve at `theta`. Both times are readings of `time.monotonic`."""
        if self._derives or self._features:
            self._complete(self._features)
        reply = self._run(self._machine, request, deadline)
        while reply:
            if reply == machine.REFUSED:
                raise self._refusal()
            if reply == machine.NEEDS_SOLVER:
                self._outside.answer(self.theta, deadline)
            reply = self._run(self._machine, machine.RESUME, deadline)
        return Result(self.outputs, self._report.copy(), monotonic() - started)

    def solve(self, theta: Floats, mode: str = "exact", seconds: float = math.inf) -> Result:
        started = monotonic()
        self.theta[:] = theta
        return self.run(MODES[mode], started, started + seconds)

    def solve_fixed(self, theta: Floats, assignment: Ints) -> Result:
        """Solve with one alternative for each choice. The status speaks of that problem alone.

        The booleans of a cluster may come back as a pattern that demands less.
        """
        started = monotonic()
        if np.any((assignment < 0) | (assignment >= np.diff(self.program.choice_starts))):
            raise ParameterError("an assignment must name one alternative of every choice")
        self.theta[:] = theta
        if self._restatement.clusters:
            (assignment,) = self._restatement.assignments(self.program, assignment[None])
        self._machine.layout.assigned[:] = assignment
        self._machine.layout.allowed[:] = 1 << assignment.astype(np.int64)
        return self.run(machine.FIXED, started, math.inf)

    def features(self, theta: Floats, group: int = 0) -> NDArray[np.float32]:
        """What the classifier sees when asked about a group."""
        self.theta[:] = theta
        self._complete(self._features)
        if self._run(self._machine, machine.FEATURES, float(group)):
            raise self._refusal()
        return self._machine.candidates.ranking.inputs[: self.program.feature_count].copy()

    def _complete(self, features: FeatureFunction | None) -> None:
        """Add what follows from `theta`: the derived values, and the user's own features."""
        program, state = self.program, self._machine
        if self._derives:
            step = program.formulas.fill(state.layout.theta, program.parameter_count)
            if step >= 0:
                program.pack(self.views)  # names a parameter that is no number
                raise ParameterError(program.descriptions[program.formulas.origins[step]])
        if features is not None:
            count = program.custom_features
            values = np.ravel(features(**program.split(program.pack(self.views))))
            place = state.candidates.ranking.own_features
            place[:] = as_numbers(values, "parameter 'features'", count)

    def _refusal(self) -> ParameterError:
        program = self.program
        values = program.row_values(program.pack(self.views), np.zeros(program.variable_count))
        rows = program.rows_of(Kind.REQUIRE)
        worst = rows[np.argmax(values[rows])]
        siblings = np.flatnonzero(program.origins == program.origins[worst])
        place = f" (entry {worst - siblings[0]})" if len(siblings) > 1 else ""
        return ParameterError(program.descriptions[program.origins[worst]] + place)
