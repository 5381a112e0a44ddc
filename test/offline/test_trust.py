"""Labels are kept only while they are right for the problem as the user wrote it."""

import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import coco_ros
from coco_ros.modeling import inlining
from coco_ros.offline.problem_file import read_problem

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("error:CVXPY could not check")

QUICK = {"workers": 1, "progress": False}


def released(name, tmp_path):
    return CASES / f"{name}.py", Path(shutil.copytree(CASES / f"{name}-v1", tmp_path / name))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_a_miscompiled_data_set_is_named_and_left_alone(tmp_path):
    problem, folder = released("running_total", tmp_path)
    with pytest.raises(coco_ros.CocoError, match=r"miscompiled.*generate into another"):
        coco_ros.generate(problem, folder, cases=30, **QUICK)
    with pytest.raises(coco_ros.CocoError, match="miscompiled"):
        coco_ros.train(folder, tmp_path / "m.coco", problem=problem, steps=20)
    assert contents(folder) == contents(CASES / "running_total-v1")


@pytest.mark.parametrize(("name", "held"), [("square_root", 20), ("detour", 40)])
def test_a_rightly_compiled_data_set_can_be_extended(name, held, tmp_path):
    problem, folder = released(name, tmp_path)
    shards = {key: data for key, data in contents(folder).items() if key.endswith(".shard")}
    assert coco_ros.generate(problem, folder, cases=held + 10, **QUICK)["sampled"] == held + 10
    assert shards.items() <= contents(folder).items()
    policy = coco_ros.train(folder, tmp_path / "m.coco", problem=problem, steps=20, progress=False)
    assert policy.model.provenance["validation"]["fast"]["near_optimal"] == 1


def pin_every_helper(monkeypatch):
    """Makes the compiler unsound: it then pins a running total to its limit."""
    moves = inlining.defaultdict(lambda: {1.0, -1.0})
    monkeypatch.setattr(inlining, "_free_moves", lambda *_: moves)


def drop_definitions(monkeypatch):
    def inline(main, definitions, _):
        return main + [row for row in definitions if row.kind != inlining.Kind.EQUAL], True

    monkeypatch.setattr("coco_ros.modeling.assembly.inline_helpers", inline)


@pytest.mark.parametrize("fault", [pin_every_helper, drop_definitions])
def test_cvxpy_stops_a_run_whose_problem_was_compiled_into_another(fault, tmp_path, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(coco_ros.CocoError, match="CVXPY and coco_ros differ on running_total"):
        coco_ros.generate(CASES / "running_total.py", tmp_path, cases=20, **QUICK)
    assert not list(tmp_path.glob("*.shard"))


def test_a_statement_that_cvxpy_cannot_solve_is_labelled_with_a_warning(tmp_path):
    problem = read_problem(CASES / "running_total.py")
    problem.constraints = [cp.real(problem.constraints[0].expr) <= 0]
    with pytest.warns(UserWarning, match="CVXPY could not check"):
        assert coco_ros.generate(problem, tmp_path, cases=10, **QUICK)["optimal"] == 10


def test_the_second_opinion_leaves_the_users_values_alone(tmp_path):
    problem = read_problem(CASES / "running_total.py")
    (wanted,), (x, extra) = problem.objective.parameters(), problem.objective.variables()
    wanted.value, x.value = np.ones(3), np.arange(3.0)
    coco_ros.generate(problem, tmp_path, cases=10, **QUICK)
    assert (wanted.value.tolist(), x.value.tolist(), extra.value) == ([1] * 3, [0, 1, 2], None)


@pytest.mark.parametrize("solver", ["search", "scip"])
def test_integers_sets_and_products_of_parameters_are_learned(solver, tmp_path):
    gear, count = cp.Variable(integer=True, bounds=[0, 5]), cp.Variable(integer=True, name="count")
    level, wanted = cp.Variable(), cp.Parameter(3, name="wanted")
    mass = cp.Parameter(pos=True, name="mass")
    cost = mass * cp.sum_squares(cp.hstack([gear, count / mass, level]) - wanted)
    problem = cp.Problem(cp.Minimize(cost), [cp.FiniteSet(level, [0, 1.5, 4])])

    def sample(rng):
        return {"wanted": rng.uniform(0, 5, 3), "mass": rng.uniform(1, 30)}

    counts = coco_ros.generate(
        problem, tmp_path / "data", sampler=sample, cases=60, solver=solver, **QUICK
    )
    assert counts["optimal"] == 60
    coco_ros.train(tmp_path / "data", tmp_path / "m.coco", steps=50, progress=False)
    policy, case = coco_ros.load(tmp_path / "m.coco"), {"wanted": [2.2, 4.01, 1.4], "mass": 20}
    assert policy.solve(mode="exact", **case).cost == pytest.approx(20 * (0.04 + 1e-4 + 0.01))
    assert policy.solve(mode="learned", **case)["count"] == 80


@pytest.mark.parametrize("big_m", [5, 1e9])
def test_a_catalogue_holds_for_parts_of_very_different_size(big_m, tmp_path):
    prices, sizes = cp.Parameter(3, nonneg=True, name="prices"), np.array([1e-3, 1, 1e3])
    sold, opens = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True)
    limits = [sold / sizes <= big_m * opens, sold <= sizes, cp.sum(opens) <= 2]
    problem = cp.Problem(cp.Maximize(prices @ sold), limits)

    def sample(rng):
        return {"prices": rng.uniform(0, 1, 3) / sizes}

    counts = coco_ros.generate(problem, tmp_path / "data", sampler=sample, cases=40, **QUICK)
    assert counts["solvers"] == ["catalogue"]
    policy = coco_ros.train(tmp_path / "data", tmp_path / "m.coco", steps=20, progress=False)
    result = policy.solve(prices=[3e3, 1, 2e-3], mode="exact")
    assert (result.status, result.cost) == (
        "optimal",
        pytest.approx(5),
    ) and result.bound >= 5 - 1e-9
