"""`coco bench`, in this process and on small budgets. No test judges a time."""

import json

import pytest
from typer.testing import CliRunner

import coco_ros
from coco_ros.bench import comparison, lessons, runtime
from coco_ros.cli.main import app
from coco_ros.runtime.resources import resource_path

_TINY = comparison.Budget(
    cases=30,
    training_cases=300,
    training_steps=150,
    setup_cases=1,
    setup_seconds=60,
    seconds=60,
    peer_seconds=60,
    lone_peer_seconds=60,
    case_seconds=60,
)

_PROBLEM = """
import cvxpy as cp
from coco_ros import Choice, Problem

x, target = cp.Variable(2), cp.Parameter(2, name="target")
choices = [Choice(x[i] <= -1, x[i] >= 1) for i in range(2)]
constraints = [cp.abs(x) <= 3, x[0] >= target[0] - 0.5]
problem = Problem(cp.Minimize(cp.sum_squares(x - target) + 1), constraints, choices=choices)

def sample(rng):
    return {"target": rng.uniform(-4, 4, 2)}
"""


@pytest.fixture(autouse=True)
def small_budget(monkeypatch, tmp_path):
    monkeypatch.setattr(comparison, "QUICK", _TINY)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """The options for a user's model, and for its problem file."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "gaps.py").write_text(_PROBLEM)
    coco_ros.generate(folder / "gaps.py", folder / "data", cases=250, workers=1, progress=False)
    coco_ros.train(folder / "data", folder / "gaps.coco", steps=150, progress=False)
    return ["--model", str(folder / "gaps.coco")], ["--problem", str(folder / "gaps.py")]


def run(*arguments):
    return CliRunner().invoke(app, ["bench", *arguments], catch_exceptions=False).stdout


def bench(*arguments, methods=()):
    printed = run("--quick", "--out", ".", *arguments, *(f"--method={name}" for name in methods))
    with open("tables.md", encoding="utf-8") as tables, open("results.json") as results:
        assert printed == tables.read()
        return json.load(results)["problems"][0]


def test_a_users_model_meets_every_peer_and_baseline(own, tmp_path):
    data = bench(*own[0], *own[1])
    methods = data["methods"]
    assert {"learned", "search", "daqp", "scip", "paper", "mlopt", "regressor"} <= set(methods)
    assert {"gurobi", "mosek"} <= {*methods, *data["skipped"]}
    for name, figures in methods.items():
        assert (figures["cases"], figures["infeasible_cases"]) == (31, 1), name
        assert figures["wrong_claims"] == 0 and figures["near_optimal"] > 0.8, name
        assert figures["feasible"] > 0.8, name
    for name in ("fast", "exact", "search", "daqp", "scip"):
        assert (methods[name]["feasible"], methods[name]["infeasible_proven"]) == (1, 1)
    assert methods["regressor"]["infeasible_proven"] == 0
    ratio = methods["scip"]["median_seconds"] / methods["fast"]["median_seconds"]
    assert data["speed_ups"]["scip"]["fast_median"] == pytest.approx(ratio)
    assert set(data["setups"]["daqp"]) == {"fixed big-M", "per-case big-M"}
    assert (tmp_path / "bench_gaps.png").read_bytes().startswith(b"\x89PNG")


def test_baselines_are_trained_once(own, monkeypatch):
    first = bench(*own[0], *own[1], methods=["mlopt"])["methods"]["mlopt"]
    monkeypatch.delattr(lessons, "fit_network")
    second = bench(*own[0], *own[1], methods=["mlopt"])["methods"]["mlopt"]
    assert first["worst_gap"] == second["worst_gap"]


def test_a_cases_file_serves_without_a_sampler_and_a_false_optimum_shows(own, tmp_path):
    lines = ['{"target": [2, 2]}', "", '{"target": [2, 0], "optimum": 1.5}', '{"target": [4, 0]}']
    (tmp_path / "mine.jsonl").write_text("\r\n".join(lines), encoding="utf-16")
    data = bench(*own[0], "--cases", "mine.jsonl", methods=["exact", "mlopt"])
    exact = data["methods"]["exact"]
    assert (exact["cases"], exact["wrong_claims"], exact["infeasible_proven"]) == (3, 1, 1)
    assert exact["worst_gap"] == pytest.approx(1 / 3)
    assert "--problem" in data["skipped"]["mlopt"]


def test_the_papers_path_joins_the_strategies_of_eight_boxes():
    methods = bench("--model", "freeflyer-paper", methods=["paper", "fast"])["methods"]
    assert methods["fast"]["feasible"] == 1
    assert methods["paper"]["feasible"] > 0.3 and methods["paper"]["wrong_claims"] == 0


def test_a_stored_grasp_matches_the_same_grasp_solved_afresh():
    names = ["learned", "uncached", "most-common", "random", "daqp"]
    data = bench("--model", "grasp-paper", "--fresh", "8", methods=names)
    learned, uncached, common, random = (data["methods"][name] for name in names[:4])
    assert uncached["worst_gap"] == pytest.approx(learned["worst_gap"], abs=1e-5)
    assert (learned["convex_solves"], uncached["convex_solves"]) == (0, 1)
    assert common["feasible"] == random["feasible"] == 1
    assert learned["near_optimal"] > max(common["near_optimal"], random["near_optimal"])
    assert "cones" in data["skipped"]["daqp"]


def test_runtime_figures_come_from_a_real_process(own, monkeypatch):
    monkeypatch.setattr(runtime, "DEADLINES", (0.0,))
    head, _, row = run("runtime", *own[0], *own[1], "--solves", "200").splitlines()
    cells = dict(zip(*([c.strip() for c in line.split("|")] for line in (head, row)), strict=True))
    assert cells["Calls with a deadline"] == cells["Reached it"] != "0"
    assert 20 < float(cells["After 200"].removesuffix(" MB")) <= float(cells["Peak"].split()[0])


def test_a_few_cases_are_a_fair_sample_of_a_sorted_file(own, tmp_path):
    lines = ['{"target": [4, 0]}'] * 100 + ['{"target": [2, 2]}'] * 100
    (tmp_path / "mine.jsonl").write_text("\n".join(lines))
    exact = bench(*own[0], "--cases", "mine.jsonl", methods=["exact"])["methods"]["exact"]
    assert exact["cases"] == 30 and 8 <= exact["infeasible_cases"] <= 22


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "holds no cases"),
        ("{", "line 1: not valid JSON"),
        ('{"target": [1]}', "line 1: parameter 'target' has shape"),
        ('{"target": [1, 1], "optimum": "low"}', "line 1: optimum must be"),
    ],
)
def test_a_bad_case_is_named(own, tmp_path, line, message):
    (tmp_path / "mine.jsonl").write_text(line)
    with pytest.raises(coco_ros.CocoError, match=message):
        run(*own[0], "--cases", "mine.jsonl")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "has no cases; give --cases"),
        (["--method", "cplex"], "no method 'cplex'; choose from learned"),
        (["--fresh", "5", "--cases", "mine.jsonl"], "not both"),
        (["--model", "cartpole-paper", "--cases", "mine.jsonl"], "belong to one model"),
        (["--out", str(resource_path("cases", "grasp-paper.jsonl"))], "cannot write"),
        (["runtime"], "put options after `runtime`"),
    ],
)
def test_bad_options_are_refused_before_any_work(own, arguments, message):
    with pytest.raises(coco_ros.CocoError, match=message):
        run(*own[0], *arguments)
