"""`coco bench suite` on a tiny problem. No test judges a time."""

import json
import sys
from pathlib import Path

import pytest

import coco_ros
from coco_ros.bench.suite import models, problems
from coco_ros.runtime.storage.model_file import save_model

_PROBLEM = """
import cvxpy as cp

x, side = cp.Variable(name="x"), cp.Variable(boolean=True, name="side")
target = cp.Parameter(name="target")
rows = [x <= -1 + 9 * side, x >= 1 - 9 * (1 - side)]
problem = cp.Problem(cp.Minimize(cp.square(x - target) + 1), rows)

def sample(rng):
    return {"target": rng.uniform(-2, 2)}
"""

# Stands in for `coco`, whose default training takes too long for a test.
_COCO = """
import pathlib, shutil, sys
model, step, problem = sys.argv[1:]
pathlib.Path("out").mkdir(exist_ok=step == "train")
if step == "train":
    shutil.copy(model, f"out/{pathlib.Path(problem).stem}.coco")
"""


@pytest.fixture
def gap(tmp_path, monkeypatch):
    """The problem's file, with a name that Markdown would read as its own."""
    path, model = tmp_path / "a|gap.py", tmp_path / "made.coco"
    path.write_text(_PROBLEM)
    save_model(problems.Entry(path).untrained.model, model)
    monkeypatch.setattr(models, "COCO", (sys.executable, "-c", _COCO, str(model)))
    return path


def results():
    return json.loads(Path("out/bench/suite/suite.json").read_text())


def test_a_users_file_gets_a_model_and_is_compared_with_scip(run_coco, gap, monkeypatch):
    done = run_coco("bench", "suite", gap, "--cases", 3)
    parts = results()["parts"]
    assert (done.code, list(parts)) == (0, ["models", "drawn"])
    assert r"| a\|gap " in done.out and Path("out/bench/suite/suite.png").stat().st_size
    (row,) = parts["drawn"]
    assert (row["peer"]["name"], row["peer"]["near"]) == ("SCIP", 1)
    assert (row["exact"]["proven"], row["fast"]["solved"], row["fast"]["near"]) == (1, 1, 1)
    assert parts["models"][0]["making"]["train_minutes"] > 0

    monkeypatch.setattr(models, "COCO", ("false",))
    assert run_coco("bench", "suite", gap, "--only", "models").code == 0
    assert results()["parts"]["models"] == parts["models"]


def test_stored_optima_judge_the_claims_and_scip_stands_in(run_coco, gap, monkeypatch):
    Path("cases.jsonl").write_text('{"target": 0.5, "optimum": 1.25}\n{"target": 2, "optimum": 7}')
    monkeypatch.setattr(problems.Entry, "cases_file", Path("cases.jsonl"))
    monkeypatch.setitem(sys.modules, "coco_ros.bench.suite.gurobi", None)
    done = run_coco("bench", "suite", gap)
    parts = results()["parts"]
    assert done.code == 0 and "so SCIP stands in" in done.out
    assert parts["stored"][0]["exact"]["wrong_claims"] == 1
    assert parts["learning"][0]["untrained"]["near"] == 1


def test_a_model_that_cannot_be_made_leaves_the_untrained_figures(run_coco, gap, monkeypatch):
    monkeypatch.setattr(models, "COCO", ("false",))
    done = run_coco("bench", "suite", gap, "--cases", 1)
    assert done.code == 1 and "`coco generate" in done.err
    assert results()["parts"]["drawn"][0]["fast"] is None


def test_another_problems_model_is_refused(run_coco, gap):
    save_model(coco_ros.load("cartpole-paper").model, gap.with_suffix(".coco"))
    done = run_coco("bench", "suite", gap, "--models", ".", "--only", "drawn")
    assert done.code == 1 and "takes other parameters" in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("wals", "give a .py file or one of commitment, "),
        ("absent.py", "cannot read"),
        ("bare.py", "has no sampler"),
        ("a|gap.py other/a|gap.py", "two problems are named"),
        ("a|gap.py --only speed", "choose from models, "),
        ("a|gap.py --only loop", "applies to none"),
        ("a|gap.py --deadline nan", "--deadline must be a positive"),
        ("a|gap.py --out bare.py", "cannot write"),
        ("a|gap.py --models bare.py --only models", "change --models"),
    ],
)
def test_bad_input_is_explained(run_coco, gap, arguments, message):
    Path("bare.py").write_text(_PROBLEM.partition("def sample")[0])
    done = run_coco("bench", "suite", *arguments.split())
    assert done.code == 1 and message in done.err
