"""Collect the parts of a problem statement, check them, and turn them into a Program."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from coco_ros.modeling.assembly import Source, assemble
from coco_ros.modeling.big_m import unbounded_rows
from coco_ros.modeling.canonical import (
    Block,
    CostSplitter,
    conic_block,
    constraint_blocks,
    describe,
    require_convex,
)
from coco_ros.modeling.features import Features
from coco_ros.modeling.statement import Choice, Indices, OutputStatement
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.program import MAX_ALTERNATIVES, NONE, Kind, Output, Program

MAX_VARIABLES = 20_000
MAX_CHOICES = 2_000

_RESERVED_NAMES = ("mode", "deadline")
_SIMPLE_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "bounds", "boolean"}


class Compiler:
    """Call the `add` methods in the order in which they stand here, then `finish`."""

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.variables: dict[int, cp.Variable] = {}
        self.parameters: dict[int, cp.Parameter] = {}
        self.splitter = CostSplitter()
        self.maximise = False
        self.choice_starts = [0]
        self.booleans: list[cp.Variable] = []
        self.group_count = 1
        self.outputs: dict[str, Output] = {}  # rows are counted from the first OUTPUT row

    def add_objective(self, objective: Any) -> None:
        if not isinstance(objective, (cp.Minimize, cp.Maximize)):
            raise ProblemError("the objective must be cp.Minimize(...) or cp.Maximize(...)")
        require_convex(objective, "the objective")
        self.maximise = isinstance(objective, cp.Maximize)
        cost = self.splitter.split(-objective.expr if self.maximise else objective.expr)
        place = describe("the objective", objective) if self.splitter.definitions else ""
        blocks = [conic_block(part, place) for part in self.splitter.definitions]
        blocks += [Block(square.residual, (Kind.SQUARE,)) for square in self.splitter.squares]
        self._add("the objective", objective, [Block(cost, (Kind.COST,)), *blocks])

    def add_constraints(self, constraints: Sequence[cp.Constraint]) -> None:
        for index, constraint in enumerate(constraints):
            self._add_constraint(f"constraints[{index}]", constraint)

    def add_choices(self, choices: Sequence[Choice]) -> None:
        shapes: dict[int, list[int]] = {}
        for index, choice in enumerate(choices):
            if not isinstance(choice, Choice):
                raise ProblemError(f"choices[{index}] is not a Choice(alternative, ...)")
            if not 2 <= len(choice.alternatives) <= MAX_ALTERNATIVES:
                raise ProblemError(
                    f"choices[{index}] has {len(choice.alternatives)} alternatives; give 2 to "
                    f"{MAX_ALTERNATIVES}, each as an argument of its own"
                )
            shapes.setdefault(choice.group, []).append(len(choice.alternatives))
        if len(set(map(tuple, shapes.values()))) > 1:
            raise ProblemError("groups differ in shape; give each the same choices in one order")
        _check_limit(len(choices), MAX_CHOICES, "choices")
        self.group_count = max(1, len(shapes))
        for index, choice in sorted(enumerate(choices), key=lambda item: item[1].group):
            first = self.choice_starts[-1]
            for number, alternative in enumerate(choice.alternatives):
                for constraint in alternative:
                    place = f"choices[{index}], alternative {number}"
                    self._add_constraint(place, constraint, first + number)
            self.choice_starts.append(first + len(choice.alternatives))

    def add_booleans(self) -> None:
        """Add what the variables' attributes say. `assemble` makes each boolean a choice."""
        for variable in list(self.variables.values()):
            attributes = {name for name, on in variable.attributes.items() if on}
            if attributes - _SIMPLE_ATTRIBUTES or not isinstance(
                variable.attributes["boolean"], bool
            ):
                raise ProblemError(
                    f"variable {variable.name()} is {', '.join(sorted(attributes))}; only real "
                    "variables and wholly boolean ones are supported, so restate it with those"
                )
            limits = list(variable.domain)
            if "boolean" in attributes:
                self.booleans.append(variable)
                limits += [variable >= 0, variable <= 1]
            for limit in limits:
                self._add_constraint(f"the range of {variable.name()}", limit)
        count = sum(variable.size for variable in self.booleans)
        _check_limit(count + len(self.choice_starts) - 1, MAX_CHOICES, "choices and booleans")
        if self.booleans and self.group_count > 1:
            raise ProblemError("boolean variables belong to no group; use choices or drop group=")

    def add_outputs(self, outputs: Mapping[str, OutputStatement] | None) -> None:
        if outputs is None:
            outputs = {variable.name(): variable for variable in self.variables.values()}
        first = 0
        for name, output in outputs.items():
            stated = output.expression if isinstance(output, Indices) else output
            parts = list(stated) if isinstance(stated, Sequence) else [stated]
            for part in parts:
                is_affine = isinstance(part, cp.Expression) and part.is_affine()
                known = is_affine and all(leaf.id in self.variables for leaf in part.variables())
                if not known or part.parameters() or part.shape != parts[0].shape:
                    raise ProblemError(
                        f"output {name!r} must be affine in the problem's variables and free of "
                        "parameters, or a list of such expressions of one shape"
                    )
                self._add(f"output {name!r}", part, [Block(part.T, (Kind.OUTPUT,))])
            shape = (len(parts), *parts[0].shape) if isinstance(stated, Sequence) else stated.shape
            self.outputs[name] = Output(first, shape, isinstance(output, Indices))
            first += math.prod(shape)

    def add_requirements(self, requires: Mapping[str, cp.Constraint]) -> None:
        declared = [
            (f"parameter {parameter.name()!r} must satisfy {' '.join(str(limit).split())}", limit)
            for parameter in self.parameters.values()
            for limit in parameter.domain
        ]
        for message, condition in [*requires.items(), *declared]:
            if not isinstance(condition, cp.constraints.Inequality):
                raise ProblemError(f"{message!r}: only inequalities on parameters can be checked")
            self._add_on_parameters(message, condition.expr, Kind.REQUIRE)

    def add_features(self, features: Features | None) -> None:
        if features is None:
            for parameter in list(self.parameters.values()):
                self._add_on_parameters("features", parameter, Kind.SHARED_FEATURE)
            features = Features()
        each_group, groups = features.each_group, self.group_count
        if each_group is None and groups > 1:
            each_group = cp.Constant(np.eye(groups))
        if features.shared is not None:
            self._add_on_parameters("features", features.shared, Kind.SHARED_FEATURE)
        if each_group is not None:
            if each_group.shape[:1] != (groups,):
                raise ProblemError(
                    f"features: each_group needs one row for each of {groups} groups"
                )
            self._add_on_parameters("features", each_group, Kind.GROUP_FEATURE)
        if not 0 <= features.neighbours < groups:
            raise ProblemError(f"features: neighbours must be 0 to {groups - 1}")

    def finish(self, **settings: Any) -> Program:
        names = [parameter.name() for parameter in self.parameters.values()]
        for name in names:
            if re.fullmatch(r"param\d+", name) or name in _RESERVED_NAMES or names.count(name) > 1:
                raise ProblemError(
                    f"parameter {name!r} needs a name of its own, other than "
                    f"{' or '.join(_RESERVED_NAMES)}: write cp.Parameter(..., name=...)"
                )
        program = assemble(
            self.sources,
            list(self.variables.values()),
            list(self.parameters.values()),
            squares=self.splitter.squares,
            booleans=self.booleans,
            choice_starts=self.choice_starts,
            outputs=self.outputs,
            maximise=self.maximise,
            group_count=self.group_count,
            **settings,
        )
        broken = program.terms.row[~np.isfinite(program.terms.value)]
        self._refuse(program, broken, "holds NaN or infinity; leave out a limit that is infinite")
        self._refuse(
            program,
            unbounded_rows(program),
            "has no big-M value because its variables are unbounded; "
            "give each a lower and an upper bound in the constraints",
        )
        return program

    def _refuse(self, program: Program, rows: Any, fault: str) -> None:
        if len(rows):
            source = self.sources[program.origins[rows[0]]]
            raise ProblemError(f"{describe(source.place, source.statement)} {fault}")

    def _add(self, place: str, statement: Any, blocks: list[Block], owner: int = NONE) -> None:
        self.variables |= {variable.id: variable for variable in statement.variables()}
        self.parameters |= {parameter.id: parameter for parameter in statement.parameters()}
        _check_limit(sum(v.size for v in self.variables.values()), MAX_VARIABLES, "variables")
        self.sources.append(Source(place, statement, blocks, owner))

    def _add_constraint(self, place: str, constraint: cp.Constraint, owner: int = NONE) -> None:
        self._add(place, constraint, constraint_blocks(constraint, place), owner)

    def _add_on_parameters(self, place: str, expression: cp.Expression, kind: Kind) -> None:
        with cp.utilities.scopes.dpp_scope():
            is_affine = expression.is_affine()
        if expression.variables() or not is_affine:
            raise ProblemError(f"{describe(place, expression)} must be affine in parameters alone")
        self._add(place, expression, [Block(expression.T, (kind,))])


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ProblemError(f"{count:,} {what} is over the limit of {limit:,}; shorten the horizon")
