"""Tell an unbounded problem from one that the search merely failed at."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from coco_ros.runtime.program import NONE, Floats, Kind, Program, Terms

_NOISE, _CANCELLED = 1e-7, 1e-6


def has_falling_ray(program: Program, theta: Floats) -> bool:
    """Whether the cost falls for ever along a direction that keeps every constraint.

    Whole variables may move too: with rational data, some multiple of the step is whole.
    """
    matrix, offsets = program.rows_at(theta)
    kinds = np.where(program.owners == NONE, program.kinds, Kind.OUTPUT)
    slope = matrix[program.rows_of(Kind.COST)].sum(axis=0)
    if not slope.any():
        return False
    weighed = program.rows_of(Kind.SQUARE)[offsets[program.rows_of(Kind.WEIGHT)] != 0]
    ray = cp.Variable(program.variable_count)
    constraints = [slope / np.abs(slope).max() @ ray == -1]
    if len(level := np.append(np.flatnonzero(kinds == Kind.EQUAL), weighed)):
        constraints.append(matrix[level] @ ray == 0)
    if len(limited := np.flatnonzero(kinds == Kind.LESS)):
        constraints.append(matrix[limited] @ ray <= 0)
    for head in np.flatnonzero(kinds == Kind.CONE):
        cone = matrix[np.flatnonzero(program.cone_heads == head)] @ ray
        constraints.append(cp.SOC(cone[0], cone[1:]))
    search = cp.Problem(cp.Minimize(0), constraints)
    try:
        search.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return False
    if search.status != cp.OPTIMAL:
        return False
    # Within Clarabel's tolerance, a huge M would pass for no limit at all.
    ray.value = np.where(np.abs(ray.value) > _NOISE * np.abs(ray.value).max(), ray.value, 0.0)
    drift, terms = matrix @ ray.value, abs(matrix) @ np.abs(ray.value)
    drift[level] = np.abs(drift[level])
    return bool((drift <= _CANCELLED * terms)[np.append(level, limited)].all())


def without_slope(program: Program) -> Program:
    """With only the squares as its cost, so that it has a solution if it is feasible at all."""
    kept = program.kinds[program.terms.row] != Kind.COST
    return replace(program, terms=Terms._make(column[kept] for column in program.terms))
