"""Read small, plain expressions directly, since CVXPY builds sparse matrices at every node.

The arithmetic is CVXPY's, in its order, so that the same terms cancel and a program does not depend
on who read it. Whatever cannot be read so is declined, and left to CVXPY.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression

from coco_ros.modeling.rewriting.survey import MOVES, Survey

# One entry's coefficients, by key. The constant has the key 0, and a product the sum of its
# factors' keys. Nodes share entries, so they must not change.
Entry = dict[int, float]

# Past this many entries or multiplications in one node, sparse matrices are quicker.
_MOST_WORK = 50_000


class _DeclinedError(Exception):
    pass


def _require(condition: Any) -> None:
    if not condition:
        raise _DeclinedError


class DirectReader:
    """Reads each node once. `keys` has the keys of each leaf's entries, by the leaf's id."""

    def __init__(self, keys: Mapping[int, range], survey: Survey) -> None:
        self._keys, self._survey = keys, survey
        self._read: dict[int, list[Entry]] = {}  # the survey keeps the nodes alive

    def read(self, expression: cp.Expression) -> list[Entry] | None:
        """The entries, column by column, or None if declined."""
        try:
            return self._entries(expression) if self._survey.is_plain(expression) else None
        except _DeclinedError:
            return None

    def _entries(self, node: Any) -> list[Entry]:
        entries = self._read.get(id(node))
        if entries is None:
            size = math.prod(node.shape)
            _require(0 < size <= _MOST_WORK and len(node.shape) <= 2)
            entries = self._evaluate(node, size)
            _require(len(entries) == size)
            self._read[id(node)] = entries
        return entries

    def _evaluate(self, node: Any, size: int) -> list[Entry]:
        facts, kind = self._survey.facts(node), type(node)
        if not (facts.variables or facts.parameters):
            return _constants(node.value)
        if not node.args:
            return [{key: 1.0} for key in self._keys[node.id]]
        parts = [self._entries(argument) for argument in node.args]
        if kind in MOVES:
            return _moved(node, parts)
        if kind is NegExpression:
            return [{key: -value for key, value in entry.items()} for entry in parts[0]]
        if kind is Sum:
            return _summed(node, parts[0])
        if kind is MulExpression:
            return _matrix_product(node, *parts)
        _require(all(len(part) == size for part in parts))
        if kind is AddExpression:
            return [_total(entries) for entries in zip(*parts, strict=True)]
        if kind is DivExpression:
            _require(all(parts[1]))
            parts[1] = [{0: 1 / entry[0]} for entry in parts[1]]
        _require(sum(len(a) * len(b) for a, b in zip(*parts, strict=True)) <= _MOST_WORK)
        return [_add_product({}, a, b) for a, b in zip(*parts, strict=True)]


def _constants(value: Any) -> list[Entry]:
    array = np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)
    numbers = array.ravel("F").tolist()
    # CVXPY's product of zero and infinity depends on how it stores them.
    _require(all(map(math.isfinite, numbers)))
    return [{0: number} if number else {} for number in numbers]


@functools.lru_cache(maxsize=64)
def _places(shape: tuple[int, ...]) -> Any:
    return np.arange(math.prod(shape)).reshape(shape, order="F")


def _moved(node: Any, parts: list[list[Entry]]) -> list[Entry]:
    """The atom's own evaluation, on the entries' numbers, says where each goes."""
    # A lone argument is not copied, so that a step of a long trajectory costs only that step.
    entries = parts[0] if len(parts) == 1 else [*parts[0]]
    places = [_places(node.args[0].shape)]
    for argument, part in zip(node.args[1:], parts[1:], strict=True):
        places.append(_places(argument.shape) + len(entries))
        entries += part
    return [entries[int(place)] for place in np.ravel(node.numeric(places), "F").tolist()]


def _total(entries: Iterable[Entry]) -> Entry:
    total: Entry = {}
    for entry in entries:
        for key, value in entry.items():
            total[key] = total.get(key, 0.0) + value
    return total


def _in_any_order(entries: list[Entry]) -> bool:
    """Whether their total is the same in every order: the terms meet in pairs, or add exactly."""
    counts = Counter(key for entry in entries for key in entry)
    return all(
        counts[key] <= 2 or (abs(value) < 2**26 and (value * 2**10).is_integer())
        for entry in entries
        for key, value in entry.items()
    )


def _summed(node: Any, entries: list[Entry]) -> list[Entry]:
    places = _places(node.args[0].shape)
    _require(node.axis is None or node.axis in range(places.ndim))
    lines = places.reshape(1, -1) if node.axis is None else np.moveaxis(places, node.axis, -1)
    groups = [[entries[place] for place in line] for line in np.atleast_2d(lines).tolist()]
    # CVXPY's order depends on how it stores them.
    _require(all(map(_in_any_order, groups)))
    return [_total(group) for group in groups]


def _add_product(total: Entry, first: Entry, second: Entry) -> Entry:
    for key, value in first.items():
        for other, factor in second.items():
            total[key + other] = total.get(key + other, 0.0) + value * factor
    return total


def _matrix_product(node: Any, left: list[Entry], right: list[Entry]) -> list[Entry]:
    shapes = [argument.shape for argument in node.args]
    _require(all(shapes) and shapes[0][-1] == shapes[1][0])
    inner = shapes[1][0]
    height = len(left) // inner
    product: list[Entry] = [{} for _ in range(math.prod(node.shape))]
    pairs = [(left[k * height : (k + 1) * height], right[k::inner]) for k in range(inner)]
    _require(sum(sum(map(len, a)) * sum(map(len, b)) for a, b in pairs) <= _MOST_WORK)
    for column, row in pairs:
        filled = [(i, entry) for i, entry in enumerate(column) if entry]
        for j, second in enumerate(row):
            for i, first in filled if second else ():
                _add_product(product[i + j * height], first, second)
    return product
