import json
import shutil
from pathlib import Path

import pytest

from coco_ros.offline.learning.training import TrainingSettings
from coco_ros.offline.recipe import read_recipe
from coco_ros.runtime.policy import shipped_models
from coco_ros.runtime.storage.model_file import read_model

ROOT = Path(__file__).parents[2]
DETOUR = ROOT / "test" / "cases" / "detour.py"
VERSION_1 = DETOUR.with_name("detour-v1")
QUICK = ("--cases", 100, "--workers", 1)
CASE = '{"start": [0.5, 0], "limit": 2}'


def test_a_model_is_made_from_a_file_and_then_solves_without_it(run_coco):
    shutil.copy(DETOUR, "mine.py")
    assert "100 sampled with seed 3" in run_coco("generate", "mine.py", *QUICK, "--seed", 3).out
    trained = run_coco("train", "mine.py", "--steps", 100, "--hidden", "8, 9")
    assert "feasible" in trained.out and "worst gap" in trained.out and "Good-Turing" in trained.out
    Path("mine.py").unlink()
    Path("case.jsonl").write_text(CASE)
    result = json.loads(run_coco("solve", "out/mine.coco", "case.jsonl").out)
    assert (result["source"], result["cost"]) == ("learned", pytest.approx(0.25))

    facts = json.loads(run_coco("info", "out/mine.coco", "--json").out)
    assert facts["data"] == json.loads(run_coco("info", "out/data/mine", "--json").out)["data"]
    assert (facts["data"]["seed"], facts["data"]["solvers"]) == (3, ["search"])
    assert "3 > 8 > 9 > 4" in run_coco("info", "out/mine.coco").out


def test_a_feature_function_must_be_given_again(run_coco):
    extra = "\ndef features(start, limit):\n    return [*start, *start**2]\nprint('loaded')\n"
    Path("mine.py").write_text(DETOUR.read_text() + extra)
    Path("case.jsonl").write_text(CASE)
    run_coco("generate", "mine.py", *QUICK)
    assert "--problem" in run_coco("train", "out/data/mine").err
    assert "4 > 64" in run_coco("train", "mine.py", "--steps", 100).out
    assert "--problem" in run_coco("solve", "out/mine.coco", "case.jsonl").err
    done = run_coco("solve", "out/mine.coco", "case.jsonl", "--problem", "mine.py")
    assert json.loads(done.out)["cost"] == pytest.approx(0.25)


def test_options_override_the_recipe(run_coco):
    Path("recipe.yaml").write_text("generate: {cases: 30, seed: 5, workers: 1}\ntrain:\n")
    done = run_coco("generate", DETOUR, "--config", "recipe.yaml", "--cases", 20)
    assert "20 sampled with seed 5" in done.out


def test_a_data_set_of_time_outs_comes_with_advice(run_coco):
    done = run_coco("generate", DETOUR, *QUICK, "--time-limit", 1e-12)
    assert "100 timed out" in done.out and "cost is bounded" in done.err


def test_a_budget_and_unproven_labels_are_reported(run_coco):
    shutil.copytree(DETOUR.with_name("detour-v2"), "data")
    done = run_coco("generate", DETOUR, "--out", "data", "--minutes", 1e-9, "--workers", 1)
    assert "solver search: " in done.err and "is spent; run the same again" in done.err
    assert "have the best solution found" in done.out and "decided the number" in done.out


def test_a_data_set_of_version_1_still_trains(run_coco):
    assert "36 optimal, 5 infeasible, 0 timed out" in run_coco("info", VERSION_1).out
    assert run_coco("train", VERSION_1, "--steps", 20, "--out", "old.coco").code == 0
    assert len(read_model("old.coco").strategies) == 4


def test_a_grasp_object_is_labelled_from_its_catalogue(run_coco):
    points = [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]
    normals = [[-entry for entry in point] for point in points]
    Path("ball.json").write_text(json.dumps({"points": points, "normals": normals}))
    done = run_coco("generate", "grasp", "--object", "ball.json", "--fingers", 2, *QUICK)
    assert "100 optimal" in done.out and "catalogue" in done.out
    assert run_coco("train", "grasp", "--steps", 20).code == 0
    assert read_model("out/grasp.coco").catalogue.assignments.sum(axis=1).max() == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["generate", "freeflier"], "no problem 'freeflier'"),
        (["generate", "absent.py"], "cannot read absent.py"),
        (["generate", "grasp"], "needs --object"),
        (["generate", DETOUR, "--fingers", 3], "go with `coco generate grasp`"),
        (["generate", DETOUR, "--cases", -1], "cases"),
        (["generate", DETOUR, "--minutes", 0], "minutes"),
        (["generate", DETOUR, "--solver", "cplex"], "no solver 'cplex'"),
        (["generate", DETOUR, "--config", "typo.yaml"], "generate.casse"),
        (["generate", DETOUR, "--out", "."], "holds other files"),
        (["train", "absent"], "no data set in out/data/absent"),
        (["train", VERSION_1, "--hidden", "wide"], "hidden"),
        (["train", VERSION_1, "--out", "."], "name a file"),
        (["train", VERSION_1, "--out", "typo.yaml"], "exists and is no model"),
        (["train", VERSION_1, "--problem", ROOT / "examples/footsteps.py"], "problem has changed"),
        (["train", VERSION_1, "--out", "typo.yaml/model.coco"], "cannot write"),
        (["info", "typo.yaml"], "not a coco_ros model"),
        (["info", "."], "no data set"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run_coco, arguments, cause):
    Path("typo.yaml").write_text("generate: {casse: 3}")
    done = run_coco(*arguments)
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert cause in done.err
    assert [path.name for path in Path().iterdir()] == ["typo.yaml"]


@pytest.mark.parametrize("name", shipped_models())
def test_each_shipped_model_was_made_by_its_recipe(run_coco, name):
    recipe = read_recipe(ROOT / "config" / "models" / f"{name}.yaml", "train", {})
    facts = json.loads(run_coco("info", name, "--json").out)
    assert TrainingSettings(**{"method": "strategies"} | facts["training"]) == recipe.train
    made = facts["data"]
    assert (made["sampled"], made["recorded"]) == (recipe.generate.cases, 0)
    assert made["seed"] == (recipe.generate.seed or 0)
