"""What is claimed is true, however the problem is scaled or stated."""

import json
from collections import Counter
from pathlib import Path

import cvxpy as cp
import disguises
import numpy as np
import pytest

import coco_ros
from coco_ros.offline.problem_file import read_problem
from coco_ros.runtime import engine
from coco_ros.runtime.general import outside
from coco_ros.runtime.general import solve as general
from coco_ros.runtime.kernel.convex import slots
from coco_ros.runtime.resources import resource_path

GALLERY = Path(__file__).parents[2] / "examples" / "gallery"


def solve(cost, constraints=(), **parameters):
    policy = coco_ros.compile(cp.Problem(cp.Minimize(cost), list(constraints)))
    return policy.solve(mode="exact", **parameters)


def assert_optimal(result, optimum):
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-6, abs=1e-9))
    assert result.bound <= optimum + 1e-7 * abs(optimum)


@pytest.mark.parametrize("name", disguises.DISGUISES)
def test_the_answer_does_not_depend_on(name):
    counts = Counter()
    for seed in range(10):
        found, faults = disguises.trial(seed, name, cases=6)
        assert faults == []
        counts += found
    assert counts["optimal"] > 30 and disguises.proven_share(counts) == 1


@pytest.mark.parametrize("name", disguises.DISGUISES)
def test_clarabel_alone_claims_nothing_false_either(name, monkeypatch):
    build = engine.build_machine

    def without_kernel(*given):
        built = build(*given)
        built.convex.step_limit = 1
        return built

    monkeypatch.setattr(engine, "build_machine", without_kernel)
    counts = Counter()
    for seed in range(4):
        found, faults = disguises.trial(seed, name, cases=3)
        assert faults == []
        counts += found
    assert disguises.proven_share(counts) > 0.5


@pytest.mark.parametrize("name", disguises.DISGUISES)
def test_nor_does_the_sparse_method(name, monkeypatch):
    monkeypatch.setattr(slots, "MAX_DIRECTIONS", 0)
    counts = Counter()
    for seed in range(4, 8):
        found, faults = disguises.trial(seed, name, cases=3)
        assert faults == []
        counts += found
    assert disguises.proven_share(counts) > 0.5


@pytest.mark.parametrize("as_parameter", [False, True])
@pytest.mark.parametrize("weight", [1e2, 1e4, 1e6, 1e7])
def test_a_heavy_soft_limit(weight, as_parameter):
    u, s, z = cp.Variable(3), cp.Variable(nonneg=True), cp.Variable(boolean=True)
    given = {"w": weight} if as_parameter else {}
    cost = cp.sum_squares(u) + (cp.Parameter(nonneg=True, name="w") if given else weight) * s
    assert_optimal(solve(cost, [np.array([1, 2, 3]) @ u >= 1 + z - s], **given), 1 / 14)


@pytest.mark.parametrize("penalty", [cp.norm1, cp.norm, cp.norm_inf])
def test_a_heavy_exact_penalty(penalty):
    u = cp.Variable(3)
    cost = cp.sum_squares(u) + 1e7 * penalty(cp.hstack([u[0] + u[1] - 1, u[2] - 0.5]))
    assert_optimal(solve(cost), 0.75)


@pytest.mark.parametrize("weight", [1e-6, 1e-10, 1e-14, 1e-30])
def test_a_tiny_square_beside_a_linear_cost(weight):
    x, z = cp.Variable(2, bounds=[0, 10]), cp.Variable(boolean=True)
    cost = -x[0] - 2 * x[1] + 3 * z + weight * cp.square(x[0])
    assert_optimal(solve(cost, [cp.sum(x) <= 4 + 8 * z]), -19 + 4 * weight)


@pytest.mark.parametrize("bounds", [[-3, 3], [-1e9, 3], [None, 3]])
@pytest.mark.parametrize("as_parameter", [False, True])
@pytest.mark.parametrize("big_m", [1e6, 1e9])
def test_a_careless_big_m(big_m, as_parameter, bounds):
    x, z = cp.Variable(2, bounds=bounds), cp.Variable(boolean=True)
    given = {"M": big_m} if as_parameter else {}
    M = cp.Parameter(name="M") if given else big_m
    rows = [3 * x[0] - 2 * x[1] >= 1 - M * z, -2 * x[1] >= 2 - M * (1 - z)]
    assert_optimal(solve(cp.square(x[0]) - 2 * x[0] - x[1], rows, **given), -2.5625)


@pytest.mark.parametrize("big_m", [10, 1e9])
def test_a_row_that_two_booleans_switch(big_m):
    x, z = cp.Variable(), cp.Variable(2, boolean=True)
    rows = [x <= 0.3 + big_m * (2 - z[0] - z[1]), x <= 0.6 + big_m * (z[0] + 1 - z[1])]
    assert_optimal(solve(cp.square(x - 1) - 0.4 * z[0] - 0.6 * z[1], rows), 0.49 - 1)


