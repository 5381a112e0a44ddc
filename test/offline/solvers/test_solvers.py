"""One suite over every exact solver. A commercial one is skipped where it has no licence."""

import itertools
import math
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from coco_ros.bench.cases import read_cases
from coco_ros.modeling.problem import Choice, Problem
from coco_ros.offline.problem_file import read_problem
from coco_ros.offline.solvers import SOLVERS, make_solver
from coco_ros.offline.solvers.formulation import Formulation
from coco_ros.runtime.errors import ParameterError, UnavailableError
from coco_ros.runtime.model import Model
from coco_ros.runtime.resources import resource_path
from coco_ros.systems.registry import build_problem

QUADRATIC = [name for name in SOLVERS if name != "highs"]
CONIC = [name for name in QUADRATIC if name != "daqp"]


def solver_for(name, model, **setup):
    try:
        return make_solver(name, model, **setup)
    except UnavailableError as error:
        if name in ("gurobi", "mosek") and "size limit" not in str(error):
            pytest.skip(str(error))
        raise


@cache
def shipped(name):
    model = Model(build_problem(name).compile())
    return model, read_cases(resource_path("cases", f"{name}.jsonl"), model, 200)


def switched_plant():
    """Choices with equalities, a boolean, and parameters in the matrix and in a weight."""
    x, on = cp.Variable(2), cp.Variable(boolean=True)
    target, gain = cp.Parameter(2, name="target"), cp.Parameter(name="gain", nonneg=True)
    cost = cp.sum_squares(x - target) + gain * cp.square(x[1]) + 0.3 * on
    always = [cp.abs(x) <= 3, gain * x[0] + x[1] <= 0.5 + 2 * on, x[0] >= 2 * target[1]]
    choices = [[[x[0] <= -1], [x[0] >= 1, x[1] == 0.5 * x[0]]], [[x[1] <= -0.5], [x[1] >= 0.4]]]
    return cp.Minimize(cost), always, choices, on


def linear_plant():
    """The same with a linear cost, and maximised."""
    _, always, choices, on = switched_plant()
    (x,), (gain,), (target,) = always[0].variables(), *(row.parameters() for row in always[1:])
    return cp.Maximize(2 - cp.norm1(x - target) - gain * x[1] - 0.3 * on), always, choices, on


def discs():
    """Maximised, with cones that are shifted and that belong to alternatives."""
    x, on = cp.Variable(2), cp.Variable(boolean=True)
    target, gain = cp.Parameter(2, name="target"), cp.Parameter(name="gain", nonneg=True)
    reward = target @ x - 0.2 * on - 0.1 * cp.sum_squares(x) + 5
    always = [cp.abs(x) <= 3, cp.SOC(1 + gain + on, x), x[0] >= 2 * target[1]]
    choices = [[[cp.SOC(gain, x - np.array([1.5, 0]))], [cp.norm(x + 1) <= 0.7], [x[1] >= 2.2]]]
    return cp.Maximize(reward), always, choices, on


@cache
def enumerated(statement):
    """The model, and seeded cases solved by trying every assignment in CVXPY."""
    objective, always, choices, on = statement()
    stated = Problem(objective, always, choices=[Choice(*choice) for choice in choices])
    program, rng, cases = stated.compile(), np.random.default_rng(3), []
    on.attributes["boolean"], on.boolean_idx = False, []
    problems = [
        cp.Problem(objective, [*always, on == value, *itertools.chain(*taken)])
        for value, *taken in itertools.product((0, 1), *choices)
    ]
    for height in (-1.5, -0.6, -0.2, 0.3, 0.6, 1.8):
        values = {"target": np.array([rng.uniform(-2, 2), height]), "gain": rng.uniform(0.3, 1)}
        for name, value in values.items():
            for problem in problems:
                problem.param_dict[name].value = value
        costs = [program.sign * problem.solve(solver=cp.CLARABEL) for problem in problems]
        cases.append((program.pack(values), program.sign * min(costs)))
    assert {math.isfinite(cost) for _, cost in cases} == {True, False}
    return Model(program), cases


def assert_solves(solver, cases):
    for theta, optimum in cases:
        solution = solver.solve(theta, 60)
        if math.isfinite(optimum):
            assert solution.status == "optimal"
            assert solution.cost == pytest.approx(optimum, rel=1.1e-4)
        else:
            assert solution.status == "infeasible" and solution.x is None


