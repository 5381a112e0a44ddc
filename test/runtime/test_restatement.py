"""Finding the choices in a big-M model."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.presolve.hinges import find_hinges
from coco_ros.runtime.presolve.patterns import IDLE, TORN, least_patterns
from coco_ros.runtime.presolve.restatement import restate

x, z = cp.Variable(4, bounds=[-5, 5], name="x"), cp.Variable(4, boolean=True, name="z")
big_m, limit = cp.Parameter(nonneg=True, name="M"), cp.Parameter(name="limit")
TARGET = np.array([0.1, 0.6, -0.3, 0.4])
# The statement, the widths of its recognised choices, and its least distance from the target.
STATEMENTS = {
    "at least one": ([x >= 1 - 99 * (1 - z), cp.sum(z) >= 1], [4], 0.4**2),
    "exactly one": ([x >= 1 - 99 * (1 - z), cp.sum(z) == 1], [4], 0.4**2),
    "not all off": ([x >= 1 - 1e9 * z, cp.sum(z) <= 3], [4], 0.4**2),
    "two of four": ([x >= 1 - 99 * z, cp.sum(z) <= 2], [6], 0.4**2 + 0.6**2),
    "M as a parameter": ([x >= 1 - big_m * z, cp.sum(z) == 3], [4], 0.4**2),
    "on or off": ([x <= 5 * z, x >= 0.5 * z], [2] * 4, 0.1**2 + 0.3**2 + 0.1**2),
    "a cardinality": ([cp.abs(x) <= 5 * z, cp.sum(z) <= 1], [4], 0.1**2 + 0.3**2 + 0.4**2),
    "a limit as a parameter": ([cp.abs(x) <= 5 * z, cp.sum(z) <= limit], [16], 0.26),
    "balls": (
        [*(cp.norm(x[:2] - k) <= 0 + 99 * z[k] for k in (0, 1)), z[0] + z[1] <= 1],
        [2, 1, 1],
        0.37,
    ),
    "an equation": ([x == z], [], 0.1**2 + 0.4**2 + 0.3**2 + 0.4**2),
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_a_statement_is_searched_as_choices_and_its_booleans_come_back(name):
    constraints, widths, optimum = STATEMENTS[name]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET)), constraints)
    policy = coco_ros.compile(problem)
    assert [len(cluster.patterns) for cluster in restate(policy.program).clusters] == widths
    big_m.value, limit.value = 99.0, 1.0
    result = policy.solve(mode="exact", **{p.name(): p.value for p in problem.parameters()})
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, abs=1e-5))
    x.save_value(result["x"])
    z.value = result["z"]
    assert max(np.max(constraint.violation()) for constraint in constraints) <= 1e-6


def test_priced_booleans_stay_variables_and_alike_ones_are_counted():
    need = cp.Parameter(name="need")
    flow, on = cp.Variable(30, nonneg=True), cp.Variable(30, boolean=True, name="on")
    problem = cp.Problem(cp.Minimize(cp.sum(on)), [flow <= on, cp.sum(flow) >= need])
    result = coco_ros.compile(problem).solve(need=14.5, mode="exact")
    assert (result.status, result["on"].sum()) == ("optimal", 15)
    # Without the count, a proof would have to try the ways to pick 14 of 30.
    assert result.convex_solves < 100


def test_logic_that_cannot_hold_is_infeasible():
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= z, cp.sum(z) >= 3, z[:2] <= 0])
    assert coco_ros.compile(problem).solve().status == "infeasible"


def test_a_problem_of_logic_alone_is_solved():
    result = coco_ros.compile(cp.Problem(cp.Minimize(0), [cp.sum(z) == 3, z[1] == 0])).solve()
    assert result["z"].tolist() == [1, 0, 1, 1]


def test_the_least_patterns_are_allowed_and_stand_for_all_others():
    rng, tried = np.random.default_rng(0), 0
    for _ in range(200):
        size = rng.integers(1, 7)
        matrix = rng.integers(-2, 3, (rng.integers(0, 4), size)).astype(float)
        offsets, preferences = rng.uniform(-2, 1, len(matrix)), rng.choice([0, 1, TORN, IDLE], size)
        everything = np.array(list(itertools.product((0, 1), repeat=size)))
        allowed = everything[(everything @ matrix.T + offsets <= 0).all(axis=1)].tolist()
        found = least_patterns(matrix, offsets, preferences)
        assert (found is None) == (not allowed)
        for pattern in [] if found is None else allowed:
            is_harmless = (found == pattern) | (found == preferences) | (preferences == IDLE)
            assert is_harmless.all(axis=1).any() and all(row in allowed for row in found.tolist())
            tried += 1
    assert tried > 1000


@pytest.mark.parametrize(
    ("cost", "count"),
    [
        (cp.norm1(x), 4),
        (cp.sum(cp.pos(x[1:] - x[:-1])), 3),
        (cp.maximum(2 * x[0] + 1, -x[0]), 1),
        (cp.abs(x[0] - 1) + cp.abs(x[0] + 1), 1),
        (cp.maximum(x[0], x[1]), 0),
        (cp.norm(x, "inf"), 0),
    ],
)
def test_the_greater_of_two_lines_in_one_expression_is_a_hinge(cost, count):
    problem = cp.Problem(cp.Minimize(cost + 0.3 * TARGET @ x))
    policy = coco_ros.compile(problem)
    assert len(find_hinges(policy.program, np.zeros(0, dtype=int))) == count
    assert policy.solve().cost == pytest.approx(problem.solve(solver=cp.CLARABEL), abs=1e-6)
