"""`problem.solve(method="coco")`, against CVXPY's own solvers."""

import copy
import gc
import runpy
import subprocess
import sys
import weakref
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import coco_ros
from coco_ros import CocoError, Problem
from coco_ros.modeling.compiler import Compiler
from coco_ros.modeling.method.unbounded import has_falling_ray
from coco_ros.runtime.model import Model
from coco_ros.runtime.storage.model_file import save_model

TEST = Path(__file__).parents[1]
RELEASED = TEST / "runtime" / "released"


def dead_band(least=1.0, sense=cp.Minimize):
    """The nearest point whose entries are each 0 or at least `least`. Nothing has a name."""
    target, x, on = cp.Parameter(3), cp.Variable(3), cp.Variable(3, boolean=True)
    target.value = [0.1, 0.9, 1.4]
    distance = cp.sum_squares(x - target)
    objective = sense(distance if sense is cp.Minimize else -distance)
    return cp.Problem(objective, [x >= least * on, x <= 9 * on]), target, x, on


def untrained(problem, path, **extras):
    for number, parameter in enumerate(problem.parameters()):
        parameter._name = f"given{number}"
    save_model(Model(Problem(problem.objective, problem.constraints, **extras).compile()), path)
    return path


def test_only_the_modelling_names_import_cvxpy_and_register_the_method():
    script = """
import sys, coco_ros
coco_ros.load
assert not {"cvxpy", "torch"} & set(sys.modules)
from coco_ros import compile
assert "coco" in sys.modules["cvxpy"].Problem.REGISTERED_SOLVE_METHODS
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_it_follows_the_parameters_and_compiles_once(sense, monkeypatch):
    problem, target, x, on = dead_band(sense=sense)
    sign = 1 if sense is cp.Minimize else -1
    assert problem.solve(method="coco") == problem.value == pytest.approx(sign * 0.02)
    assert (problem.status, on.value.tolist()) == (cp.OPTIMAL, [0, 1, 1])
    monkeypatch.delattr(Compiler, "finish")
    target.value = [0.7, 0.2, 10]
    assert problem.solve(method="coco", warm_start=True) == pytest.approx(sign * 1.13)
    np.testing.assert_allclose(x.value, [1, 0, 9], atol=1e-7)
    stats = problem.solver_stats
    assert stats.solver_name == "COCO" and stats.solve_time > 0
    assert stats.extra_stats["bound"] == pytest.approx(problem.value)


def test_the_problem_can_still_be_copied_solved_by_others_and_collected():
    problem, target, *_ = dead_band()
    name, value = target.name(), problem.solve(method="coco")
    assert target.name() == name
    assert copy.deepcopy(problem).solve(method="coco") == pytest.approx(value)
    assert problem.solve(solver=cp.SCIP) == pytest.approx(value, abs=1e-5)
    problem, *_ = dead_band()
    problem.solve(method="coco")
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None


def test_names_may_repeat_or_be_keywords():
    names = ["a", "a", "mode", "deadline", "guess"]
    targets = [cp.Parameter(name=name, value=i + 0.2) for i, name in enumerate(names)]
    wholes = [cp.Variable(name="x", integer=True) for _ in names]
    cost = sum(cp.square(whole - target) for whole, target in zip(wholes, targets, strict=True))
    for _ in range(2):
        cp.Problem(cp.Minimize(cost)).solve(method="coco", warm_start=True)
        assert [float(whole.value) for whole in wholes] == [0, 1, 2, 3, 4]


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
@pytest.mark.parametrize(
    "attributes",
    [
        {},
        {"nonneg": True},
        {"nonpos": True},
        {"symmetric": True},
        {"diag": True},
        {"bounds": [-1, 0.5]},
        {"sparsity": ([0, 1], [1, 1])},
    ],
    ids=str,
)
def test_values_take_the_form_that_cvxpy_gives_them(attributes):
    x, wanted = cp.Variable((2, 2), **attributes), np.array([[1.5, -2], [3, 0.25]])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - wanted)))
    value, expected = problem.solve(solver=cp.CLARABEL), x.value
    x.value = None
    assert problem.solve(method="coco") == pytest.approx(value, abs=1e-6)
    assert sp.issparse(x.value) == sp.issparse(expected)
    assert abs(x.value - expected).max() < 1e-5
    assert problem.solve(method="coco", warm_start=True) == pytest.approx(value, abs=1e-6)


def test_a_diagonal_parameter_and_a_constant_problem():
    weights, x = cp.Parameter((2, 2), diag=True), cp.Variable(2, integer=True)
    weights.value = sp.diags([2.0, 3.0])
    cp.Problem(cp.Minimize(cp.sum_squares(weights @ x - 6))).solve(method="coco")
    assert x.value.tolist() == [3, 2]
    assert cp.Problem(cp.Maximize(3)).solve(method="coco") == 3


@pytest.mark.parametrize(("sense", "worst"), [(cp.Minimize, np.inf), (cp.Maximize, -np.inf)])
def test_an_infeasible_problem_clears_the_values(sense, worst):
    x, most = cp.Variable(integer=True), cp.Parameter(value=1.5)
    problem = cp.Problem(sense(x), [x >= 0.2, x <= most])
    assert problem.solve(method="coco") == 1
    most.value = 0.8
    assert problem.solve(method="coco") == worst
    assert (problem.status, x.value) == (cp.INFEASIBLE, None)


@pytest.mark.parametrize("mode", ["exact", "fast"])
def test_unbounded_problems_are_told_from_infeasible_ones(mode):
    x, whole, on = cp.Variable(2), cp.Variable(integer=True), cp.Variable(4, boolean=True)
    for objective, constraints, value in [
        (cp.Minimize(x[0]), [], -np.inf),
        (cp.Maximize(whole), [whole >= 0.5], np.inf),
        (cp.Maximize(whole + x[0]), [x[0] <= 0.3 * whole + on[0]], np.inf),
        (cp.Minimize(x[0] + cp.square(x[1] - on[0])), [x[0] <= on[1]], -np.inf),
        (cp.Minimize(-x[0]), [cp.norm(cp.hstack([x[1], on[0]])) <= x[0]], -np.inf),
    ]:
        problem = cp.Problem(objective, constraints)
        assert problem.solve(method="coco", mode=mode) == value
        assert problem.status == cp.UNBOUNDED
        assert all(variable.value is None for variable in problem.variables())
    problem = cp.Problem(cp.Minimize(x[0]), [cp.sum(on) == 1.5])
    problem.solve(method="coco", mode=mode)
    assert problem.status == cp.INFEASIBLE


def test_a_huge_limit_is_still_a_limit():
    x, on = cp.Variable(), cp.Variable(boolean=True)
    for most, is_open in [(1e11 * on, False), (1e11 * on + x / 2 + cp.Variable(), True)]:
        program = Problem(cp.Maximize(x), [x <= most]).compile()
        assert has_falling_ray(program, np.zeros(0)) == is_open


def test_the_time_limit_gives_the_best_so_far_or_an_error():
    rng, on = np.random.default_rng(0), cp.Variable(60, boolean=True)
    shares = rng.integers(100, size=(7, 60))  # Splitting these evenly takes years to prove.
    problem = cp.Problem(cp.Minimize(cp.norm1(shares @ on - shares.sum(axis=1) // 2)))
    with pytest.warns(UserWarning, match="time limit"):
        value = problem.solve(method="coco", time_limit=0.5)
    assert problem.status == cp.USER_LIMIT and value == pytest.approx(problem.objective.value)
    with pytest.raises(cp.SolverError, match="raise time_limit"):
        problem.solve(method="coco", time_limit=0)
    assert (problem.status, problem.value, on.value) == (cp.SOLVER_ERROR, None, None)


def test_errors_are_both_cvxpys_and_ours():
    x = cp.Variable(integer=True)
    fine = cp.Problem(cp.Minimize(cp.abs(x)))
    for problem, options, kind, words in [
        (cp.Problem(cp.Maximize(cp.abs(x))), {}, cp.DCPError, "not convex"),
        (cp.Problem(cp.Minimize(cp.exp(x))), {}, cp.SolverError, "exponential"),
        (cp.Problem(cp.Minimize(x * cp.Parameter(name="p"))), {}, cp.error.ParameterError, "'p'"),
        (fine, {"solver": cp.SCIP}, cp.SolverError, "leave out solver"),
        (fine, {"gp": True}, cp.SolverError, "gp"),
        (fine, {"TimeLimit": 1}, ValueError, "time_limit"),
        (fine, {"time_limit": -1}, ValueError, "zero or more"),
        (fine, {"mode": "quick"}, ValueError, "choose from"),
        (fine, {"model": 3}, ValueError, "give a model file"),
        (fine, {"model": "cartpole"}, cp.SolverError, "another problem"),
    ]:
        with pytest.raises(kind, match=words) as caught:
            problem.solve(method="coco", **options)
        assert isinstance(caught.value, CocoError)


def test_usual_keywords_are_taken_and_stale_duals_go(capsys):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 1])
    problem.solve(solver=cp.CLARABEL)
    problem.solve(method="coco", ignore_dpp=True, gp=False, solver=None)
    assert problem.constraints[0].dual_value is None and not capsys.readouterr().out
    problem.solve(method="coco", verbose=True)
    assert "optimal" in capsys.readouterr().out


def test_a_model_with_outputs_of_its_own_still_gives_every_variable(tmp_path):
    def state():
        x, on, target = cp.Variable(3), cp.Variable(boolean=True), cp.Parameter(value=0.8)
        cost = cp.square(x[2] - target) + cp.square(x[1] - 4)  # Nothing holds x[0].
        return cp.Problem(cp.Minimize(cost), [x[2] == on]), x, on

    problem, x, on = state()
    model = untrained(problem, tmp_path / "model.coco", outputs={"twice": 2 * on})
    problem, x, on = state()
    for _ in range(2):
        problem.solve(method="coco", model=model, warm_start=True)
        np.testing.assert_allclose([*x.value, on.value], [0, 4, 1, 1], atol=1e-7)


@pytest.mark.parametrize(
    ("other", "cause"), [({"least": 1.000001}, "constants"), ({"sense": cp.Maximize}, "cost")]
)
def test_a_model_of_a_lookalike_is_refused_even_after_its_file_was_used(tmp_path, other, cause):
    problem, *_ = dead_band()
    model = untrained(dead_band()[0], tmp_path / "model.coco")
    assert problem.solve(method="coco", model=model) == pytest.approx(0.02)
    untrained(dead_band(**other)[0], model)
    with pytest.raises(cp.SolverError, match=f"another problem: .*{cause}"):
        problem.solve(method="coco", model=model)


@pytest.mark.parametrize("name", ["v1-booleans", "v3-scorer"])
def test_a_released_model_is_matched_to_its_problem(name):
    options = {"method": "coco", "model": RELEASED / f"{name}.coco", "mode": "learned"}
    problem, _, x, _ = dead_band()
    assert problem.solve(**options) == pytest.approx(0.02)
    np.testing.assert_allclose(x.value, [0, 1, 1.4], atol=1e-7)
    assert problem.status == cp.OPTIMAL_INACCURATE
    assert problem.solver_stats.extra_stats["source"] == "learned"
    problem.solve(method="coco", model=coco_ros.load(options["model"]))
    assert (problem.status, problem.value) == (cp.OPTIMAL, pytest.approx(0.02))
    with pytest.raises(cp.SolverError, match="its constants differ"):
        dead_band(least=1.1)[0].solve(**options)


def test_a_model_that_an_earlier_compiler_got_wrong_is_refused():
    names = runpy.run_path(str(TEST / "cases" / "running_total.py"))
    names["wanted"].value = [1, 1, 1]
    with pytest.raises(cp.SolverError, match="an earlier coco_ros"):
        names["problem"].solve(method="coco", model=TEST / "cases/running_total-v1/base.coco")
