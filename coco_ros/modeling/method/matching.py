"""Whether a model's program states the same problem as another program."""

import numpy as np

from coco_ros.modeling.method.errors import SolverError
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program

# The rounding in which machines differ, as in a matrix exponential.
_RELATIVE, _ABSOLUTE = 1e-10, 1e-13


def match(trained: Program, stated: Program) -> Ints:
    """Where each variable of `stated` is in `trained`; NONE for one that nothing constrains.

    Names, outputs, features and requirements do not count. Raises SolverError.
    """
    (own, own_keys, own_values), (used, keys, values) = _terms(trained), _terms(stated)
    if list(trained.parameters.values()) != list(stated.parameters.values()):
        cause = f"it takes {_listed(trained)}, and this problem takes {_listed(stated)}"
    elif _structure(trained, own) != _structure(stated, used):
        cause = "its variables, cost or constraints differ, or stand in another order"
        if trained.version < stated.version:
            cause += ", or an earlier coco_ros compiled it otherwise"
    elif not (
        _agree(own_keys, own_values, keys, values)
        and np.allclose(trained.formulas.factors, stated.formulas.factors, _RELATIVE, _ABSOLUTE)
    ):
        cause = "its constants differ"
    else:
        places = np.full(stated.variable_count, NONE)
        places[used] = own
        return places
    raise SolverError(
        f"the model {trained.name!r} belongs to another problem: {cause}; "
        "train one on this problem, or leave out model= to solve by search"
    )


def _listed(program: Program) -> str:
    shapes = program.parameters.items()
    return ", ".join(f"{name}{list(shape) or ''}" for name, shape in shapes) or "no parameters"


def _terms(program: Program) -> tuple[Ints, Ints, Floats]:
    """The variables of the cost and constraints, and those terms, numbered among them alone."""
    kept = program.kinds <= Kind.WEIGHT
    row, variable, parameter, value = (column[kept[program.terms.row]] for column in program.terms)
    used = np.setdiff1d(np.append(variable, program.integers), [NONE])
    ranks = np.searchsorted(used, variable, side="right")
    keys = np.column_stack([np.cumsum(kept)[row], ranks, parameter])
    return used, keys, value.astype(np.float64)


def _structure(program: Program, used: Ints) -> list[object]:
    kept, formulas = program.kinds <= Kind.WEIGHT, program.formulas
    arrays = [program.kinds[kept], program.owners[kept], program.choice_starts]
    arrays += [np.searchsorted(used, whole) for whole in (program.booleans, program.integers)]
    arrays += [formulas.operations, formulas.starts, formulas.term_starts, formulas.sources]
    return [program.maximise, len(used), *(array.tolist() for array in arrays)]


def _agree(keys: Ints, values: Floats, other_keys: Ints, other_values: Floats) -> bool:
    """Term by term, where a term that one side lacks is zero there."""
    _, term = np.unique(np.vstack([keys, other_keys]), axis=0, return_inverse=True)
    term, signed = term.ravel(), np.append(values, -other_values)
    gaps, sizes = np.bincount(term, signed), np.bincount(term, np.abs(signed))
    return bool((np.abs(gaps) <= _RELATIVE * sizes + _ABSOLUTE).all())
