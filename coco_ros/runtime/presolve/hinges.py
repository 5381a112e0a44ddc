"""Find the variables that only stand for the greater of two lines, as `abs` and `pos` leave them.

Such a variable is priced, and occurs in nothing else but two inequalities on one expression. The
tableau takes it as a kink in that expression's cost, which saves a direction and two columns.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from coco_ros.runtime.program import NONE, Ints, Kind, Program

Expression = tuple[tuple[int, int, float], ...]  # (variable, parameter, value) of each term


class Hinge(NamedTuple):
    """variable >= slopes[i] * expression + scales[i] * (the offset of rows[i]), for both i."""

    variable: int
    expression: Expression
    rows: tuple[int, ...]
    scales: tuple[float, ...]
    slopes: tuple[float, ...]


def normal_form(terms: list[tuple[int, int, float]]) -> tuple[Expression, float]:
    """What all multiples of these sorted terms have in common, and which multiple they are."""
    scale = terms[0][2] if terms else 0.0
    return tuple((v, by, float(f"{value / scale:.14g}")) for v, by, value in terms), scale


def _candidates(program: Program, switched_rows: Ints) -> list[int]:
    row, variable, parameter, value = program.terms
    kinds, count = program.kinds[row], program.variable_count + 1
    limits = (kinds == Kind.LESS) & (program.owners[row] == NONE) & (parameter == NONE)
    limits &= (value < 0) & ~np.isin(row, switched_rows)
    prices, others = kinds == Kind.COST, (kinds <= Kind.SQUARE) & (kinds != Kind.COST) & ~limits
    uses = [np.bincount(variable + 1, terms, count)[1:] for terms in (limits, prices, others)]
    fits = (uses[0] == 2) & (uses[1] > 0) & (uses[2] == 0)
    fits[np.append(program.booleans, program.integers)] = False
    return list(np.flatnonzero(fits).tolist())


def find_hinges(program: Program, switched_rows: Ints) -> list[Hinge]:
    """At most one for each expression."""
    row, variable = program.terms[:2]
    limiting = np.isin(variable, _candidates(program, switched_rows))
    limiting &= program.kinds[row] == Kind.LESS
    rows_of, terms_of = defaultdict(list), defaultdict(list)
    for at, helper, value in zip(
        *(c[limiting].tolist() for c in (row, variable, program.terms[3])), strict=True
    ):
        rows_of[helper].append((at, -1 / value))
    rest = np.isin(row, row[limiting]) & ~limiting & (variable != NONE)
    for at, *term in zip(*(column[rest].tolist() for column in program.terms), strict=True):
        terms_of[at].append(tuple(term))
    helpers_in = Counter(row[limiting].tolist())

    hinges: dict[Expression, Hinge] = {}
    for helper, limits in rows_of.items():
        rows, scales = zip(*limits, strict=True)
        keys, multiples = zip(*(normal_form(sorted(terms_of[at])) for at in rows), strict=True)
        if len(set(keys) - {()}) == 1 and all(helpers_in[at] == 1 for at in rows):
            terms = sorted(terms_of[rows[0]] or terms_of[rows[1]])
            expression = tuple((v, by, value / terms[0][2]) for v, by, value in terms)
            lines = sorted(zip(np.multiply(multiples, scales).tolist(), rows, scales, strict=True))
            slopes, rows, scales = zip(*lines, strict=True)
            if slopes[0] < slopes[1]:
                hinges.setdefault(max(keys), Hinge(helper, expression, rows, scales, slopes))
    return list(hinges.values())
