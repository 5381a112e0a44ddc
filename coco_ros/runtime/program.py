"""A parametric mixed-integer convex problem as plain arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.formulas import Formulas

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

NONE = -1
MAX_ALTERNATIVES = 62
MAX_MAGNITUDE = 1e12


class Kind(IntEnum):
    """What a row's value means. The numbers are part of the file formats."""

    LESS = 0  # at most zero
    EQUAL = 1  # zero
    CONE = 2  # at least the norm of the TAIL rows that follow it
    TAIL = 3
    COST = 4  # added to the cost
    SQUARE = 5  # squared, multiplied by its WEIGHT row and added to the cost
    WEIGHT = 6  # the n-th belongs to the n-th SQUARE row
    REQUIRE = 7  # at most zero, or the parameters are refused
    SHARED_FEATURE = 8
    GROUP_FEATURE = 9  # group after group
    OUTPUT = 10


class Terms(NamedTuple):
    """Each term adds value * x[variable] * theta[parameter] to its row. NONE stands for 1.

    The values that the program's formulas derive count as further parameters.
    """

    row: Ints
    variable: Ints
    parameter: Ints
    value: Floats


class Output(NamedTuple):
    """Consecutive OUTPUT rows that a result shows under one name."""

    first_row: int
    shape: tuple[int, ...]
    as_indices: bool


