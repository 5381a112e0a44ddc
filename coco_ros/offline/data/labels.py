"""What training needs to know about solved cases."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from coco_ros.runtime.engine import Engine
from coco_ros.runtime.kernel.building import relaxation_first
from coco_ros.runtime.kernel.rows import TOLERANCE
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Terms

# An alternative with less room than this is touching the solution.
_TOUCHING = 1e-4
_BATCH = 128


class Labels(NamedTuple):
    """Cases solved to optimality, one row each."""

    parameters: Floats
    costs: Floats  # as the user states the objective
    chosen: NDArray[np.uint8]  # [case, choice]: one optimal alternative
    allowed: Ints  # [case, choice]: a bit for each alternative that the optimum satisfies
    involved: NDArray[np.bool_]  # [case, group]: whether the classifier may be asked about it

    def take(self, cases: slice | Ints) -> "Labels":
        return Labels._make(column[cases] for column in self)


def join_labels(parts: list[Labels]) -> Labels:
    return Labels._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def _summing(targets: Ints, sources: Ints, shape: tuple[int, int]) -> sp.csr_array:
    return sp.csr_array((np.ones(len(targets)), (targets, sources)), shape=shape)


class Labeller:
    """Finds the logical strategies of optimal solutions, whichever solver they came from."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._relaxation = Engine(Model(program.relaxed())) if relaxation_first(program) else None
        owned = np.flatnonzero(program.owners != NONE)
        self._kinds = program.kinds[owned, None]
        self._terms = Terms._make(
            c[program.owners[program.terms.row] != NONE] for c in program.terms
        )
        rows, count = np.searchsorted(owned, self._terms.row), len(owned)
        self._rows = _summing(rows, np.arange(len(rows)), (count, len(rows)))
        tails = np.flatnonzero(self._kinds == Kind.TAIL)
        heads = np.searchsorted(owned, program.cone_heads[owned[tails]])
        self._tails = _summing(heads, tails, (count, count))
        owners, self._first_rows = np.unique(program.owners[owned], return_index=True)
        choices = np.searchsorted(program.choice_starts, owners, "right") - 1
        self._places = (choices, owners - program.choice_starts[choices])
        widths = np.diff(program.choice_starts)
        self._bits = 1 << np.arange(widths.max(initial=1))
        self._absent = np.arange(len(self._bits)) >= widths[:, None]

    def label(self, parameters: Floats, solutions: Floats, costs: Floats) -> Labels:
        """One row of `parameters` and of `solutions` for each case."""
        program = self._program
        parameters = np.reshape(parameters, (len(costs), program.parameter_count))
        solutions = np.reshape(solutions, (len(costs), program.variable_count))
        batches = (slice(first, first + _BATCH) for first in range(0, len(costs) or 1, _BATCH))
        return join_labels(
            [self._label(parameters[batch], solutions[batch], costs[batch]) for batch in batches]
        )

    def _label(self, parameters: Floats, solutions: Floats, costs: Floats) -> Labels:
        program, violations = self._program, self._violations(parameters, solutions)
        chosen = violations.argmin(axis=2)
        allowed = (violations <= TOLERANCE) @ self._bits | self._bits[chosen]
        if len(program.booleans):
            for case, (theta, x) in enumerate(zip(parameters, solutions, strict=True)):
                allowed[case, -len(program.booleans) :] |= 0b11 * _free_booleans(program, theta, x)
        involved = np.ones((len(costs), program.group_count), dtype=bool)
        if self._relaxation is not None:
            relaxed = solutions.copy()
            for case, theta in enumerate(parameters):
                if (result := self._relaxation.solve(theta)).solved:
                    relaxed[case] = result.x
            broken = self._violations(parameters, relaxed).min(axis=2) > TOLERANCE
            touching = violations.min(axis=2) > -_TOUCHING
            matters = (touching | broken) & broken.any(axis=1, keepdims=True)
            involved = matters.reshape(*involved.shape, program.group_size).any(axis=2)
        return Labels(parameters, np.asarray(costs), chosen.astype(np.uint8), allowed, involved)

    def _violations(self, parameters: Floats, solutions: Floats) -> Floats:
        """[case, choice, alternative]: its worst row. Negative is room to spare."""
        _, variable, parameter, value = self._terms
        ones, kinds = np.ones(len(solutions)), self._kinds
        theta = np.reshape(
            [*map(self._program.extend, parameters)], (len(ones), self._program.extended_count + 1)
        ).T
        x = np.vstack([solutions.T, ones])
        values = self._rows @ (value[:, None] * theta[parameter] * x[variable])
        rows = np.where(kinds == Kind.CONE, np.sqrt(self._tails @ values**2) - values, values)
        rows = np.where(kinds == Kind.EQUAL, np.abs(values), rows)
        # An equality that holds has no room to compare, so the other rows decide.
        rows[(kinds == Kind.TAIL) | ((kinds == Kind.EQUAL) & (rows <= TOLERANCE))] = -np.inf
        table = np.repeat(np.where(self._absent, np.inf, -np.inf)[..., None], len(ones), axis=2)
        table[self._places] = np.maximum.reduceat(rows, self._first_rows)
        return table.transpose(2, 0, 1)


def _free_booleans(program: Program, theta: Floats, x: Floats) -> NDArray[np.bool_]:
    """The booleans that no tight big-M constraint holds: any of them can flip while x stands.

    Rows over booleans and constants alone are left out, since every strategy satisfies those.
    """
    row, variable, parameter, value = program.terms
    values = program.row_values(theta, x)
    places = np.full(program.variable_count + 1, NONE)
    places[program.booleans] = np.arange(len(program.booleans))
    place = places[variable]
    mixed = np.zeros(len(values), dtype=bool)
    mixed[row[((place == NONE) & (variable != NONE)) | (parameter != NONE)]] = True
    mixed |= program.kinds > Kind.EQUAL
    first_boolean = program.choice_starts[program.choice_count - len(program.booleans)]
    mixed |= (program.owners != NONE) & (program.owners < first_boolean)

    used = (place != NONE) & mixed[row] & (program.kinds[row] <= Kind.SQUARE)
    row, place = row[used], place[used]
    changes = value[used] * program.extend(theta)[parameter[used]] * (1 - 2 * x[variable[used]])
    harms = np.where(program.kinds[row] == Kind.LESS, np.maximum(changes, 0), np.abs(changes))
    room = np.where(program.kinds == Kind.LESS, np.maximum(-values, 0), 0.0) + TOLERANCE
    room[program.kinds >= Kind.COST] = 0.0

    free = np.bincount(place, harms > room[row], len(program.booleans)) == 0
    # Flips that are harmless alone may not be together.
    crowded = np.bincount(row, harms * free[place], len(values)) > room
    return np.asarray(free & (np.bincount(place, crowded[row] & (harms > 0), len(free)) == 0))
