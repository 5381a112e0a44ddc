"""The compiled convex solver against Clarabel, reached through CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from coco_ros import Policy, Problem
from coco_ros.runtime.general import outside
from coco_ros.runtime.general.solve import ConvexSolution
from coco_ros.runtime.model import Model

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

CURVATURES = {"strictly convex": 1.0, "singular": 0.5, "linear": 0.0}


def random_problem(rng, curvature, cones, degenerate, varying=False):
    size = int(rng.integers(3, 10))
    x = cp.Variable(size, name="x")
    limits, target = cp.Parameter(2 * size, name="limits"), cp.Parameter(size, name="target")
    normals = rng.normal(size=(2 * size, size))
    plane = rng.normal(size=size)
    constraints = [cp.abs(x) <= 3, normals @ x <= limits, plane @ x == 0.1 * target[0]]
    if degenerate:
        constraints += [
            2 * plane @ x == 0.2 * target[0],
            plane @ x <= 0.1 * target[0],
            (normals[0] + normals[1]) @ x <= limits[0] + limits[1],
            3 * normals[2] @ x >= 3 * limits[2],
        ]
    for _ in range(cones):
        tail = rng.normal(size=(rng.integers(2, 5), size)) @ x + 0.2 * rng.normal()
        constraints.append(cp.norm(tail) <= 1.5 + 0.2 * rng.normal(size=size) @ x)
    cost = target @ x
    rank = int(curvature * size)
    if rank:
        weight = cp.Parameter(nonneg=True, name="weight") if varying else 1.0
        cost += weight * cp.sum_squares(rng.normal(size=(rank, size)) @ x)
    if varying:
        matrix = cp.Parameter((2, size), name="matrix")
        constraints += [matrix[0] @ x <= 0.5, matrix[1] @ x == 0.1]
    return cp.Problem(cp.Minimize(cost), constraints), x


def draw(rng, problem):
    values = {p.name(): rng.normal(size=p.shape) for p in problem.parameters()}
    values["limits"] += rng.uniform(0, 2.5)
    values["target"] *= 3
    if "weight" in values:
        values["weight"] = rng.uniform(0.1, 3)
    for parameter in problem.parameters():
        parameter.value = values[parameter.name()]
    return values


def policy_of(problem):
    return Policy(Model(Problem(problem.objective, problem.constraints).compile()))


def compare(policy, problem, x, values):
    """Whether the case is feasible, after checking that both solvers agree on it."""
    result = policy.solve(mode="exact", **values)
    problem.solve(solver=cp.CLARABEL)
    if problem.status.startswith("infeasible"):
        assert result.status == "infeasible"
        return False
    assert result.status == "optimal"
    assert result.cost == pytest.approx(problem.value, rel=2e-5, abs=2e-5)
    assert result.bound <= problem.value + 1e-6 * (1 + abs(problem.value))
    x.value = result["x"]
    assert max(np.max(c.violation()) for c in problem.constraints) <= 1e-6
    assert problem.objective.value == pytest.approx(result.cost, abs=1e-9)
    return True


@pytest.fixture
def handovers(monkeypatch):
    calls, solve = [], outside.solve_convex
    monkeypatch.setattr(outside, "solve_convex", lambda *given: calls.append(1) or solve(*given))
    return calls


@pytest.mark.parametrize("shape", ["plain", "degenerate", "varying matrices"])
@pytest.mark.parametrize("cones", [0, 2])
@pytest.mark.parametrize("curvature", CURVATURES)
def test_kernel_agrees_with_clarabel(curvature, cones, shape, handovers):
    rng = np.random.default_rng([list(CURVATURES).index(curvature), cones, len(shape)])
    feasible = []
    for _ in range(3):
        problem, x = random_problem(
            rng, CURVATURES[curvature], cones, shape == "degenerate", shape == "varying matrices"
        )
        policy = policy_of(problem)
        feasible += [compare(policy, problem, x, draw(rng, problem)) for _ in range(20)]
    assert 0 < sum(feasible) < len(feasible)
    # Cones with no curvature at all are the kernel's weak case.
    allowed = 9 if cones and curvature == "linear" else 2
    assert len(handovers) <= allowed, "the kernel itself must be what solved these"


def test_conflicting_equalities_are_infeasible():
    x, sums = cp.Variable(2), cp.Parameter(2, name="sums")
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == sums[0], 2 * cp.sum(x) == sums[1]]
    )
    policy = policy_of(problem)
    assert policy.solve(sums=[1, 2]).cost == pytest.approx(0.5)
    assert policy.solve(sums=[1, 2.001]).status == "infeasible"


def test_a_cone_is_solved_at_its_apex():
    x, target = cp.Variable(3, name="x"), cp.Parameter(3, name="target")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.norm(x[1:]) <= x[0]])
    result = policy_of(problem).solve(target=[-2, 0.5, 0.3])
    np.testing.assert_allclose(result["x"], 0, atol=1e-5)


def test_an_unbounded_problem_is_unsolved():
    x, slope = cp.Variable(), cp.Parameter(name="slope")
    policy = policy_of(cp.Problem(cp.Minimize(slope * x), [x >= 0]))
    assert policy.solve(slope=1).status == "optimal"
    assert policy.solve(slope=-1).status == "unsolved"


def troubled_policy(problem):
    policy = policy_of(problem)
    policy._engine._machine.convex.step_limit = 1
    return policy


def test_clarabel_takes_over_on_trouble(handovers):
    rng = np.random.default_rng(1)
    problem, x = random_problem(rng, 1.0, cones=1, degenerate=False)
    policy = troubled_policy(problem)
    feasible = [compare(policy, problem, x, draw(rng, problem)) for _ in range(20)]
    assert 0 < sum(feasible) < 20
    assert len(handovers) == 20


@pytest.mark.parametrize("answer", ["none", "wrong"])
def test_trouble_in_both_solvers_proves_nothing(monkeypatch, answer):
    rng = np.random.default_rng(1)
    problem, x = random_problem(rng, 1.0, cones=1, degenerate=False)
    solution = ConvexSolution(None if answer == "none" else np.full(x.size, 4.0), -np.inf)
    monkeypatch.setattr(outside, "solve_convex", lambda *given: solution)
    result = troubled_policy(problem).solve(mode="exact", **draw(rng, problem))
    assert (result.status, result.bound) == ("unsolved", -np.inf)