class Rows(NamedTuple):
    """Every row at given parameters: its value is matrix @ x + offsets."""

    matrix: sp.csr_array
    offsets: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise a convex cost over x, such that one alternative of every choice holds.

    The rows of an alternative are consecutive, and alternatives are in order. Choices are
    ordered by group, and all groups have the same shape. A boolean variable is a choice between
    the values 0 and 1; these come last. An integer with few values is a choice too, so that it
    can be learned. A maximised cost is stored negated.
    """

    name: str
    maximise: bool
    parameters: dict[str, tuple[int, ...]]
    variable_count: int
    terms: Terms
    kinds: Ints
    owners: Ints  # the alternative that each row belongs to, or NONE
    origins: Ints  # each row's entry in `descriptions`
    descriptions: tuple[str, ...]
    choice_starts: Ints  # choice c has the alternatives choice_starts[c]:choice_starts[c + 1]
    booleans: Ints
    outputs: dict[str, Output]
    group_count: int = 1
    neighbours: int = 0
    feature_clip: float | None = None
    custom_features: int = 0  # how many features a function of the user's supplies
    branch_in_order: bool = False
    metadata: dict[str, Any] = field(default_factory=dict)
    integers: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    formulas: Formulas = field(default_factory=Formulas)
    # The model format that it needs: 2 if the compiler of format 1 refused it or gave other rows.
    version: int = 1

    @property
    def choice_count(self) -> int:
        return len(self.choice_starts) - 1

    @property
    def group_size(self) -> int:
        """Choices in one group, which is the length of a strategy."""
        return self.choice_count // self.group_count

    @property
    def sign(self) -> float:
        """Turns the stored cost into the user's, and back."""
        return -1.0 if self.maximise else 1.0

    @cached_property
    def parameter_count(self) -> int:
        return sum(math.prod(shape) for shape in self.parameters.values())

    @cached_property
    def extended_count(self) -> int:
        """The parameters and the values derived from them."""
        return self.parameter_count + int(self.formulas.sizes().sum())

    @cached_property
    def feature_count(self) -> int:
        """Inputs of the classifier."""
        of_group = len(self.rows_of(Kind.GROUP_FEATURE)) // self.group_count
        shared = len(self.rows_of(Kind.SHARED_FEATURE))
        return self.custom_features or shared + of_group * (1 + self.neighbours)

    @cached_property
    def cone_heads(self) -> Ints:
        """For each TAIL row its CONE row, and for any other row itself."""
        rows = np.arange(len(self.kinds))
        return np.maximum.accumulate(np.where(self.kinds == Kind.TAIL, 0, rows))

    def rows_of(self, *kinds: Kind) -> Ints:
        return np.flatnonzero(np.logical_or.reduce([self.kinds == kind for kind in kinds]))

    def split(self, theta: Floats) -> dict[str, Floats]:
        """Views of a parameter vector, by name."""
        views, start = {}, 0
        for name, shape in self.parameters.items():
            views[name] = theta[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return views

    def pack(self, values: Mapping[str, Any]) -> Floats:
        """The parameter vector. Raises ParameterError for a wrong name, shape or number."""
        unknown = [name for name in values if name not in self.parameters]
        missing = [name for name in self.parameters if name not in values]
        if unknown or missing:
            faults = [f"unknown parameter {name!r}" for name in unknown[:5]]
            faults += [f"missing parameter {name!r}" for name in missing]
            takes = ", ".join(self.parameters)
            raise ParameterError(f"{'; '.join(faults)}; {self.name} takes {takes}")
        theta = np.empty(self.parameter_count)
        for name, view in self.split(theta).items():
            view[...] = as_numbers(values[name], f"parameter {name!r}", *view.shape)
        return theta

    def extend(self, theta: Floats) -> Floats:
        """What the terms' parameter indices pick from: theta, the derived values, and 1."""
        extended = np.ones(self.extended_count + 1)
        extended[: self.parameter_count] = theta
        self.formulas.fill(extended, self.parameter_count)
        return extended

    def rows_at(self, theta: Floats) -> Rows:
        return self._rows(self.terms.value * self.extend(theta)[self.terms.parameter])

    def static_rows(self) -> Rows:
        """The rows that hold no parameter. The others have the offset NaN."""
        varies = self.terms.parameter != NONE
        rows = self._rows(np.where(varies, 0.0, self.terms.value))
        rows.offsets[self.terms.row[varies]] = np.nan
        return rows

    def _rows(self, value: Floats) -> Rows:
        row, variable = self.terms[:2]
        linear = variable != NONE
        shape = (len(self.kinds), self.variable_count)
        matrix = sp.csr_array((value[linear], (row[linear], variable[linear])), shape=shape)
        offsets = np.bincount(row[~linear], value[~linear], len(self.kinds))
        return Rows(matrix, offsets.astype(np.float64))

    def row_values(self, theta: Floats, x: Floats) -> Floats:
        row, variable, parameter, value = self.terms
        products = value * self.extend(theta)[parameter] * np.append(x, 1.0)[variable]
        return np.bincount(row, products, len(self.kinds)).astype(np.float64)

    def imposed_rows(self, assignment: Ints) -> NDArray[np.bool_]:
        """The constraints that hold under one alternative a choice; NONE leaves a choice out."""
        imposed = np.zeros(self.choice_starts[-1] + 1, dtype=bool)
        imposed[(self.choice_starts[:-1] + assignment)[assignment != NONE]] = True
        imposed[NONE] = True
        return np.asarray(imposed[self.owners] & (self.kinds <= Kind.TAIL))

    def relaxed(self) -> Program:
        """The convex problem that is left without the choices."""
        always = self.owners == NONE
        row, *rest = (column[always[self.terms.row]] for column in self.terms)
        return replace(
            self,
            terms=Terms._make([row, *rest]),
            kinds=np.where(always, self.kinds, Kind.OUTPUT),
            owners=np.full_like(self.owners, NONE),
            choice_starts=self.choice_starts[:1],
            booleans=self.booleans[:0],
            integers=self.integers[:0],
        )


def as_numbers(value: Any, name: str, *shape: int, limit: float = MAX_MAGNITUDE) -> Floats:
    """A fresh array of finite floats, with -1 for any number of rows. Raises ParameterError."""
    try:
        given = np.asarray(value)
        array = given.astype(np.float64, order="C") if given.dtype.kind in "fiubO" else None
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is not None and shape[:1] == (-1,):
        array = array.reshape(0, *shape[1:]) if array.shape == (0,) else array
        shape = (len(array), *shape[1:]) if array.shape[1:] == shape[1:] else shape
    if array is None or array.shape != shape:
        wanted = f"rows of {shape[1]} numbers" if -1 in shape else f"numbers of shape {shape}"
        found = "must be real" if array is None else f"has shape {array.shape}; give"
        raise ParameterError(f"{name} {found} {wanted}")
    if not (np.abs(array) <= limit).all():
        raise ParameterError(
            f"{name} holds NaN, infinity or a number beyond {limit:g}; give finite numbers"
        )
    return array
