"""Read the coefficients of affine CVXPY expressions."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.utilities.coeff_extractor import CoeffExtractor

from coco_ros.modeling.direct import DirectReader, Entry
from coco_ros.modeling.rewriting.survey import Survey
from coco_ros.modeling.rewriting.trees import HUGE, cones_of
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.program import NONE, Kind

Coefficients = dict[tuple[int, int], float]  # by (variable, parameter); NONE stands for 1

CONSTANT = (NONE, NONE)
# What rounding took from the constant. In `x <= 0.3 + 1e9 * (1 - z)`, it is part of the limit.
REMAINDER = (NONE, NONE - 1)


@dataclass
class Row:
    kind: Kind
    terms: Coefficients
    owner: int = NONE
    origin: int = 0


def add_term(terms: Coefficients, key: tuple[int, int], value: float) -> None:
    before = terms.get(key, 0.0)
    terms[key] = total = before + value
    if key == CONSTANT and HUGE < abs(total) < np.inf:
        larger, smaller = (before, value) if abs(before) > abs(value) else (value, before)
        terms[REMAINDER] = terms.get(REMAINDER, 0.0) + (larger - total + smaller)


def offsets(leaves: Sequence[cp.Expression]) -> dict[int, int]:
    """Where each variable or parameter starts in the vector of them all, by CVXPY's id."""
    starts = np.cumsum([0, *(leaf.size for leaf in leaves)]).tolist()
    return {leaf.id: start for leaf, start in zip(leaves, starts, strict=False)}


@functools.cache
def check_cvxpy() -> None:
    """Raises UnavailableError unless the internals used here read a known expression rightly."""
    x, p = cp.Variable(2), cp.Parameter((2, 2))
    expected = [
        {(0, 0): 1.0, (1, 1): 1.0, (1, NONE): 3.0, CONSTANT: 5.0},
        {(0, 2): 1.0, (1, 3): 1.0, (0, NONE): 3.0, CONSTANT: 7.0},
    ]
    try:
        stated = p @ x + 3 * x[::-1] + np.array([5, 7])
        # The last is not plain, so both ways of reading are tried.
        expressions = [stated, cones_of(stated)[0], cp.diag(cp.diag(stated))]
        read = read_coefficients(expressions, [x], [p], Survey())
        works = read == 3 * expected and cones_of(cp.abs(x))[1]
    except (AttributeError, LookupError, TypeError, ValueError):
        works = False
    if not works:
        raise UnavailableError(f"coco_ros cannot read CVXPY {cp.__version__}; install 1.6 to 1.9")


def read_coefficients(
    expressions: list[cp.Expression],
    variables: Sequence[cp.Variable],
    parameters: Sequence[cp.Parameter],
    survey: Survey,
) -> list[Coefficients]:
    """One entry for each entry of each expression, column by column, as CVXPY orders them."""
    variable_count = sum(variable.size for variable in variables)
    starts = offsets(parameters)
    # Users give parameters row by row.
    places = [
        starts[parameter.id] + place
        for parameter in parameters
        for place in np.arange(parameter.size).reshape(parameter.shape).ravel("F").tolist()
    ] + [NONE]
    # Keys count up to the constant's 0: by variable, and for each variable by parameter.
    width = len(places)
    keys = _keys(variables, width) | _keys(parameters, 1)
    reader = DirectReader(keys, survey)
    read = [reader.read(expression) for expression in expressions]
    declined = [part for part, entries in zip(expressions, read, strict=True) if entries is None]
    rest = iter(_read_by_cvxpy(declined, variables, parameters) if declined else ())

    rows = []
    for expression, entries in zip(expressions, read, strict=True):
        for entry in islice(rest, expression.size) if entries is None else entries:
            terms: Coefficients = {}
            for key, value in sorted(entry.items()):
                back, parameter = divmod(-key, width)
                if value != 0:
                    terms[variable_count - back if back else NONE, places[-1 - parameter]] = value
            rows.append(terms)
    return rows


def _keys(leaves: Sequence[cp.Expression], step: int) -> dict[int, range]:
    starts = offsets(leaves)
    keys = range(-step * sum(leaf.size for leaf in leaves), 0, step)
    return {leaf.id: keys[starts[leaf.id] : starts[leaf.id] + leaf.size] for leaf in leaves}


def _read_by_cvxpy(
    expressions: list[cp.Expression],
    variables: Sequence[cp.Variable],
    parameters: Sequence[cp.Parameter],
) -> list[Entry]:
    variable_count = sum(variable.size for variable in variables)
    parameter_count = sum(parameter.size for parameter in parameters)
    sizes = SimpleNamespace(
        var_offsets=offsets(variables),
        x_length=variable_count,
        var_shapes={variable.id: variable.shape for variable in variables},
        param_shapes={parameter.id: parameter.shape for parameter in parameters},
        param_to_size={CONSTANT_ID: 1} | {parameter.id: parameter.size for parameter in parameters},
        param_id_map=offsets(parameters) | {CONSTANT_ID: parameter_count},
    )
    tensor = CoeffExtractor(sizes, cp.SCIPY_CANON_BACKEND).affine(expressions).tocoo()
    tensor.sum_duplicates()
    entries: list[Entry] = [{} for _ in range(sum(part.size for part in expressions))]
    for index, parameter, value in zip(
        tensor.row.tolist(), tensor.col.tolist(), tensor.data.tolist(), strict=True
    ):
        variable, row = divmod(index, len(entries))
        key = (variable - variable_count) * (parameter_count + 1) + parameter - parameter_count
        entries[row][key] = value
    return entries
