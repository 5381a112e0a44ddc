"""What training needs to know about solved cases."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.engine import Engine
from coco_ros.runtime.kernel.machine import relaxation_first
from coco_ros.runtime.kernel.rows import TOLERANCE
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program

# An alternative with less room than this is touching the solution.
_TOUCHING = 1e-4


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


class Labeller:
    """Finds the logical strategies of optimal solutions, whichever solver they came from."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._relaxation = Engine(Model(program.relaxed())) if relaxation_first(program) else None
        self._owned = np.flatnonzero(program.owners != NONE)
        widths = np.diff(program.choice_starts)
        self._choices = np.repeat(np.arange(program.choice_count), widths)
        self._numbers = np.arange(widths.sum()) - program.choice_starts[self._choices]
        self._widest = widths.max(initial=1)

    def label(self, parameters: Floats, solutions: Floats, costs: Floats) -> Labels:
        """One row of `parameters` and of `solutions` for each case."""
        program, count = self._program, len(costs)
        chosen = np.zeros((count, program.choice_count), dtype=np.uint8)
        allowed = np.zeros(chosen.shape, dtype=np.int64)
        involved = np.ones((count, program.group_count), dtype=bool)
        bits = 1 << np.arange(self._widest)
        for case, (theta, x) in enumerate(zip(parameters, solutions, strict=True)):
            values = program.row_values(theta, x)
            violations = self._violations(values)
            chosen[case] = violations.argmin(axis=1)
            allowed[case] = (violations <= TOLERANCE) @ bits | bits[chosen[case]]
            if len(program.booleans):
                free = _free_booleans(program, theta, x, values)
                allowed[case, program.choice_count - len(free) :] |= 0b11 * free
            if self._relaxation is not None:
                relaxed = self._relaxation.solve(theta)
                matters = violations.min(axis=1) > -_TOUCHING
                if relaxed.solved:
                    broken = self._violations(program.row_values(theta, relaxed.x))
                    broken = broken.min(axis=1) > TOLERANCE
                    matters = (matters | broken) & broken.any()
                involved[case] = matters.reshape(program.group_count, -1).any(axis=1)
        return Labels(np.asarray(parameters), np.asarray(costs), chosen, allowed, involved)

    def _violations(self, values: Floats) -> Floats:
        """[choice, alternative]: its worst row. Negative is room to spare."""
        program, owned = self._program, self._owned
        kinds = program.kinds
        tails = np.where(kinds == Kind.TAIL, values, 0.0)
        norms = np.sqrt(np.bincount(program.cone_heads, tails**2, len(kinds)))
        rows = np.where(kinds == Kind.CONE, norms - values, values)
        off = (kinds == Kind.EQUAL) & (np.abs(values) > TOLERANCE)
        # An equality that holds has no room to compare, so the other rows decide.
        rows = np.where(off, np.abs(values), np.where(np.isin(kinds, _SILENT), -np.inf, rows))
        worst = np.full(len(self._choices), -np.inf)
        np.maximum.at(worst, program.owners[owned], rows[owned])
        table = np.full((program.choice_count, self._widest), np.inf)
        table[self._choices, self._numbers] = worst
        return table


_SILENT = (Kind.EQUAL, Kind.TAIL)


def _free_booleans(program: Program, theta: Floats, x: Floats, values: Floats) -> NDArray[np.bool_]:
    """The booleans that no tight big-M constraint holds: any of them can flip while x stands.

    Rows over booleans and constants alone are left out, since every strategy satisfies those.
    """
    row, variable, parameter, value = program.terms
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
    changes = value[used] * np.append(theta, 1.0)[parameter[used]] * (1 - 2 * x[variable[used]])
    harms = np.where(program.kinds[row] == Kind.LESS, np.maximum(changes, 0), np.abs(changes))
    room = np.where(program.kinds == Kind.LESS, np.maximum(-values, 0), 0.0) + TOLERANCE
    room[program.kinds >= Kind.COST] = 0.0

    free = np.bincount(place, harms > room[row], len(program.booleans)) == 0
    # Flips that are harmless alone may not be together.
    crowded = np.bincount(row, harms * free[place], len(values)) > room
    return np.asarray(free & (np.bincount(place, crowded[row] & (harms > 0), len(free)) == 0))
