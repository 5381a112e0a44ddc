"""Values that a problem derives from its parameters, such as 1 / mass, as a list of steps.

Rows are affine in the parameters and in these values, which follow them in one vector.
"""

import functools
import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from coco_ros.runtime.first_compile import compiles

# What rounding may leave of a semidefinite matrix with a unit diagonal.
_SEMIDEFINITE = 1e-8
_SPENT = 1e-14


class Operation(IntEnum):
    """The numbers are part of the model format."""

    PRODUCT = 0  # of any number of operands
    MAXIMUM = 1  # likewise
    QUOTIENT = 2
    POWER = 3
    EXP = 4
    LOG = 5
    SIN = 6
    COS = 7
    FLOOR = 8
    ROOT = 9  # R with R.T @ R = Q: one operand and one value for each entry, row by row


class Formulas(NamedTuple):
    """Step s has the operands starts[s]:starts[s + 1], and appends its value to the vector.

    Operand o is the sum of factors * vector[sources] over term_starts[o]:term_starts[o + 1],
    where the source -1 stands for the number 1.
    """

    operations: NDArray[np.int64] = np.zeros(0, np.int64)
    origins: NDArray[np.int64] = np.zeros(0, np.int64)  # in the program's descriptions
    starts: NDArray[np.int64] = np.zeros(1, np.int64)
    term_starts: NDArray[np.int64] = np.zeros(1, np.int64)
    sources: NDArray[np.int64] = np.zeros(0, np.int64)
    factors: NDArray[np.float64] = np.zeros(0)

    def sizes(self) -> NDArray[np.int64]:
        """How many values each step appends."""
        return np.where(self.operations == Operation.ROOT, np.diff(self.starts), 1)

    def fill(self, vector: NDArray[np.float64], first: int) -> int:
        """Compute vector[first:]. Return the first step that is undefined, or -1.

        An undefined value is left as 1, which serves whoever needs only the rows' shape.
        """
        if not len(self.operations):
            return -1
        return evaluator()(self.operations, *self[2:], vector, first)


@register_jitable(error_model="numpy")
def matrix_root(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """R with R.T @ R = the symmetric part of `matrix`; NaN if that is not semidefinite.

    Cholesky's method, pivoting on the share of each diagonal entry that is left, so that the
    variables' units do not decide which curvature counts as none.
    """
    size, rest = len(matrix), 0.5 * (matrix + matrix.T)
    root = np.zeros((size, size))
    for step in range(size):
        pivot, share = -1, _SPENT
        for i in range(size):
            if matrix[i, i] > 0.0 and rest[i, i] > share * matrix[i, i]:
                pivot, share = i, rest[i, i] / matrix[i, i]
        if pivot < 0:
            break
        for i in range(size):
            root[step, i] = rest[pivot, i] / math.sqrt(rest[pivot, pivot])
        for i in range(size):
            for j in range(size):
                rest[i, j] -= root[step, i] * root[step, j]
    largest = 0.0
    for i in range(size):
        largest = max(largest, matrix[i, i])
    for i in range(size):
        for j in range(size):
            allowed = _SEMIDEFINITE * math.sqrt(abs(matrix[i, i] * matrix[j, j]))
            if not abs(rest[i, j]) <= allowed + _SPENT * largest:
                root[i, j] = math.nan
    return root


@register_jitable(error_model="numpy")
def _scalar(operation: int, operands: NDArray[np.float64]) -> float:
    first, last = operands[0], operands[-1]
    if operation == Operation.PRODUCT or operation == Operation.MAXIMUM:
        for operand in operands[1:]:
            first = first * operand if operation == Operation.PRODUCT else max(first, operand)
        return float(first)
    if operation == Operation.QUOTIENT:
        return float(first / last)
    if operation == Operation.POWER:
        # CVXPY takes a power to be non-negative, and convexity may rest on that.
        return float(first**last) if first >= 0.0 or (last >= 0 and last % 2 == 0) else math.nan
    if operation == Operation.EXP:
        return math.exp(first)
    if operation == Operation.LOG:
        return math.log(first)
    if operation == Operation.FLOOR:
        return float(np.floor(first))
    return math.sin(first) if operation == Operation.SIN else math.cos(first)


def _evaluate(
    operations: Any,
    starts: Any,
    term_starts: Any,
    sources: Any,
    factors: Any,
    vector: Any,
    at: int,
) -> int:
    undefined, operands = -1, np.zeros(len(term_starts) - 1)
    for step in range(len(operations)):
        for o in range(starts[step], starts[step + 1]):
            for term in range(term_starts[o], term_starts[o + 1]):
                operands[o] += factors[term] * (vector[sources[term]] if sources[term] >= 0 else 1)
        own, count = operands[starts[step] : starts[step + 1]], 1
        if operations[step] == Operation.ROOT:
            count, size = len(own), round(math.sqrt(len(own)))
            root = matrix_root(own.reshape(size, size))
            for i in range(count):
                vector[at + i] = root[i // size, i % size]
        else:
            vector[at] = _scalar(operations[step], own)
        for i in range(at, at + count):
            if not abs(vector[i]) <= 1e100:
                vector[i], undefined = 1.0, step if undefined < 0 else undefined
        at += count
    return undefined


@functools.cache
@compiles("the formulas")
def evaluator() -> Callable[..., int]:
    """Compiled on first use, since most problems derive nothing."""
    integers, floats = numba.int64[::1], numba.float64[::1]
    signature = numba.int64(integers, integers, integers, integers, floats, floats, numba.int64)
    compiled: Callable[..., int] = numba.njit(signature, cache=True, error_model="numpy")(_evaluate)
    return compiled
