"""A program as the big-M model that one would write by hand for a mixed-integer solver.

Its variables are the program's, then one binary for each alternative. A boolean variable is its
own binary. Only a cone entry that is more than a multiple of one variable gets a helper.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from coco_ros.modeling.big_m import row_ranges
from coco_ros.runtime.general.conic import Cost, cost_terms
from coco_ros.runtime.presolve.bounds import cone_excess
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Rows

# Propagated bounds are exact only to rounding, so a big-M value below this is taken as this.
_LEAST_BIG_M = 1e-6


class Cone(NamedTuple):
    """With v = scales * y[variables], v[0] is at least the norm of v[1:].

    The first variable is NONE where v[0] is the constant scales[0]; else it is non-negative.
    """

    variables: Ints
    scales: Floats


class Instance(NamedTuple):
    """Minimise `cost` with lower <= y <= upper, and matrix @ y at most, or equal to, `limits`."""

    cost: Cost
    lower: Floats
    upper: Floats
    matrix: sp.csr_array
    limits: Floats


class Formulation:
    """The parts that stay from case to case; `at` gives the rest.

    fixed_big_m: keep each big-M value at the largest that any case has needed, so that the matrix
        soon stops changing. Otherwise each case gets its tightest values.
    """

    def __init__(self, program: Program, fixed_big_m: bool = False) -> None:
        self.program, self._fixed_big_m = program, fixed_big_m
        kinds, owners, count = program.kinds, program.owners, program.variable_count
        self._starts = program.choice_starts[: program.choice_count - len(program.booleans) + 1]
        always, optional = owners == NONE, (owners != NONE) & (owners < self._starts[-1])
        variable, scale = _lone_terms(program)

        linear = kinds <= Kind.EQUAL
        self._bounds = np.flatnonzero(always & linear & (variable != NONE))
        self._bounded, self._bound_scales = variable[self._bounds], scale[self._bounds]
        general = np.flatnonzero(always & linear & (variable == NONE))
        conic = np.flatnonzero((always | optional) & np.isin(kinds, (Kind.CONE, Kind.TAIL)))
        helped = conic[~_is_plain(program, variable, scale)[conic] | optional[conic]]
        caps = np.flatnonzero(optional & linear)
        floors = np.flatnonzero(optional & (kinds == Kind.EQUAL))

        first_helper = count + self._starts[-1]
        self.size = int(first_helper + len(helped))
        self.binaries = np.append(program.booleans, np.arange(count, first_helper))
        self.integers = program.integers
        variable[helped], scale[helped] = np.arange(first_helper, self.size), 1.0
        self.cones = [
            Cone(variable[rows], scale[rows])
            for rows in np.split(conic, np.flatnonzero(kinds[conic] == Kind.CONE))[1:]
        ]

        # Row i of the model is signs[i] times row sources[i] of the program, with a big-M term.
        self._sources = np.concatenate([general, caps, floors, helped])
        sizes = [len(general), len(caps), len(floors), len(helped)]
        self._signs = np.repeat([1.0, 1.0, -1.0, -1.0], sizes)
        self._switched = np.flatnonzero((optional & (kinds != Kind.TAIL))[self._sources])
        self._big_m = np.full(len(self._switched), _LEAST_BIG_M)
        choices = np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))
        rows = np.arange(sum(sizes[:3]), sum(sizes) + len(self._starts) - 1)
        self._constant_part = sp.csr_array(
            (
                np.repeat([1.0, -1.0], [len(helped), len(choices)]),
                (
                    np.append(rows[: len(helped)], sum(sizes) + choices),
                    np.append(variable[helped], np.arange(count, first_helper)),
                ),
            ),
            shape=(sum(sizes) + len(self._starts) - 1, self.size),
        )
        self.equalities = np.concatenate(
            [
                kinds[general] == Kind.EQUAL,
                np.zeros(len(caps) + len(floors), dtype=bool),
                kinds[helped] == Kind.TAIL,
                np.ones(len(self._starts) - 1, dtype=bool),
            ]
        )

    def at(self, theta: Floats) -> Instance:
        program, sources, switched = self.program, self._sources, self._switched
        rows = program.rows_at(theta)
        if len(switched):
            floor = self._big_m if self._fixed_big_m else _LEAST_BIG_M
            self._big_m = np.maximum(self._needed_big_m(rows), floor)
        shape = self._constant_part.shape
        matrix = sp.csr_array(rows.matrix[sources].multiply(self._signs[:, None]))
        matrix.resize(shape)
        switches = program.variable_count + program.owners[sources[switched]]
        matrix = matrix + sp.csr_array((self._big_m, (switched, switches)), shape=shape)
        limits = np.full(shape[0], -1.0)
        limits[: len(sources)] = -self._signs * rows.offsets[sources]
        limits[switched] += self._big_m

        rows.matrix.resize((len(rows.offsets), self.size))
        cost = cost_terms(program, rows)
        return Instance(cost, *self._variable_bounds(rows), matrix + self._constant_part, limits)

    def example(self) -> Instance:
        """An instance of the right size, for setting a solver up."""
        instance = self.at(np.ones(self.program.parameter_count))
        self._big_m = np.full(len(self._switched), _LEAST_BIG_M)
        return instance

    def assignment(self, point: Floats) -> Ints:
        """The alternative that a solver's point takes in each choice."""
        switches = point[self.program.variable_count :][: self._starts[-1]]
        chosen = [part.argmax() for part in np.split(switches, self._starts[1:])[:-1]]
        return np.append(chosen, point[self.program.booleans] > 0.5).astype(np.int64)

    def binary_values(self, assignment: Ints) -> Floats:
        """The point with this assignment's binaries, and zero elsewhere."""
        point, starts = np.zeros(self.size), self._starts[:-1]
        point[self.program.variable_count + starts + assignment[: len(starts)]] = 1.0
        point[self.program.booleans] = assignment[len(starts) :]
        return point

    def _needed_big_m(self, rows: Rows) -> Floats:
        program = self.program
        least, greatest = row_ranges(program, rows)
        excess = cone_excess(program, least, greatest)
        sources, signs = self._sources[self._switched], self._signs[self._switched]
        return np.where(signs > 0, greatest[sources], excess[sources])

    def _variable_bounds(self, rows: Rows) -> tuple[Floats, Floats]:
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        lower[self.binaries], upper[self.binaries] = 0.0, 1.0
        lower[[cone.variables[0] for cone in self.cones if cone.variables[0] != NONE]] = 0.0
        limits = -rows.offsets[self._bounds] / self._bound_scales
        equal, rising = self.program.kinds[self._bounds] == Kind.EQUAL, self._bound_scales > 0
        np.minimum.at(upper, self._bounded[equal | rising], limits[equal | rising])
        np.maximum.at(lower, self._bounded[equal | ~rising], limits[equal | ~rising])
        return lower, upper


def _lone_terms(program: Program) -> tuple[Ints, Floats]:
    """For a row that is a fixed multiple of one variable, plus an offset, those two.

    Any other row has the variable NONE and its offset at zero parameters.
    """
    row, variable, parameter, value = program.terms
    linear = variable != NONE
    counts = np.bincount(row[linear], minlength=len(program.kinds))
    alone = linear & (counts[row] == 1) & (parameter == NONE)
    variables = np.full(len(counts), NONE)
    scales = program.rows_at(np.zeros(program.parameter_count)).offsets
    variables[row[alone]], scales[row[alone]] = variable[alone], value[alone]
    return variables, scales


def _is_plain(program: Program, variable: Ints, scale: Floats) -> NDArray[np.bool_]:
    """The rows that can stand in a Cone as they are."""
    row, variables, parameters, _ = program.terms
    single = np.bincount(row, minlength=len(scale)) == 1
    varies = np.bincount(row, (variables != NONE) | (parameters != NONE), len(scale)) > 0
    as_head = (scale > 0) & ((variable != NONE) | ~varies)
    return np.asarray(single & np.where(program.kinds == Kind.CONE, as_head, variable != NONE))
