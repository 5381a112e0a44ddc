"""Branch and bound against trying every assignment."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from coco_ros import Choice, Policy, Problem
from coco_ros.runtime.general.solve import solve_convex
from coco_ros.runtime.model import Effort, Layer, Model
from coco_ros.runtime.presolve.prepared import prepare

SIZE = 4


def random_problem(rng, family):
    x, target = cp.Variable(SIZE, name="x"), cp.Parameter(SIZE, name="target")
    shifts = cp.Parameter(4, name="shifts")
    constraints, cost = [cp.abs(x) <= 1], cp.sum_squares(x - target)

    def form():
        return rng.normal(size=SIZE) @ x

    def alternatives(k):
        if family == "cones":
            return [
                cp.norm(x[:3] - rng.normal(size=3) / 2) <= 1.5 - shifts[k] / 2 for _ in range(2)
            ]
        if family in ("equalities", "in order"):
            shared = form() == shifts[k] / 2
            return [[shared, form() >= 0.5], [shared, form() <= -0.5], [form() == 1, form() <= 0]]
        return [form() >= 0.7 + shifts[k] for _ in range(3)]

    choices = [Choice(*alternatives(k), group=k * (family == "groups")) for k in range(3)]
    if family == "booleans":
        on = cp.Variable(3, boolean=True, name="on")
        constraints += [cp.abs(x[:3]) <= 100 * on, cp.sum(on) <= 2]
        choices, cost = choices[:1], target @ x + rng.uniform(0, 1, 3) @ on
    if family == "big-M":
        off, region = cp.Variable(3, boolean=True), cp.Variable(2, boolean=True)
        constraints += [form() >= 0.7 + shifts[k] - 20 * off[k] for k in range(3)]
        for k in range(2):
            ball = cp.norm(x[:3] - rng.normal(size=3) / 2)
            constraints.append(ball <= 1.2 - shifts[3] / 4 + 20 * (1 - region[k]))
        constraints += [cp.sum(off) <= 2, cp.sum(region) == 1]
        choices = choices[:1]
    return Problem(
        cp.Minimize(cost), constraints, choices=choices, branch_in_order=family == "in order"
    )


def brute_force(program, values):
    rows, prepared = (
        program.rows_at(program.pack(values)),
        prepare(program)._replace(program=program),
    )
    assignments = itertools.product(*map(range, np.diff(program.choice_starts)))
    bounds = [solve_convex(prepared, rows, np.array(choice)).bound for choice in assignments]
    assert min(bounds) > -np.inf
    return min(bounds)


def with_random_classifier(rng, program):
    """Learning must never decide what is claimed, however badly it ranks."""
    widths = np.diff(program.choice_starts)[: program.group_size]
    strategies = rng.integers(0, widths, (5, len(widths)))
    weights = rng.normal(size=(program.feature_count, 5)).astype(np.float32)
    return Model(program, strategies, (Layer(weights, np.zeros(5, np.float32)),))


@pytest.mark.parametrize(
    "family", ["half-spaces", "groups", "equalities", "in order", "cones", "booleans", "big-M"]
)
def test_every_mode_is_consistent_with_brute_force(family):
    rng = np.random.default_rng(list(family.encode()))
    program = random_problem(rng, family).compile()
    guessing = with_random_classifier(rng, program)
    hasty = Policy(replace(guessing, effort=Effort(candidates=2, patience=3)))
    troubled = Policy(guessing)
    troubled._engine._machine.convex.step_limit = 3
    exact = [Policy(Model(program)), Policy(guessing), troubled]
    optima = []
    for reach in np.geomspace(0.2, 6, 12):
        values = {"target": rng.normal(size=SIZE) / 2, "shifts": rng.uniform(0, reach, 4)}
        optima.append(optimum := brute_force(program, values))
        for policy in exact:
            result = policy.solve(mode="exact", **values)
            assert result.status == ("optimal" if optimum < np.inf else "infeasible")
            assert result.cost == pytest.approx(optimum, abs=2e-5)
        learned, fast = (hasty.solve(mode=mode, **values) for mode in ("learned", "fast"))
        assert fast.solved == (optimum < np.inf)
        assert fast.cost <= learned.cost
        assert learned.status != "infeasible"
        for result in (learned, fast):
            assert result.bound <= optimum + 1e-6
            assert result.cost >= optimum - 2e-5
            assert result.status != "optimal" or result.cost <= optimum + 2e-5
    assert np.isfinite(optima).sum() >= 2


def test_booleans_that_nothing_depends_on_are_not_branched_on():
    x, target = cp.Variable(12), cp.Parameter(12, name="target")
    right = cp.Variable(12, boolean=True, name="right")
    gaps = [x <= -1 + 50 * right, x >= 1 - 50 * (1 - right)]
    policy = Policy(Model(Problem(cp.Minimize(cp.sum_squares(x - target)), gaps).compile()))
    result = policy.solve(target=[2, -3] * 5 + [0.5, -0.25], mode="exact")
    assert (result.status, result["right"].tolist()) == ("optimal", [1, 0] * 6)
    assert result.cost == pytest.approx(0.5**2 + 0.75**2)
    assert result.convex_solves <= 7


def test_a_problem_too_large_for_dense_algebra_is_still_searched():
    x, target = cp.Variable(300, name="x"), cp.Parameter(name="target")
    choices = [Choice(x[i] <= -1, x[i] >= 2) for i in range(2)]
    problem = Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.abs(x) <= 3], choices=choices)
    result = Policy(Model(problem.compile())).solve(target=0.75, mode="exact")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(2 * 1.25**2)


def test_a_search_cut_short_keeps_a_valid_bound():
    # Many equally good ways round: far more nodes than any deadline here allows.
    x, target = cp.Variable(40, name="x"), cp.Parameter(name="target")
    choices = [Choice(x[i] <= -1, x[i] >= 1) for i in range(40)]
    problem = Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.abs(x) <= 2], choices=choices)
    policy = Policy(Model(problem.compile()))
    for deadline in (0, 1e-5, 1e-3, 0.12):
        result = policy.solve(target=0, mode="exact", deadline=deadline)
        assert result.status in ("feasible", "unsolved")
        assert result.bound < 40 <= result.cost + 1e-9
