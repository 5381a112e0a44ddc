"""Number the rows and variables of a checked statement."""

import math
from collections import defaultdict
from functools import partial
from itertools import cycle, islice
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from coco_ros.modeling.coefficients import (
    CONSTANT,
    REMAINDER,
    Coefficients,
    Row,
    offsets,
    read_coefficients,
)
from coco_ros.modeling.inlining import inline_helpers, sharpen_cones
from coco_ros.modeling.rewriting.canonical import Block, Canonicaliser
from coco_ros.modeling.rewriting.derivation import Derivation, Expander
from coco_ros.modeling.rewriting.domains import marked
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.presolve.bounds import variable_bounds
from coco_ros.runtime.program import MAX_ALTERNATIVES, NONE, Ints, Kind, Output, Program, Terms

_MAX_BOOLEAN_SCALE = 1e4
# A remainder below this is not worth a term.
_LEAST_REMAINDER = 1e-9


class Source(NamedTuple):
    """One thing that the user wrote, and the rows that it becomes."""

    place: str
    statement: Any
    blocks: list[Block]
    owner: int


class Assembly(NamedTuple):
    program: Program
    places: dict[int, Ints]  # of each CVXPY variable's entries in x, by its id; NONE if unused


def _read_rows(
    sources: list[Source],
    variables: list[cp.Variable],
    parameters: list[cp.Parameter],
    derivation: Derivation,
) -> tuple[list[Row], Expander, bool]:
    """Every source's rows, and whether they need format 2. Helpers follow `variables`."""
    expressions = derivation.expressions()
    expressions += [block.expression for source in sources for block in source.blocks]
    first_helper, leaves = sum(v.size for v in variables), {v.id: v for v in variables}
    for expression in expressions:
        leaves |= derivation.survey.facts(expression).variables
    variables, parameters = list(leaves.values()), parameters + derivation.leaves(cp.Parameter)
    coefficients = iter(read_coefficients(expressions, variables, parameters, derivation.survey))
    expander = Expander(derivation, variables, parameters, coefficients)
    rows, is_new = [], False
    for origin, source in enumerate(sources):
        main, *definitions = (
            _finite(
                Row(kind, expander.expand(next(coefficients)), source.owner, origin)
                for kind in islice(cycle(block.kinds), block.expression.size)
            )
            for block in source.blocks
        )
        defining = [row for block in definitions for row in block]
        sharpened = sharpen_cones(main, defining, first_helper)
        own, stayed = inline_helpers(main, defining, first_helper)
        rows += own
        is_new |= stayed or sharpened
    return rows, expander, is_new


def _finite(rows: Any) -> list[Row]:
    """Without the inequalities whose limit is infinite, which always hold."""
    optional = (Kind.LESS, Kind.REQUIRE)
    return [row for row in rows if row.kind not in optional or row.terms.get(CONSTANT) != -math.inf]


def _weight_rows(rows: list[Row], stand_ins: range) -> list[Row]:
    """Move the stand-ins' coefficients out of the cost row: they weigh the squares."""
    (cost,) = (row for row in rows if row.kind == Kind.COST)
    weights: dict[int, Coefficients] = defaultdict(dict)
    for variable, parameter in [key for key in cost.terms if key[0] in stand_ins]:
        weights[variable][NONE, parameter] = cost.terms.pop((variable, parameter))
    return [Row(Kind.WEIGHT, weights[stand_in]) for stand_in in stand_ins]


def _value_rows(rows: list[Row], values: dict[int, range], first_alternative: int) -> list[Row]:
    """An alternative for each value of each variable.

    It is scaled by the variable's big-M, so that a nearly whole value cannot leak through that.
    """
    scales = dict.fromkeys(values, 1.0)
    for row in rows:
        for (variable, _), value in row.terms.items():
            if variable in scales and row.kind <= Kind.TAIL:
                scales[variable] = min(max(scales[variable], abs(value)), _MAX_BOOLEAN_SCALE)
    pairs = ((variable, value) for variable in values for value in values[variable])
    return [
        Row(
            Kind.EQUAL,
            {(variable, NONE): scales[variable], CONSTANT: -value * scales[variable]},
            owner,
        )
        for owner, (variable, value) in enumerate(pairs, first_alternative)
    ]