@pytest.mark.parametrize(
    ("name", "statement"),
    [
        *((name, linear_plant) for name in SOLVERS if name != "daqp"),
        *((name, switched_plant) for name in QUADRATIC),
        *((name, discs) for name in CONIC),
    ],
)
def test_a_reused_solver_agrees_with_enumeration(name, statement):
    model, cases = enumerated(statement)
    assert_solves(solver_for(name, model), cases)


@pytest.mark.parametrize(("name", "setup"), [("daqp", {}), ("gurobi", {"presolve": False})])
def test_fixed_big_m_values_grow_to_stay_valid(name, setup):
    model, cases = enumerated(switched_plant)
    assert_solves(solver_for(name, model, fixed_big_m=True, **setup), cases[::-1] + cases)


@pytest.mark.parametrize(
    ("name", "problem"),
    [*((name, "cartpole-paper") for name in QUADRATIC), *((n, "freeflyer-paper") for n in CONIC)],
)
def test_known_optima_and_infeasible_cases_are_found(name, problem):
    model, (parameters, optima) = shipped(problem)
    picked = [*np.flatnonzero(np.isfinite(optima))[:3], np.flatnonzero(np.isnan(optima))[0]]
    cases = zip(parameters[picked], optima[picked], strict=True)
    assert_solves(solver_for(name, model), cases)


def test_scip_also_solves_with_its_default_settings():
    model, cases = enumerated(discs)
    assert_solves(solver_for("scip", model, lean=False), cases)


@pytest.mark.parametrize("name", QUADRATIC)
def test_running_out_of_time_proves_nothing(name):
    model, (parameters, optima) = shipped("cartpole-paper")
    solution = solver_for(name, model).solve(parameters[np.isfinite(optima)][0], 0.0)
    assert solution.status in ("unsolved", "feasible")


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("gain", [-1.0, math.nan])
def test_bad_parameters_are_refused(name, gain):
    model, cases = enumerated(linear_plant)
    theta = cases[0][0].copy()
    model.program.split(theta)["gain"][...] = gain
    with pytest.raises(ParameterError, match="gain"):
        solver_for(name, model).solve(theta)


@pytest.mark.parametrize(("problem", "size"), [("freeflyer-paper", 194), ("grasp-paper", 1122)])
def test_the_big_m_model_has_no_helper_variables(problem, size):
    assert Formulation(shipped(problem)[0].program).size == size


def test_an_unknown_solver_lists_the_known_ones():
    with pytest.raises(ParameterError, match="search, daqp, scip, gurobi, mosek, highs"):
        make_solver("cplex", enumerated(discs)[0])


@pytest.mark.parametrize(("statement", "lack"), [(discs, "cones"), (switched_plant, "quadratic")])
def test_highs_refuses_what_is_not_linear(statement, lack):
    with pytest.raises(UnavailableError, match=rf"HiGHS has no .*{lack}.*search or scip"):
        make_solver("highs", enumerated(statement)[0])


@pytest.mark.parametrize("name", [name for name in SOLVERS if name != "daqp"])
def test_integers_are_whole(name):
    few, many = cp.Variable(integer=True, bounds=[0, 3]), cp.Variable(integer=True)
    wanted = cp.Parameter(2, name="wanted")
    program = Problem(cp.Minimize(cp.norm1(cp.hstack([few, many]) - wanted)), []).compile()
    assert_solves(solver_for(name, Model(program)), [(np.array([1.8, -300.3]), 0.5)])


@cache
def market_split():
    hard = read_problem(Path(__file__).parents[2] / "cases" / "market_split.py")
    return Model(hard.compile()), hard.sampler(np.random.default_rng(0))["halves"]


@pytest.mark.parametrize("seconds", [0.0, 0.05])
def test_highs_stops_at_its_time_limit(seconds):
    model, theta = market_split()
    assert make_solver("highs", model).solve(theta, seconds).status in ("unsolved", "feasible")


def test_ctrl_c_stops_highs_and_leaves_it_usable():
    model, theta = market_split()
    solver = make_solver("highs", model)
    # The timer's signal stands in for Ctrl-C, which a background job ignores.
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
            solver.solve(theta)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert solver.solve(0 * theta).cost == pytest.approx(0, abs=1e-6)


