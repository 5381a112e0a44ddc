"""Number the rows and variables of a checked statement."""

from collections import defaultdict
from itertools import cycle, islice
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from coco_ros.modeling.canonical import Block, Square
from coco_ros.modeling.coefficients import (
    Coefficients,
    Row,
    inline_helpers,
    offsets,
    read_coefficients,
)
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.program import NONE, Kind, Output, Program, Terms

_MAX_BOOLEAN_SCALE = 1e4


class Source(NamedTuple):
    """One thing that the user wrote, and the rows that it becomes."""

    place: str
    statement: Any
    blocks: list[Block]
    owner: int


def _read_rows(
    sources: list[Source], variables: list[cp.Variable], parameters: list[cp.Parameter], first: int
) -> list[Row]:
    """Every source's rows. Variables from entry `first` on are CVXPY's helpers."""
    expressions = [block.expression for source in sources for block in source.blocks]
    coefficients = iter(read_coefficients(expressions, variables, parameters))
    rows = []
    for origin, source in enumerate(sources):
        main, *definitions = (
            [
                Row(kind, next(coefficients), source.owner, origin)
                for kind in islice(cycle(block.kinds), block.expression.size)
            ]
            for block in source.blocks
        )
        rows += inline_helpers(main, [row for block in definitions for row in block], first)
    return rows


def _weight_rows(rows: list[Row], stand_ins: range) -> list[Row]:
    """Move the stand-ins' coefficients out of the cost row: they weigh the squares."""
    (cost,) = (row for row in rows if row.kind == Kind.COST)
    weights: dict[int, Coefficients] = defaultdict(dict)
    for variable, parameter in [key for key in cost.terms if key[0] in stand_ins]:
        weights[variable][NONE, parameter] = cost.terms.pop((variable, parameter))
    return [Row(Kind.WEIGHT, weights[stand_in]) for stand_in in stand_ins]


def _boolean_rows(rows: list[Row], booleans: list[int], first_alternative: int) -> list[Row]:
    """z = 0 or z = 1, scaled by z's big-M so that a nearly whole z cannot leak through it."""
    scales = dict.fromkeys(booleans, 1.0)
    for row in rows:
        for (variable, _), value in row.terms.items():
            if variable in scales and row.kind <= Kind.TAIL:
                scales[variable] = min(max(scales[variable], abs(value)), _MAX_BOOLEAN_SCALE)
    return [
        Row(
            Kind.EQUAL,
            {(variable, NONE): scale, (NONE, NONE): -value * scale},
            first_alternative + 2 * index + value,
        )
        for index, (variable, scale) in enumerate(scales.items())
        for value in (0, 1)
    ]


def assemble(
    sources: list[Source],
    variables: list[cp.Variable],
    parameters: list[cp.Parameter],
    *,
    squares: list[Square],
    booleans: list[cp.Variable],
    choice_starts: list[int],
    outputs: dict[str, Output],
    **settings: Any,
) -> Program:
    if not variables:
        raise ProblemError("the problem has no variables; add a cp.Variable")
    stated = [*variables, *(square.stand_in for square in squares)]
    leaves = {variable.id: variable for variable in stated}
    for source in sources:
        for block in source.blocks:
            leaves |= {variable.id: variable for variable in block.expression.variables()}
    first_stand_in, first_helper = (sum(v.size for v in group) for group in (variables, stated))
    rows = _read_rows(sources, list(leaves.values()), parameters, first_helper)
    rows += _weight_rows(rows, range(first_stand_in, first_helper))

    starts = offsets(variables)
    # Row by row, so that `branch_in_order` follows a schedule that has one row a step.
    entries = [
        starts[variable.id] + entry
        for variable in booleans
        for entry in np.arange(variable.size).reshape(variable.shape, order="F").ravel().tolist()
    ]
    rows += _boolean_rows(rows, entries, choice_starts[-1])
    rows.sort(key=lambda row: (max(row.kind, Kind.TAIL), row.owner))

    table = [(i, *key, value) for i, row in enumerate(rows) for key, value in row.terms.items()]
    columns = np.array([term for term in table if term[3] != 0]).reshape(-1, 4).T
    term_rows, term_variables, term_parameters = columns[:3].astype(np.int64)
    used = np.unique(np.append(term_variables, NONE))  # NONE sorts first, and so stays NONE
    kinds = np.array([row.kind for row in rows], dtype=np.int64)
    first_output = int(np.sum(kinds < Kind.OUTPUT))
    return Program(
        parameters={parameter.name(): tuple(parameter.shape) for parameter in parameters},
        variable_count=len(used) - 1,
        terms=Terms(
            term_rows, np.searchsorted(used, term_variables) - 1, term_parameters, columns[3].copy()
        ),
        kinds=kinds,
        owners=np.array([row.owner for row in rows], dtype=np.int64),
        origins=np.array([row.origin for row in rows], dtype=np.int64),
        descriptions=tuple(
            source.place if source.blocks[0].kinds == (Kind.REQUIRE,) else "" for source in sources
        ),
        choice_starts=np.append(
            choice_starts, choice_starts[-1] + 2 * np.arange(1, len(entries) + 1)
        ),
        booleans=np.searchsorted(used, np.array(entries, dtype=np.int64)) - 1,
        outputs={
            name: output._replace(first_row=first_output + output.first_row)
            for name, output in outputs.items()
        },
        **settings,
    )
