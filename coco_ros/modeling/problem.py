"""A parametric mixed-integer convex problem, stated once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from coco_ros.modeling.assembly import Assembly
from coco_ros.modeling.compiler import Compiler
from coco_ros.modeling.method.solving import solve
from coco_ros.modeling.statement import Choice, Features, Indices, OutputStatement
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Program

__all__ = ["Choice", "Indices", "Problem"]

Sampler = Callable[[np.random.Generator], Mapping[str, Any]]

cp.Problem.register_solve("coco", solve)


@dataclass(eq=False)
class Problem:
    """An objective and constraints in CVXPY, with choices, booleans or integers.

    sampler: draws the parameters, by name, of a case that the robot may meet.
    outputs: what a result shows, by name; by default the variables. A list is stacked.
    requires: conditions on the parameters, each under the message that refuses a breach.
    features: what the classifier sees; by default the parameters. A function receives the
        parameters by name, and must be given again when the model is loaded.
    branch_in_order: branch on the choices in order rather than on the most promising one. It
        can suit short sequences where each mode decides the next.
    metadata: JSON data to keep in the model file.
    """

    objective: cp.Minimize | cp.Maximize
    constraints: Sequence[cp.Constraint] = ()
    _: KW_ONLY
    choices: Sequence[Choice] = ()
    sampler: Sampler | None = None
    outputs: Mapping[str, OutputStatement] | None = None
    requires: Mapping[str, cp.Constraint] = field(default_factory=dict)
    features: Features | Callable[..., Any] | None = None
    branch_in_order: bool = False
    name: str = "problem"
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def compile(self) -> Program:
        """Plain arrays. Raises ProblemError, naming the constraint, if that is impossible."""
        return self.assemble().program

    def assemble(self) -> Assembly:
        """The same, with where each variable went."""
        compiler = Compiler()
        compiler.add_objective(self.objective)
        compiler.add_constraints(self.constraints)
        compiler.add_choices(self.choices)
        compiler.add_attributes()
        compiler.add_outputs(self.outputs)
        compiler.add_requirements(self.requires)
        features = self.features if isinstance(self.features, Features) else None
        if not callable(self.features):
            compiler.add_features(features)
        elif compiler.group_count > 1:
            raise ProblemError("a feature function cannot tell groups apart; use Features instead")
        return compiler.finish(
            compiler.parameter_names(),
            name=self.name,
            neighbours=features.neighbours if features else 0,
            feature_clip=features.clip if features else None,
            custom_features=self._count_custom_features(),
            branch_in_order=self.branch_in_order,
            metadata=dict(self.metadata),
        )

    def _count_custom_features(self) -> int:
        if not callable(self.features):
            return 0
        if self.sampler is None:
            raise ProblemError("a feature function needs a sampler to be tried on; add sampler=")
        case = self.sampler(np.random.default_rng(0))
        arrays = {name: np.asarray(value, dtype=float) for name, value in case.items()}
        count = int(np.size(self.features(**arrays)))
        if count == 0:
            raise ProblemError("the feature function returned nothing; return an array of numbers")
        return count


def compile(problem: "cp.Problem | Problem") -> Policy:
    """A policy that solves the problem by search alone, with no sampler and no training.

    Raises ProblemError, naming the constraint, for what cannot be compiled.
    """
    if isinstance(problem, cp.Problem):
        problem = Problem(problem.objective, problem.constraints)
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"a {type(problem).__name__} is no problem; give a cvxpy.Problem or a coco_ros.Problem"
        )
    if callable(problem.features):  # only a classifier looks at them
        problem = replace(problem, features=None)
    return Policy(Model(problem.compile()))
