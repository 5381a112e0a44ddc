"""Collect the parts of a problem statement, check them, and turn them into a Program."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from coco_ros.modeling.assembly import Assembly, Source, assemble
from coco_ros.modeling.big_m import unbounded_rows
from coco_ros.modeling.coefficients import check_cvxpy
from coco_ros.modeling.rewriting.canonical import Block, Canonicaliser
from coco_ros.modeling.rewriting.domains import has_attributes, marked, variable_limits
from coco_ros.modeling.rewriting.rewrites import without_bounds
from coco_ros.modeling.rewriting.trees import describe, rebuild
from coco_ros.modeling.statement import Choice, Features, Indices, OutputStatement
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.formulas import Operation
from coco_ros.runtime.program import MAX_ALTERNATIVES, NONE, Kind, Output, Program

MAX_VARIABLES = 20_000
MAX_CHOICES = 5_000

_RESERVED_NAMES = ("mode", "deadline")


class Compiler:
    """Call the `add` methods in the order in which they stand here, then `finish`."""

    def __init__(self) -> None:
        check_cvxpy()
        self.sources: list[Source] = []
        self.variables: dict[int, cp.Variable] = {}
        self.parameters: dict[int, cp.Parameter] = {}
        self.hidden: dict[int, cp.Variable] = {}  # helpers whose attributes matter
        self.canonicaliser = Canonicaliser()
        self._steps_seen = 0
        self._variable_count = 0
        self.maximise = False
        self.choice_starts = [0]
        self.group_count = 1
        self.outputs: dict[str, Output] = {}  # rows are counted from the first OUTPUT row

    def add_objective(self, objective: Any) -> None:
        if not isinstance(objective, (cp.Minimize, cp.Maximize)):
            raise ProblemError("the objective must be cp.Minimize(...) or cp.Maximize(...)")
        self.maximise = isinstance(objective, cp.Maximize)
        place = "the objective"
        self._add(place, objective, self.canonicaliser.objective(objective, place))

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

    def add_attributes(self) -> None:
        """Add what the variables' attributes say. `assemble` makes each boolean a choice."""
        variables = [*self.variables.values(), *self.hidden.values()]
        for variable in variables:
            for limit in variable_limits(variable):
                self._add_constraint(f"the range of {variable.name()}", limit)
        booleans, integers = (
            sum(int(marked(variable, kind).sum()) for variable in variables)
            for kind in ("boolean", "integer")
        )
        count = booleans + integers + len(self.choice_starts) - 1
        _check_limit(count, MAX_CHOICES, "choices, booleans and integers")
        if booleans and self.group_count > 1:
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
                if not known or _has_parameters(part) or part.shape != parts[0].shape:
                    raise ProblemError(
                        f"output {name!r} must be affine in the problem's variables and free of "
                        "parameters, or a list of such expressions of one shape"
                    )
                place = f"output {name!r}"
                self._add(place, part, [self.canonicaliser.affine(part, place, Kind.OUTPUT)])
            shape = (len(parts), *parts[0].shape) if isinstance(stated, Sequence) else stated.shape
            self.outputs[name] = Output(first, shape, isinstance(output, Indices))
            first += math.prod(shape)

    def add_requirements(self, requires: Mapping[str, cp.Constraint]) -> None:
        declared, derivation = [], self.canonicaliser.derivation
        for parameter in self.parameters.values():
            for limit in parameter.domain:
                must = f"parameter {parameter.name()!r} must"
                if isinstance(limit, cp.constraints.PSD):
                    # Having a root is the test.
                    sign, kind = (1, "positive") if parameter.is_psd() else (-1, "negative")
                    derivation.complaint = f"{must} be {kind} semidefinite"
                    derivation.apply(Operation.ROOT, sign * parameter)
                else:
                    declared.append((f"{must} satisfy {' '.join(str(limit).split())}", limit))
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

    def parameter_names(self) -> list[str]:
        """Raises ProblemError for one that a solve could not take by its name."""
        names = Counter(parameter.name() for parameter in self.parameters.values())
        for name, count in names.items():
            if re.fullmatch(r"param\d+", name) or name in _RESERVED_NAMES or count > 1:
                raise ProblemError(
                    f"parameter {name!r} needs a name of its own, other than "
                    f"{' or '.join(_RESERVED_NAMES)}: write cp.Parameter(..., name=...)"
                )
        return list(names)

    def finish(self, parameter_names: Sequence[str], **settings: Any) -> Assembly:
        assembly = assemble(
            self.sources,
            [*self.variables.values(), *self.hidden.values()],
            dict(zip(parameter_names, self.parameters.values(), strict=True)),
            canonicaliser=self.canonicaliser,
            choice_starts=self.choice_starts,
            outputs=self.outputs,
            version=2 if self.hidden or self.canonicaliser.rewritten else 1,
            maximise=self.maximise,
            group_count=self.group_count,
            **settings,
        )
        program = assembly.program
        broken = program.terms.row[~np.isfinite(program.terms.value)]
        self._refuse(
            program, broken, "holds NaN, or an infinity that no value can meet; correct it"
        )
        self._refuse(
            program,
            unbounded_rows(program),
            "has no big-M value because its variables are unbounded; "
            "give each a lower and an upper bound in the constraints",
        )
        return assembly

    def _refuse(self, program: Program, rows: Any, fault: str) -> None:
        if len(rows):
            source = self.sources[program.origins[rows[0]]]
            raise ProblemError(f"{describe(source.place, source.statement)} {fault}")

    def _add(self, place: str, statement: Any, blocks: list[Block], owner: int = NONE) -> None:
        facts = self.canonicaliser.survey.facts
        for key, variable in facts(statement).variables.items():
            if key not in self.hidden:
                self._variable_count += 0 if key in self.variables else variable.size
                self.variables[key] = variable
        self.parameters |= facts(statement).parameters
        derived = self.canonicaliser.derivation.expressions(self._steps_seen)
        self._steps_seen = len(self.canonicaliser.derivation.steps)
        for expression in [*(block.expression for block in blocks), *derived]:
            for key, variable in facts(expression).variables.items():
                if key not in self.variables and has_attributes(variable):
                    self.hidden[key] = variable
        _check_limit(self._variable_count, MAX_VARIABLES, "variables")
        self.sources.append(Source(place, statement, blocks, owner))

    def _add_constraint(self, place: str, constraint: cp.Constraint, owner: int = NONE) -> None:
        self._add(place, constraint, self.canonicaliser.constraint(constraint, place), owner)

    def _add_on_parameters(self, place: str, expression: cp.Expression, kind: Kind) -> None:
        with cp.utilities.scopes.dpp_scope():
            is_affine = expression.is_affine()
        if expression.variables() or not is_affine:
            raise ProblemError(f"{describe(place, expression)} must be affine in parameters alone")
        self._add(place, expression, [self.canonicaliser.affine(expression, place, kind)])


def _has_parameters(expression: cp.Expression) -> bool:
    """Those in a variable's bounds do not count."""
    plain = rebuild(expression, lambda node, _: without_bounds(node))
    return bool(plain.parameters())


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ProblemError(f"{count:,} {what} is over the limit of {limit:,}; shorten the horizon")
