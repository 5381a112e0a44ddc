"""A CVXPY problem's program, and the way between its leaves and a policy's arrays."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from coco_ros.modeling.compiler import Compiler
from coco_ros.modeling.method.errors import DCPError, ParameterValueError, SolverError
from coco_ros.modeling.method.matching import match
from coco_ros.runtime.errors import ParameterError, ProblemError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy, find_model, load
from coco_ros.runtime.program import NONE, Floats, Ints
from coco_ros.runtime.result import Outputs

_KEYWORDS = ("mode", "deadline", "guess")  # of Policy.solve


class Solver(NamedTuple):
    """A policy for the problem, and where each variable's entries are in its solutions."""

    policy: Policy
    places: list[Ints]
    outputs: Outputs


class Compiled:
    """It holds no reference to the problem, so that a cache can let both go."""

    def __init__(self, problem: cp.Problem) -> None:
        """Raises DCPError or SolverError."""
        self.variables = problem.variables()
        self._duals = [dual for own in problem.constraints for dual in own.dual_variables]
        compiler = Compiler()
        try:
            compiler.add_objective(problem.objective)
            compiler.add_constraints(problem.constraints)
            compiler.add_attributes()
            compiler.add_outputs({str(i): leaf for i, leaf in enumerate(self.variables)})
            compiler.add_requirements({})
            self._parameters = list(compiler.parameters.values())
            self.program, places = compiler.finish(_names(self._parameters), name="the problem")
        except ProblemError as error:
            raise (SolverError if problem.is_dcp() else DCPError)(str(error)) from None
        self._places = [places[variable.id] for variable in self.variables]
        self._solvers: dict[bool, tuple[Any, Solver]] = {}

    def solver(self, model: str | Path | Policy | None) -> Solver:
        """By search if `model` is None. The last model is kept, until its file changes."""
        identity: Any = model
        if isinstance(model, (str, Path)):
            file = find_model(model).stat()
            identity = (file.st_dev, file.st_ino, file.st_size, file.st_ctime_ns)
        elif not (model is None or isinstance(model, Policy)):
            raise ParameterError(
                f"model is a {type(model).__name__}; give a model file, or what load returned"
            )
        kept = self._solvers.get(model is None)
        if kept is None or kept[0] != identity:
            kept = self._solvers[model is None] = identity, self._make_solver(model)
        return kept[1]

    def _make_solver(self, model: str | Path | Policy | None) -> Solver:
        if model is None:
            return Solver(Policy(Model(self.program)), self._places, Outputs(self.program))
        policy = model if isinstance(model, Policy) else load(model)
        moved = np.append(match(policy.program, self.program), NONE)
        return Solver(policy, [moved[own] for own in self._places], Outputs(policy.program))

    def parameter_values(self) -> list[Any]:
        """In the program's order. Raises ParameterValueError if one has none."""
        values = [_dense_value(parameter) for parameter in self._parameters]
        for parameter, value in zip(self._parameters, values, strict=True):
            if value is None:
                raise ParameterValueError(
                    f"parameter {parameter.name()!r} has no value; set its .value before solving"
                )
        return values

    def guess(self, solver: Solver) -> dict[str, Any]:
        """The policy's outputs at the variables' present values."""
        x = np.full(solver.outputs.variable_count + 1, np.nan)
        for variable, places in zip(self.variables, solver.places, strict=True):
            if (value := _dense_value(variable)) is not None:
                x[places] = value
        names = () if np.isnan(x).all() else solver.outputs.readers
        return {name: solver.outputs.read(name, x[:-1]) for name in names}

    def set_values(self, solver: Solver, x: Floats | None) -> dict[int, Any]:
        """Give the variables a solution, or none, and return their values by id."""
        values = {}
        padded = None if x is None else np.append(x, 0.0)  # for entries that nothing constrains
        for variable, places in zip(self.variables, solver.places, strict=True):
            if padded is not None:
                values[variable.id] = _shaped(variable, np.asarray(padded[places]))
            variable.save_value(values.get(variable.id))
        for dual in self._duals:  # An earlier solver's would be stale.
            dual.save_value(None)
        return values


def _names(parameters: list[cp.Parameter]) -> list[str]:
    """CVXPY allows any name, and the same one twice."""
    names = [parameter.name() for parameter in parameters]
    counts = Counter([*names, *_KEYWORDS])
    return [name if counts[name] == 1 else f"{name}#{i}" for i, name in enumerate(names)]


def _dense_value(leaf: Any) -> Any:
    # CVXPY 1.6.0 has no value_sparse.
    is_sparse = leaf.attributes["sparsity"] is not False and hasattr(type(leaf), "value_sparse")
    value = leaf.value_sparse if is_sparse else leaf.value
    return value.toarray() if sp.issparse(value) else value


def _shaped(variable: cp.Variable, value: Floats) -> Any:
    """A solution may pass a sign by rounding, which CVXPY would refuse as a value."""
    attributes = variable.attributes
    if attributes["diag"]:
        return sp.csc_array(np.diag(np.diag(value)))
    if attributes["symmetric"]:
        value = (value + np.swapaxes(value, -1, -2)) / 2
    lower, upper = attributes["bounds"] or (None, None)
    for limit, clip, signed in (
        (lower, np.maximum, variable.is_nonneg()),
        (upper, np.minimum, variable.is_nonpos()),
    ):
        if isinstance(limit, (int, float, np.number, np.ndarray)):
            value = clip(value, limit)
        if signed:
            value = clip(value, 0.0)
    return np.asarray(value)