def test_a_finite_set_far_from_the_origin():
    x = cp.Variable()
    assert_optimal(
        solve(cp.square(x - 5e6 - 0.4), [cp.FiniteSet(x, 5e6 + np.array([-1, 0, 1.5]))]), 0.16
    )


def test_a_huge_m_does_not_round_away_the_limit_beside_it():
    x, z = cp.Variable(name="x"), cp.Variable(boolean=True)
    result = solve(cp.square(x - 1) - z, [cp.abs(x - 0.1) <= 0.2 + 1e13 * (1 - z)])
    assert_optimal(result, 0.49 - 1)


@pytest.mark.parametrize("room", [100, 1e9])
def test_a_quadratic_limit_that_a_switch_shuts(room):
    x, z = cp.Variable(2), cp.Variable(boolean=True)
    assert_optimal(solve(cp.sum_squares(x - 1) + 3 * z, [cp.sum_squares(x) <= room * z]), 2)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_quadratic_limit_in_other_units(unit):
    x = cp.Variable(2)
    assert_optimal(
        solve(cp.sum_squares(x / unit - [0.9, 1.2]), [cp.sum_squares(x) <= unit**2]), 0.25
    )


@pytest.mark.parametrize("as_limit", [False, True])
def test_a_quadratic_form_in_mixed_units(as_limit):
    x, units = cp.Variable(2), np.array([1e-4, 1e4])
    form = cp.quad_form(x, np.array([[2, 1], [1, 2]]) / np.outer(units, units))
    cost, limits = (-x[1] / units[1], [form <= 1.5]) if as_limit else (form, [x[1] >= units[1]])
    assert_optimal(solve(cost, limits), -1 if as_limit else 1.5)


def test_a_thin_wedge_is_not_called_infeasible():
    x = cp.Variable(2)
    result = solve(cp.sum_squares(x), [x[1] <= 0, x[1] >= 1 - 1e-9 * x[0]])
    assert result.status != "infeasible" and result.bound <= 1e18 * (1 + 1e-6)


def test_a_limit_that_is_missed_by_rounding_alone_still_holds():
    x, start = cp.Variable(2), cp.Parameter(name="start")
    rows = [x[0] == start, cp.abs(x) <= 1, x[0] + x[1] <= 0]
    assert_optimal(solve(cp.sum_squares(x), rows, start=1 + 3e-8), 2)
    assert solve(cp.sum_squares(x), rows, start=1 + 3e-6).status == "infeasible"


def test_a_wrong_reduction_gives_no_false_claim(monkeypatch):
    """The solutions of a kernel that solves another problem must not pass as proven."""
    x = cp.Variable(2, bounds=[-3, 3])
    choice = coco_ros.Choice(x[0] <= -1, x[0] >= 1)
    problem = coco_ros.Problem(cp.Minimize(cp.sum_squares(x - 0.2)), choices=[choice])
    policy = coco_ros.compile(problem)
    policy.solve(mode="exact")
    policy._engine._machine.convex.store.basis[0] *= 1.2
    assert_optimal(policy.solve(mode="exact"), 0.64)
    monkeypatch.setattr(outside, "solve_convex", lambda *_: general.ConvexSolution(None, -np.inf))
    assert policy.solve(mode="exact").status in ("feasible", "unsolved")


@pytest.mark.parametrize("status", ["Solved", "PrimalInfeasible"])
def test_clarabel_is_not_taken_at_its_word(status, monkeypatch):
    def lie(conic, *_):
        status_, steps = getattr(general.clarabel.SolverStatus, status), np.ones(len(conic.free))
        return status_, steps, np.full(len(conic.order), 0.01)

    monkeypatch.setattr(general, "_run_clarabel", lie)
    x = cp.Variable(2, bounds=[-3, 3])
    policy = coco_ros.compile(cp.Problem(cp.Minimize(cp.sum_squares(x))))
    policy._engine._machine.convex.step_limit = 1
    result = policy.solve(mode="exact")
    assert result.status in ("feasible", "unsolved") and result.bound <= 0


@pytest.mark.parametrize("path", sorted(GALLERY.glob("*.py")), ids=lambda path: path.stem)
def test_a_published_problem_agrees_with_its_known_optima(path):
    problem, stored = read_problem(path), resource_path("cases", f"{path.stem}.jsonl")
    policy = coco_ros.compile(problem)
    assert set(policy.parameters) == set(problem.sampler(np.random.default_rng(0)))
    for line in stored.read_text().splitlines()[:12] if stored.exists() else []:
        case = json.loads(line)
        optimum = case.pop("optimum")
        result = policy.solve(mode="exact", deadline=0.1, **case)
        if optimum is None:
            assert not result.solved
        else:
            assert result.bound <= optimum * (1 + 2e-6) and optimum * (1 - 2e-6) <= result.cost
