"""Solve every assignment once, for problems whose parameters only weigh parts of the cost.

If fixing the booleans splits a linear-cost problem into parts that each carry one non-negative
weight, then an assignment's solution is the same for all weights.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.general import solve_convex
from coco_ros.runtime.model import Catalogue
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program

MAX_ASSIGNMENTS = 200_000
_CHUNK = 250

Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


def _weights_are_non_negative(program: Program, weights: Ints) -> bool:
    row, _, parameter, value = program.terms
    alone = np.bincount(row, minlength=len(program.kinds))[row] == 1
    declared = parameter[(program.kinds[row] == Kind.REQUIRE) & alone & (value < 0)]
    return bool(np.isin(weights[weights != NONE], declared).all())


def _only_weighs_cost(program: Program) -> bool:
    row, variable, parameter, _ = program.terms
    kinds = program.kinds[row]
    if not 0 < len(program.booleans) == program.choice_count or (kinds == Kind.SQUARE).any():
        return False
    constraint = kinds <= Kind.TAIL
    if (parameter[constraint] != NONE).any():
        return False
    continuous = (variable != NONE) & ~np.isin(variable, program.booleans)
    links = constraint & continuous
    incidence = sp.csr_array(
        (np.ones(links.sum()), (program.cone_heads[row[links]], variable[links])),
        shape=(len(program.kinds), program.variable_count),
    )
    parts = connected_components(incidence.T @ incidence, directed=False)[1]
    priced = (kinds == Kind.COST) & continuous
    pairs = np.unique(np.stack([parts[variable[priced]], parameter[priced]]), axis=1)
    one_weight_each = len(np.unique(pairs[0])) == pairs.shape[1]
    return one_weight_each and _weights_are_non_negative(program, pairs[1])


def list_assignments(program: Program) -> Ints | None:
    """Every assignment that the rows over booleans allow; None if a catalogue does not apply."""
    if not _only_weighs_cost(program):
        return None
    matrix, offsets = program.rows_at(np.ones(program.parameter_count))
    on_booleans = matrix[:, program.booleans]
    logical = (np.diff(on_booleans.indptr) == np.diff(matrix.indptr)) & (program.owners == NONE)
    less = np.flatnonzero(logical & (program.kinds <= Kind.EQUAL))
    equal = less[program.kinds[less] == Kind.EQUAL]
    table = np.vstack([on_booleans[less].toarray(), -on_booleans[equal].toarray()])
    # Each row's least value, given the booleans decided so far.
    least = np.append(offsets[less], -offsets[equal]) + np.minimum(table, 0).sum(axis=1)
    can_break = least + np.abs(table).sum(axis=1) > 0
    assignments, least = np.zeros((1, 0), dtype=np.uint8), least[None, can_break]
    for column in table[can_break].T:
        least = np.vstack([least - np.minimum(column, 0), least + np.maximum(column, 0)])
        bits = np.repeat(np.arange(2, dtype=np.uint8), len(assignments))
        assignments = np.column_stack([np.vstack([assignments, assignments]), bits])
        possible = (least <= 1e-9).all(axis=1)
        assignments, least = assignments[possible], least[possible]
        if len(assignments) > MAX_ASSIGNMENTS:
            return None
    return assignments.astype(np.int64)


def solve_assignments(program: Program, assignments: Ints) -> Iterator[Floats | None]:
    """Each assignment's solution, or None where it is infeasible."""
    rows = program.rows_at(np.ones(program.parameter_count))
    for assignment in assignments:
        x, bound = solve_convex(program, rows, assignment)
        if x is None and bound < np.inf:
            raise ProblemError(
                f"cannot solve {program.name} with booleans {np.flatnonzero(assignment).tolist()} "
                "true; it may be unbounded or badly scaled, so bound or rescale its variables"
            )
        yield x


def _cost_rows(program: Program, assignments: Ints) -> Floats:
    """Each assignment's cost for a unit of each parameter, then its constant; inf if infeasible."""
    in_cost = program.kinds[program.terms.row] == Kind.COST
    _, variable, parameter, value = (column[in_cost] for column in program.terms)
    width = program.parameter_count + 1
    costs = np.full((len(assignments), width), np.inf)
    for entry, x in enumerate(solve_assignments(program, assignments)):
        if x is not None:
            costs[entry] = np.bincount(parameter % width, value * np.append(x, 1)[variable], width)
    return costs


def _undominated(costs: Floats) -> Ints:
    """The rows that no other row matches or beats in every column."""
    kept: list[int] = []
    front = np.empty_like(costs)
    for entry in np.argsort(costs.sum(axis=1), kind="stable").tolist():
        if not (front[: len(kept)] <= costs[entry]).all(axis=1).any():
            front[len(kept)] = costs[entry]
            kept.append(entry)
    return np.array(kept, dtype=np.int64)


def build_catalogue(program: Program, mapper: Mapper = map) -> Catalogue | None:
    """The catalogue without stored solutions, or None if the problem cannot have one.

    `mapper(function, chunks)` may work in parallel, and must keep the order.
    """
    assignments = list_assignments(program)
    if assignments is None or not len(assignments):
        return None
    chunks = [assignments[start : start + _CHUNK] for start in range(0, len(assignments), _CHUNK)]
    costs = np.vstack(list(mapper(partial(_cost_rows, program), chunks)))
    kept = np.flatnonzero(np.isfinite(costs[:, 0]))
    if not len(kept):
        return None
    if _weights_are_non_negative(program, np.arange(program.parameter_count)):
        kept = kept[_undominated(costs[kept])]
    return Catalogue(assignments[kept], costs[kept], np.zeros((0, program.variable_count)))
