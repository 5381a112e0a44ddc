"""The shipped problems, by the name of their model."""

from importlib import import_module
from typing import TYPE_CHECKING

from coco_ros.runtime.errors import ParameterError

if TYPE_CHECKING:
    from coco_ros.modeling.problem import Problem

PROBLEMS = {
    "cartpole": "cartpole.problem",
    "cartpole-paper": "cartpole.paper",
    "freeflyer": "freeflyer.mpc.problem",
    "freeflyer-paper": "freeflyer.paper",
    "grasp-paper": "grasp.problem",
}


def build_problem(name: str) -> "Problem":
    """Needs CVXPY. Raises ParameterError for an unknown name."""
    if name not in PROBLEMS:
        raise ParameterError(f"no problem {name!r}; choose from {', '.join(PROBLEMS)}")
    problem: Problem = import_module(f"{__package__}.{PROBLEMS[name]}").build()
    return problem
