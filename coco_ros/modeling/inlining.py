"""Turn `t <= c, norm(u) <= t` back into `norm(u) <= c`, since a helper slows the kernel.

This is exact if nothing else limits the helper, and moving it to that limit breaks none of the
rows that define it: any solution is then still one with the helper at its limit.
"""

import math
from collections import Counter, defaultdict

from coco_ros.modeling.coefficients import CONSTANT, Coefficients, Row, add_term
from coco_ros.modeling.rewriting.trees import HUGE
from coco_ros.runtime.program import NONE, Kind


def _free_moves(definitions: list[Row], first_helper: int) -> dict[int, set[float]]:
    """The directions, 1 and -1, in which each helper can move without end while the rows hold."""
    moves: dict[int, set[float]] = defaultdict(lambda: {1.0, -1.0})
    heads: dict[tuple[int, int], float] = defaultdict(float)
    tails: dict[tuple[int, int], float] = defaultdict(float)
    cone = 0
    for row in definitions:
        cone += row.kind == Kind.CONE
        for (variable, parameter), value in row.terms.items():
            if variable < first_helper or value == 0:
                continue
            if parameter != NONE or row.kind not in (Kind.LESS, Kind.CONE, Kind.TAIL):
                moves[variable].clear()
            elif row.kind == Kind.TAIL:
                tails[cone, variable] += value * value
            elif row.kind == Kind.CONE:
                heads[cone, variable] = value
                moves[variable].discard(-math.copysign(1.0, value))
            else:
                moves[variable].discard(math.copysign(1.0, value))
    for (cone, variable), square in tails.items():
        if square > heads[cone, variable] ** 2:
            moves[variable].clear()
    return moves


def _divides(row: Row, key: tuple[int, int]) -> bool:
    """Whether the row can be divided by this term, and not round away the limit beside a big-M."""
    is_exact = abs(math.frexp(row.terms[key])[0]) == 0.5
    return is_exact or abs(row.terms.get(CONSTANT, 0.0)) < HUGE * abs(row.terms[key])


def sharpen_cones(main: list[Row], definitions: list[Row], first_helper: int) -> bool:
    """Scale the cones as their helpers are, so that a tolerance is in the constraint's own units.

    Any positive multiple of a cone is the same cone. Returns whether they were scaled.
    """
    weights = (
        abs(value)
        for row in main
        for (variable, _), value in row.terms.items()
        if variable >= first_helper and row.kind != Kind.COST
    )
    weight = max(weights, default=1.0)
    cones = [row for row in definitions if row.kind in (Kind.CONE, Kind.TAIL)]
    if not (2 < weight < math.inf and cones):
        return False
    factor = 2.0 ** math.floor(math.log2(weight))
    for row in cones:
        row.terms = {key: factor * value for key, value in row.terms.items()}
    return True


def inline_helpers(
    main: list[Row], definitions: list[Row], first_helper: int
) -> tuple[list[Row], bool]:
    """The rows, and whether a helper that one row limits had to stay."""
    uses = Counter(variable for row in main for variable, _ in row.terms)
    moves = _free_moves(definitions, first_helper)
    limits: dict[int, Coefficients] = {}
    kept, declined = [], False
    for row in main:
        helpers = [key for key in row.terms if key[0] >= first_helper]
        if row.kind == Kind.LESS and len(helpers) == 1:
            helper, parameter = key = helpers[0]
            if parameter == NONE and uses[helper] == 1 and row.terms[key] != 0:
                if math.copysign(1.0, row.terms[key]) in moves[helper] and _divides(row, key):
                    factor = -1.0 / row.terms[key]
                    limits[helper] = {k: factor * v for k, v in row.terms.items() if k != key}
                    continue
                declined = True
        kept.append(row)
    for row in definitions:
        for key in [key for key in row.terms if key[0] in limits]:
            factor = row.terms.pop(key)
            for other, value in limits[key[0]].items():
                add_term(row.terms, other, factor * value)
    return kept + definitions, declined
