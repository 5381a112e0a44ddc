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
from coco_ros.runtime.general.solve import ConvexSolution, solve_convex
from coco_ros.runtime.model import Catalogue
from coco_ros.runtime.presolve.prepared import prepare
from coco_ros.runtime.program import NONE, Floats, Ints, Kind, Program, Rows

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
    if len(program.integers) or program.extended_count > program.parameter_count:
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


def _even_weights(program: Program, units: Floats) -> Floats:
    """Weights that make the parts of the cost alike in size, so that each is solved as well.

    The last is that of the part with no parameter, and 0 marks a weight on booleans alone.
    """
    row, variable, parameter, value = program.terms
    priced = (program.kinds[row] == Kind.COST) & (variable != NONE)
    priced &= ~np.isin(variable, program.booleans)
    width = program.parameter_count + 1
    sizes = np.bincount(parameter[priced] % width, np.abs(value * units[variable])[priced], width)
    return np.divide(sizes[-1] or 1.0, sizes, out=np.zeros(width), where=sizes > 0)


def _solve_each(program: Program, assignments: Ints) -> Iterator[tuple[ConvexSolution, Floats]]:
    """Each assignment's solution, and the weights at which its bound holds."""
    prepared = prepare(program)
    weights, switches = _even_weights(program, prepared.units), prepared.switches
    matrix, offsets = prepared.program.rows_at(weights[:-1])
    for assignment in assignments:
        values = np.zeros(program.variable_count)
        values[program.booleans] = assignment
        changes = switches.changes * (values[switches.variables] == switches.offs)
        rows = Rows(matrix, offsets + np.bincount(switches.rows, changes, len(offsets)))
        solution = solve_convex(prepared, rows, assignment)
        if not (
            np.isfinite(solution.bound) if solution.x is not None else solution.bound == np.inf
        ):
            raise ProblemError(
                f"cannot solve {program.name} with booleans {np.flatnonzero(assignment).tolist()} "
                "true; it may be unbounded or badly scaled, so bound or rescale its variables"
            )
        yield solution, weights


def solve_assignments(program: Program, assignments: Ints) -> Iterator[Floats | None]:
    """Each assignment's solution, or None where it is infeasible."""
    return (solution.x for solution, _ in _solve_each(program, assignments))


def _cost_rows(program: Program, assignments: Ints) -> Floats:
    """Bounds on each assignment's cost for a unit of each parameter, then on its constant."""
    in_cost = program.kinds[program.terms.row] == Kind.COST
    _, variable, parameter, value = (column[in_cost] for column in program.terms)
    width = program.parameter_count + 1
    costs = np.full((len(assignments), width), np.inf)
    for entry, ((x, bound), weights) in enumerate(_solve_each(program, assignments)):
        if x is not None:
            costs[entry] = np.bincount(parameter % width, value * np.append(x, 1)[variable], width)
            # Any one part may hold the whole of the solve's shortfall.
            shortfall = max(costs[entry] @ np.append(weights[:-1], 1.0) - bound, 0.0)
            costs[entry, weights > 0] -= shortfall / weights[weights > 0]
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
