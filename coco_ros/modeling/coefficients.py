"""Read the coefficients of affine CVXPY expressions, and remove needless helper variables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops.lin_op import CONSTANT_ID
from cvxpy.utilities.coeff_extractor import CoeffExtractor

from coco_ros.runtime.program import NONE, Kind

Coefficients = dict[tuple[int, int], float]  # by (variable, parameter); NONE stands for 1


@dataclass
class Row:
    kind: Kind
    terms: Coefficients
    owner: int = NONE
    origin: int = 0


def offsets(leaves: Sequence[cp.Expression]) -> dict[int, int]:
    """Where each variable or parameter starts in the vector of them all, by CVXPY's id."""
    starts = np.cumsum([0, *(leaf.size for leaf in leaves)]).tolist()
    return {leaf.id: start for leaf, start in zip(leaves, starts, strict=False)}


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


def inline_helpers(main: list[Row], definitions: list[Row], first_helper: int) -> list[Row]:
    """Turn `t <= c, norm(u) <= t` back into `norm(u) <= c`.

    A helper has no curvature, which slows the kernel. One that a single row limits may as well
    sit at that limit.
    """
    uses = Counter(variable for row in main for variable, _ in row.terms)
    limits: dict[int, Coefficients] = {}
    kept = []
    for row in main:
        helpers = [key for key in row.terms if key[0] >= first_helper]
        if row.kind == Kind.LESS and len(helpers) == 1:
            helper, parameter = key = helpers[0]
            if parameter == NONE and uses[helper] == 1:
                factor = -1.0 / row.terms[key]
                limits[helper] = {k: factor * value for k, value in row.terms.items() if k != key}
                continue
        kept.append(row)
    for row in definitions:
        for key in [key for key in row.terms if key[0] in limits]:
            factor = row.terms.pop(key)
            for other, value in limits[key[0]].items():
                row.terms[other] = row.terms.get(other, 0.0) + factor * value
    return kept + definitions
