"""Each convex method, and each source of hints, on random hybrid problems against SCIP."""

from dataclasses import replace

import cvxpy as cp
import hybrids
import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.general import outside
from coco_ros.runtime.kernel.convex import slots
from coco_ros.runtime.kernel.tableau import state
from coco_ros.runtime.model import Effort, Layer, Model, Scorer


def with_random_scorer(rng, program):
    count = program.choice_starts[-1]
    weights = rng.normal(size=(program.feature_count, count)).astype(np.float32)
    layers = (Layer(weights, rng.normal(size=count).astype(np.float32)),)
    scorer = Scorer(layers, np.arange(count), np.zeros(count), np.ones(program.parameter_count))
    return Model(program, effort=Effort(patience=20, trust=2.0, gap=0.01), scorer=scorer)


def sparse_policy(program, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(slots, "MAX_DIRECTIONS", 0)
        return coco_ros.Policy(Model(program))


def check_problem(seed, monkeypatch, cases=2, steps=5):
    rng = np.random.default_rng(seed)
    problem = hybrids.draw_problem(rng, steps)
    dense = coco_ros.compile(problem)
    scoring = coco_ros.Policy(with_random_scorer(rng, dense.program))
    with monkeypatch.context() as patch:
        # With room for four levels' rows, a dive keeps starting afresh.
        patch.setattr(state, "_MAX_POOL_BYTES", 0)
        cramped = coco_ros.Policy(dense.model)
    sparse, last = sparse_policy(dense.program, monkeypatch), None
    for _ in range(cases):
        case = hybrids.draw_case(rng)
        best = hybrids.optimum(problem, case)
        noise = {v.name(): rng.normal(size=v.shape) for v in problem.variables()}
        for policy in (dense, scoring, cramped, sparse):
            for guess in (None, last, noise) if policy in (dense, scoring) else (None,):
                for mode in ("learned", "fast", "exact"):
                    result = policy.solve(mode=mode, guess=guess, **case)
                    hybrids.assert_true(problem, case, result, best)
                    assert mode == "learned" or result.solved == (best < np.inf)
                assert result.status in ("optimal", "infeasible")
        last = result


@pytest.mark.parametrize("seed", range(14))
def test_every_route_gives_scips_optimum(seed, monkeypatch):
    check_problem(seed, monkeypatch)


@pytest.fixture
def without_clarabel(monkeypatch):
    monkeypatch.setattr(outside, "solve_convex", lambda *_: pytest.fail("Clarabel was asked"))


def long_flight(steps, cost):
    p, v, u = (cp.Variable((steps + 1, 2), name=name) for name in "pvu")
    goal, dt = cp.Parameter(2, name="goal"), 10 / steps
    constraints = [p[0] == 0, v[0] == 0, p[steps] == goal, v[steps] == 0]
    constraints += [p[1:] == p[:-1] + dt * v[:-1], v[1:] == v[:-1] + dt * u[:-1]]
    constraints += [cp.norm(u, axis=1) <= 1 if cost == "cones" else cp.abs(u) <= 1]
    effort = cp.sum(cp.abs(u)) if cost == "fuel" else cp.sum_squares(u)
    return cp.Problem(cp.Minimize(dt * effort), constraints), goal


@pytest.mark.parametrize("cost", ["fuel", "squares", "cones"])
def test_a_long_horizon_needs_no_clarabel(cost, without_clarabel):
    problem, goal = long_flight(200, cost)
    policy = coco_ros.compile(problem)
    goal.value = np.array([18.0, -9.0])
    result = policy.solve(goal=goal.value)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-5)
    # Full thrust one way and then the other covers 25.
    assert policy.solve(goal=[26, 0]).status == "infeasible"


def test_the_sparse_methods_work_grows_with_the_horizon_alone(monkeypatch):
    def work(steps):
        policy = sparse_policy(
            coco_ros.compile(long_flight(steps, "squares")[0]).program, monkeypatch
        )
        products = len(policy._engine._outside._sparse.system.by_entry.lefts)
        return products * policy.solve(goal=[18, -9]).steps

    assert work(200) < 20 * work(20)


def test_a_linear_cost_takes_a_few_pivots_for_each_input_that_moves(without_clarabel):
    result = coco_ros.compile(long_flight(40, "fuel")[0]).solve(goal=[5, 0])
    assert result.status == "optimal"
    assert result.steps <= 3 * np.count_nonzero(result["u"].round(9))


def test_wrong_rows_in_the_tableau_give_no_false_claim(monkeypatch):
    rng = np.random.default_rng(3)
    problem, goal = long_flight(6, "fuel")
    policy = coco_ros.compile(problem)
    tableau = policy._engine._machine.convex.tableau
    tableau.rows[: tableau.size] *= rng.uniform(0.7, 1.3, tableau.rows[: tableau.size].shape)
    for goal.value in rng.uniform(-30, 30, (20, 2)):
        best, result = problem.solve(solver=cp.CLARABEL), policy.solve(goal=goal.value)
        assert result.status == ("optimal" if best < np.inf else "infeasible")
        assert result.cost == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("is_large", [False, True])
def test_fast_gives_up_on_a_search_that_has_no_end_in_sight(is_large, monkeypatch):
    z = cp.Variable(41, boolean=True)
    policy = coco_ros.compile(cp.Problem(cp.Minimize(np.arange(41) @ z), [2 * cp.sum(z) == 41]))
    policy = sparse_policy(policy.program, monkeypatch) if is_large else policy
    machine = policy._engine._machine
    assert 1000 <= machine.most_steps <= 1_000_000
    machine.most_steps = 500
    result = policy.solve()
    assert result.status == "unsolved" and 400 < result.steps < 700


def test_a_solve_leaves_no_trace_on_the_next():
    rng = np.random.default_rng(5)
    for _ in range(4):
        model = coco_ros.compile(hybrids.draw_problem(rng)).model
        model = replace(model, effort=Effort(patience=10))
        used, case = coco_ros.Policy(model), hybrids.draw_case(rng)
        used.solve(guess=used.solve(**hybrids.draw_case(rng)), **hybrids.draw_case(rng))
        first, second = coco_ros.Policy(model).solve(**case), used.solve(**case)
        assert (first.cost, first.steps) == (second.cost, second.steps)
