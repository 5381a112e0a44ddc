"""Exact solvers behind one interface: `make_solver(name, model).solve(theta)`."""

from importlib import import_module
from typing import Any

from coco_ros.offline.solvers.base import FREE_ALTERNATIVE, Solution, Solver
from coco_ros.runtime.errors import ParameterError, UnavailableError
from coco_ros.runtime.model import Model

__all__ = ["SOLVERS", "Solution", "Solver", "make_solver"]

# Each adapter's class, and the extra that installs its package.
_ADAPTERS = {
    "search": ("SearchSolver", "training"),
    "daqp": ("DaqpSolver", "training"),
    "scip": ("ScipSolver", "training"),
    "gurobi": ("GurobiSolver", "gurobi"),
    "mosek": ("MosekSolver", "mosek"),
    "highs": ("HighsSolver", "training"),
}
SOLVERS = tuple(_ADAPTERS)


def make_solver(name: str, model: Model, **setup: Any) -> Solver:
    """A single-threaded solver of the model's program, to reuse from case to case.

    Only "search" uses the model's catalogue and classifier. Raises ParameterError for an unknown
    name, and UnavailableError if the package, its licence or a feature is missing.
    """
    if name not in _ADAPTERS:
        raise ParameterError(f"no solver {name!r}; choose from {', '.join(SOLVERS)}")
    adapter, extra = _ADAPTERS[name]
    try:
        module = import_module(f"{__name__}.{name}")
    except ImportError as error:
        raise UnavailableError(
            f"solver {name} needs the package {error.name}; in the checkout, run "
            f"pip install '.[{extra}]', or {FREE_ALTERNATIVE}"
        ) from None
    solver: Solver = getattr(module, adapter)(model, **setup)
    return solver
