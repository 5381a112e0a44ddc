"""Read the coefficients of affine CVXPY expressions."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.utilities.coeff_extractor import CoeffExtractor

from coco_ros.modeling.rewriting.trees import cones_of
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.program import NONE, Kind

Coefficients = dict[tuple[int, int], float]  # by (variable, parameter); NONE stands for 1

CONSTANT = (NONE, NONE)
# What rounding took from the constant. In `x <= 0.3 + 1e9 * (1 - z)`, it is part of the limit.
REMAINDER = (NONE, NONE - 1)
# A constant this large may be such a big-M.
HUGE = 1e6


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
        affine, _ = cones_of(p @ x + 3 * x[::-1] + np.array([5, 7]))
        works = read_coefficients([affine], [x], [p]) == expected and cones_of(cp.abs(x))[1]
    except (AttributeError, LookupError, TypeError, ValueError):
        works = False
    if not works:
        raise UnavailableError(f"coco_ros cannot read CVXPY {cp.__version__}; install 1.6 to 1.9")


def read_coefficients(
    expressions: list[cp.Expression],
    variables: Sequence[cp.Variable],
    parameters: Sequence[cp.Parameter],
) -> list[Coefficients]:
    """One entry for each entry of each expression, column by column, as CVXPY orders them."""
    variable_count = sum(variable.size for variable in variables)
    parameter_count = sum(parameter.size for parameter in parameters)
    starts = offsets(parameters)
    sizes = SimpleNamespace(
        var_offsets=offsets(variables),
        x_length=variable_count,
        var_shapes={variable.id: variable.shape for variable in variables},
        param_shapes={parameter.id: parameter.shape for parameter in parameters},
        param_to_size={CONSTANT_ID: 1} | {parameter.id: parameter.size for parameter in parameters},
        param_id_map=starts | {CONSTANT_ID: parameter_count},
    )
    tensor = CoeffExtractor(sizes, cp.SCIPY_CANON_BACKEND).affine(expressions).tocoo()
    tensor.sum_duplicates()

    # Users give parameters row by row.
    places = [
        starts[parameter.id] + np.arange(parameter.size).reshape(parameter.shape).ravel("F")
        for parameter in parameters
    ]
    parameter_places = np.concatenate([*places, [NONE]]).astype(int)[tensor.col]
    rows: list[Coefficients] = [{} for _ in range(sum(part.size for part in expressions))]
    for index, parameter, value in zip(
        tensor.row.tolist(), parameter_places.tolist(), tensor.data.tolist(), strict=True
    ):
        variable, row = divmod(index, len(rows))
        if value != 0:
            rows[row][variable if variable < variable_count else NONE, parameter] = value
    return rows