def test_daqp_refuses_cones():
    with pytest.raises(UnavailableError, match=r"no second-order cones.*search or scip"):
        make_solver("daqp", enumerated(discs)[0])


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [
        ("gurobi", "gurobipy", "gurobi"),
        ("mosek", "mosek", "mosek"),
        ("scip", "pyscipopt", "train"),
        ("highs", "highspy", "train"),
    ],
)
def test_a_missing_package_names_the_extra_and_a_free_solver(monkeypatch, name, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"coco_ros.offline.solvers.{name}", raising=False)
    with pytest.raises(UnavailableError, match=rf"{package}.*\[{extra}.*free solver search"):
        make_solver(name, enumerated(discs)[0])


def test_gurobis_size_limit_names_a_free_solver():
    pytest.importorskip("gurobipy")
    try:
        make_solver("gurobi", shipped("grasp-paper")[0])
    except UnavailableError as error:
        assert "size limit" in str(error) and "1,122" in str(error) and "scip" in str(error)
    else:
        pytest.skip("this licence has no size limit")


_REFUSAL = """
import sys, coco_ros
from coco_ros.offline.solvers import make_solver
from coco_ros.runtime.storage.model_file import read_model
from coco_ros.runtime.policy import find_model
try:
    make_solver(sys.argv[1], read_model(find_model("cartpole-paper")))
except coco_ros.CocoError as error:
    print(error)
"""


@pytest.mark.parametrize(
    ("name", "package", "variable"),
    [("gurobi", "gurobipy", "GRB_LICENSE_FILE"), ("mosek", "mosek", "MOSEKLM_LICENSE_FILE")],
)
def test_a_missing_licence_names_a_free_solver(monkeypatch, tmp_path, name, package, variable):
    pytest.importorskip(package)
    monkeypatch.setenv(variable, str(tmp_path / "missing.lic"))
    monkeypatch.setenv("HOME", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", _REFUSAL, name], capture_output=True, text=True)
    (line,) = done.stdout.splitlines()
    assert "no usable licence" in line and line.endswith("search or scip")


@pytest.mark.parametrize("statement", [switched_plant, discs])
def test_moseks_task_read_back_has_the_right_optimum(statement):
    """Mosek builds a task without a licence, so another solver can check what the task says."""
    mosek = pytest.importorskip("mosek")
    from coco_ros.offline.solvers.mosek import fill_task

    model, cases = enumerated(statement)
    formulation = Formulation(model.program)
    for theta, optimum in cases[1::2]:
        with mosek.Task() as task:
            fill_task(task, formulation, formulation.at(theta))
            found = _as_cvxpy(mosek, task).solve(solver=cp.SCIP)
        assert model.program.sign * found == pytest.approx(optimum, rel=1e-3)


def _as_cvxpy(mosek, task):
    size, key = task.getnumvar(), mosek.boundkey
    y = cp.hstack(
        [
            cp.Variable(integer=task.getvartype(j) == mosek.variabletype.type_int)
            for j in range(size)
        ]
    )

    def matrix(rows, columns, values, count):
        return sp.csr_array((values, (rows, columns)), shape=(count, size))

    rows = matrix(*task.getatrip(), task.getnumcon()) @ y
    constraints = []
    for values, getter in ((y, task.getvarboundslice), (rows, task.getconboundslice)):
        for value, kind, lower, upper in zip(values, *getter(0, values.size), strict=True):
            constraints += [value >= lower] if kind in (key.lo, key.ra, key.fx) else []
            constraints += [value <= upper] if kind in (key.up, key.ra, key.fx) else []
    count = task.getnumafe()
    entries = matrix(*task.getafeftrip(), count) @ y + np.array(task.getafegslice(0, count))
    for cone in range(task.getnumacc()):
        v = entries[list(task.getaccafeidxlist(cone))]
        if task.getdomaintype(task.getaccdomain(cone)) == mosek.domaintype.quadratic_cone:
            constraints.append(cp.norm(v[1:]) <= v[0])
        else:
            constraints.append(cp.quad_over_lin(v[2:], v[1]) <= 2 * v[0])
    return cp.Problem(cp.Minimize(np.array(task.getc()) @ y + task.getcfix()), constraints)