def _few_values(program: Program, integers: list[int]) -> dict[int, range]:
    """The values of each integer that has few enough to be a choice, and so to be learned."""
    if program.group_count > 1:
        return {}
    lower, upper = variable_bounds(program, program.static_rows())
    lower, upper = np.ceil(lower[program.integers] - 1e-6), np.floor(upper[program.integers] + 1e-6)
    return {
        entry: range(int(least), int(most) + 1)
        for entry, least, most in zip(integers, lower, upper, strict=True)
        if 0 < most - least < MAX_ALTERNATIVES
    }


def _tabulate(rows: list[Row], integers: list[int]) -> tuple[dict[str, Any], Ints]:
    """The program's fields for these rows, and the entries that they use, after NONE."""
    rows = sorted(rows, key=lambda row: (max(row.kind, Kind.TAIL), row.owner))
    table = [
        (i, *(CONSTANT if key == REMAINDER else key), value)
        for i, row in enumerate(rows)
        for key, value in row.terms.items()
        if value != 0 and (key != REMAINDER or abs(value) >= _LEAST_REMAINDER)
    ]
    columns = np.array(table).reshape(-1, 4).T
    row, variable, parameter = columns[:3].astype(np.int64)
    # NONE sorts first, and so stays NONE.
    used = np.unique(np.concatenate([variable, integers, [NONE]])).astype(np.int64)
    fields = {
        name: np.array([getattr(row, name[:-1]) for row in rows], dtype=np.int64)
        for name in ("kinds", "owners", "origins")
    }
    return fields | {
        "variable_count": len(used) - 1,
        "terms": Terms(row, np.searchsorted(used, variable) - 1, parameter, columns[3].copy()),
        "integers": np.searchsorted(used, np.array(integers, dtype=np.int64)) - 1,
    }, used


def assemble(
    sources: list[Source],
    variables: list[cp.Variable],
    parameters: dict[str, cp.Parameter],
    *,
    canonicaliser: Canonicaliser,
    choice_starts: list[int],
    outputs: dict[str, Output],
    version: int,
    **settings: Any,
) -> Assembly:
    if not variables:
        raise ProblemError("the problem has no variables; add a cp.Variable")
    stated = [*variables, *(square.stand_in for square in canonicaliser.squares)]
    leaves = list(parameters.values())
    rows, expander, is_new = _read_rows(sources, stated, leaves, canonicaliser.derivation)
    rows += _weight_rows(rows, range(*(sum(v.size for v in part) for part in (variables, stated))))
    formulas, complaints = expander.formulas(len(sources))

    starts = offsets(variables)
    entries = {
        v.id: starts[v.id] + np.arange(v.size).reshape(v.shape, order="F") for v in variables
    }
    # Row by row, so that `branch_in_order` follows a schedule that has one row a step.
    booleans = [int(i) for v in variables for i in entries[v.id][marked(v, "boolean")]]
    integers = [
        int(i)
        for v in variables
        for i in entries[v.id][marked(v, "integer") & ~marked(v, "boolean")]
    ]
    first_output = sum(row.kind < Kind.OUTPUT for row in rows)
    is_new |= bool(integers or canonicaliser.derivation.steps)
    is_new |= any(abs(row.terms.get(REMAINDER, 0.0)) >= _LEAST_REMAINDER for row in rows)
    program_with = partial(
        Program,
        parameters={name: tuple(parameter.shape) for name, parameter in parameters.items()},
        descriptions=(
            *(s.place if s.blocks[0].kinds == (Kind.REQUIRE,) else "" for s in sources),
            *complaints,
        ),
        formulas=formulas,
        version=2 if is_new else version,
        **settings,
    )

    values = dict.fromkeys(booleans, range(2))
    if integers:  # their ranges come from the program as it is without their choices
        relaxed = program_with(
            choice_starts=np.array(choice_starts),
            booleans=np.zeros(0, dtype=np.int64),
            outputs={},
            **_tabulate(rows, integers)[0],
        )
        values = _few_values(relaxed, integers) | values
    added = _value_rows(rows, values, choice_starts[-1])
    fields, used = _tabulate(rows + added, integers)
    program = program_with(
        choice_starts=np.append(
            choice_starts[:-1], np.cumsum([choice_starts[-1], *map(len, values.values())])
        ).astype(np.int64),
        booleans=np.searchsorted(used, np.array(booleans, dtype=np.int64)) - 1,
        outputs={
            name: output._replace(first_row=first_output + len(added) + output.first_row)
            for name, output in outputs.items()
        },
        **fields,
    )
    places = {
        key: np.where(np.isin(own, used), np.searchsorted(used, own) - 1, NONE)
        for key, own in entries.items()
    }
    return Assembly(program, places)
