"""What a solve returns."""

import math
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from coco_ros.runtime.errors import CocoError, ParameterError
from coco_ros.runtime.kernel import machine
from coco_ros.runtime.program import Floats, Program


class Status(str, Enum):
    """Equal to its string. `optimal` and `infeasible` are proven."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNSOLVED = "unsolved"

    __str__ = str.__str__


class OutputError(CocoError, KeyError):
    """A result has no such output, or no solution at all."""

    __str__ = CocoError.__str__


class _Reader(NamedTuple):
    """An output is matrix @ x + offsets, and most often just x[picks]."""

    matrix: sp.csr_array
    offsets: Floats
    picks: NDArray[Any] | None
    as_indices: bool


class Outputs:
    """Turns solutions of one program into its named outputs."""

    def __init__(self, program: Program) -> None:
        self.sign = program.sign
        self.variable_count = program.variable_count
        self.readers: dict[str, _Reader] = {}
        rows = program.rows_at(np.zeros(program.parameter_count))
        for name, (first, shape, as_indices) in program.outputs.items():
            span = slice(first, first + math.prod(shape))
            matrix, offsets = rows.matrix[span], rows.offsets[span].reshape(shape)
            plain = (np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all()
            picks = matrix.indices.reshape(shape) if plain and not offsets.any() else None
            self.readers[name] = _Reader(matrix, offsets, picks, as_indices)

    def read(self, name: str, x: Floats) -> NDArray[Any]:
        matrix, offsets, picks, as_indices = self.readers[name]
        value = (matrix @ x).reshape(offsets.shape) + offsets if picks is None else x.take(picks)
        return np.flatnonzero(value > 0.5) if as_indices else np.asarray(value)


_STATUSES = tuple(Status)
_SOURCES = (None, "learned", "relaxation", "search", "catalogue", "guess")


class Result:
    """The outcome of one solve. It owns its data, so later solves leave it alone."""

    __slots__ = ("_outputs", "_report", "seconds")

    def __init__(self, outputs: Outputs, report: Floats, seconds: float) -> None:
        self._outputs = outputs
        self._report = report
        self.seconds = seconds

    @property
    def status(self) -> Status:
        return _STATUSES[int(self._report[machine.STATUS])]

    @property
    def solved(self) -> bool:
        """Whether there is a solution: the status is `optimal` or `feasible`."""
        return self._report.item(machine.STATUS) <= machine.FEASIBLE

    @property
    def cost(self) -> float:
        """The solution's cost. With no solution, infinity; minus infinity when maximising."""
        return self._outputs.sign * self._report.item(machine.COST)

    @property
    def bound(self) -> float:
        """No solution is better than this. It is infinite when nothing is known."""
        return self._outputs.sign * self._report.item(machine.BOUND)

    @property
    def source(self) -> str | None:
        """What found the solution: "learned", "relaxation", "search", "catalogue" or "guess"."""
        return _SOURCES[int(self._report[machine.SOURCE])]

    @property
    def convex_solves(self) -> int:
        return int(self._report[machine.CONVEX_SOLVES])

    @property
    def steps(self) -> int:
        """Kernel iterations: a measure of work that does not depend on the machine's load."""
        return int(self._report[machine.STEPS])

    @property
    def x(self) -> Floats:
        """All of the program's variables. Raises a CocoError if there is no solution."""
        if not self.solved:
            raise OutputError(f"the result is {self.status}; check result.solved before reading it")
        return self._report[machine.X : machine.X + self._outputs.variable_count]

    def shifted(self, steps: int = 1, axis: int = 0) -> dict[str, NDArray[Any]]:
        """The outputs as a guess for `steps` later: moved up along `axis`, with the end repeated.

        A vector moves along its only axis. With no solution, the guess is empty.
        """
        for name, number in (("steps", steps), ("axis", axis)):
            if not isinstance(number, (int, np.integer)) or number < 0:
                raise ParameterError(f"{name} must be a whole number from 0, not {number!r}")
        guess = {}
        for name in self.keys():
            guess[name] = value = self[name]
            if value.ndim and not self._outputs.readers[name].as_indices:
                along = min(axis, value.ndim - 1)
                later = np.arange(value.shape[along]) + min(steps, value.size)
                guess[name] = value.take(later, along, mode="clip")
        return guess

    def keys(self) -> list[str]:
        """The names of the outputs; none if there is no solution."""
        return list(self._outputs.readers) if self.solved else []

    def __contains__(self, name: str) -> bool:
        return self.solved and name in self._outputs.readers

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._outputs.readers:
            raise OutputError(f"no output {name!r}; choose from {', '.join(self._outputs.readers)}")
        return self._outputs.read(name, self.x)

    def __repr__(self) -> str:
        return (
            f"Result(status='{self.status}', cost={self.cost:.6g}, bound={self.bound:.6g}, "
            f"source={self.source!r}, convex_solves={self.convex_solves}, "
            f"seconds={self.seconds:.3g})"
        )
