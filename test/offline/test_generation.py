import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import coco_ros
from coco_ros.offline.data.dataset import DataSet, writing
from coco_ros.offline.data.shards import FORMAT, VERSION
from coco_ros.offline.problem_file import read_problem
from coco_ros.runtime.storage.archive import read_archive, write_archive

CASES = Path(__file__).parents[1] / "cases"
generate = partial(coco_ros.generate, workers=1, progress=False)


@pytest.fixture(scope="module")
def detour():
    return read_problem(CASES / "detour.py")


def contents(folder):
    return {
        path.name: (path.stat().st_ino, path.read_bytes()) for path in folder.glob("[!.]*.shard")
    }


def cases_in(folder):
    """Each case's start and limit, for the solved ones, and the labels."""
    data = DataSet.open(folder)
    labels = data.labels()
    views = [data.base.program.split(theta) for theta in labels.parameters]
    return np.array([v["start"] for v in views]), np.array([v["limit"] for v in views]), labels


@pytest.mark.parametrize("solver", ["search", "daqp"])
def test_labels_match_the_closed_form_and_infeasible_cases_get_none(detour, tmp_path, solver):
    summary = generate(detour, tmp_path, cases=60, solver=solver)
    starts, limits, labels = cases_in(tmp_path)
    distances = np.column_stack([1 + starts, 1 - starts])[:, [0, 2, 1, 3]]
    assert labels.costs == pytest.approx(distances.min(axis=1) ** 2)
    assert labels.chosen.ravel().tolist() == distances.argmin(axis=1).tolist()
    assert limits.min() >= 1
    assert summary["infeasible"] == 60 - len(limits) > 0
    assert summary["solvers"] == [solver]


def test_a_case_that_times_out_is_counted_and_not_labelled(detour, tmp_path):
    summary = generate(detour, tmp_path / "data", cases=20, time_limit=1e-12)
    assert (summary["timed_out"], summary["optimal"]) == (20, 0)
    with pytest.raises(coco_ros.CocoError, match="only 0 cases are solved"):
        coco_ros.train(tmp_path / "data", tmp_path / "model.coco")
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


def test_cases_depend_on_the_seed_alone(detour, tmp_path):
    generate(detour, tmp_path / "pool", cases=40, seed=7, workers=2, shard_size=7)
    generate(detour, tmp_path / "other", cases=40, seed=8)
    released = DataSet.open(CASES / "detour-v1").labels().parameters[:-1]
    assert np.array_equal(DataSet.open(tmp_path / "pool").labels().parameters, released)
    assert not np.isin(DataSet.open(tmp_path / "other").labels().parameters, released).any()


def test_resuming_fills_the_gaps_and_rewrites_nothing(detour, tmp_path):
    generate(detour, tmp_path / "whole", cases=55, seed=2)
    folder = tmp_path / "parts"
    generate(detour, folder, cases=35, seed=2, shard_size=10)
    (folder / "sampled-000000010-000000020.shard").rename(folder / ".0.partial.shard")
    before = contents(folder)
    assert generate(detour, folder, cases=55, shard_size=8)["sampled"] == 55
    assert contents(folder).items() > before.items()
    assert not list(folder.glob(".*.shard"))
    assert np.array_equal(cases_in(folder)[0], cases_in(tmp_path / "whole")[0])
    assert generate(detour, folder, cases=5)["sampled"] == 55


@pytest.mark.parametrize("change", ["problem", "sampler", "seed"])
def test_a_change_is_refused_and_nothing_is_lost(detour, tmp_path, change):
    generate(detour, tmp_path, cases=10, seed=1)
    before, base = contents(tmp_path), (tmp_path / "base.coco").read_bytes()
    changed = {
        "problem": replace(detour, objective=2 * detour.objective),
        "sampler": replace(detour, sampler=lambda rng: detour.sampler(rng) | {"limit": 2}),
        "seed": detour,
    }[change]
    with pytest.raises(coco_ros.CocoError, match=change):
        generate(changed, tmp_path, cases=20, seed=2 if change == "seed" else 1)
    assert contents(tmp_path) == before and (tmp_path / "base.coco").read_bytes() == base


def test_new_features_and_outputs_need_no_new_labels(detour, tmp_path):
    generate(detour, tmp_path, cases=10)
    before = contents(tmp_path)
    (point,), (start,) = detour.objective.variables(), detour.objective.parameters()
    features = coco_ros.Features(shared=start)
    generate(replace(detour, features=features, outputs={"x": point[0]}), tmp_path, cases=10)
    program = DataSet.open(tmp_path).base.program
    assert (program.feature_count, list(program.outputs)) == (2, ["x"])
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("sampler", "cause"),
    [
        (None, "has no sampler"),
        (lambda rng: [0, 0, 1], "must return a dict"),
        (lambda rng: {"start": [0, 0]}, "case 0: missing parameter 'limit'"),
        (lambda rng: {"start": [0, 0], "limit": -1}, "case 0: parameter 'limit' must satisfy"),
        (lambda rng: {"start": np.random.rand(2), "limit": 2}, "draw from its rng"),
        (lambda rng: 1 / 0, r"test_generation.py, line \d+: ZeroDivisionError"),
    ],
)
def test_a_bad_sampler_is_explained_and_can_then_be_fixed(detour, tmp_path, sampler, cause):
    with pytest.raises(coco_ros.CocoError, match=cause):
        generate(replace(detour, sampler=sampler), tmp_path, cases=10)
    fixed = replace(detour, objective=2 * detour.objective)
    assert generate(fixed, tmp_path, cases=10, seed=4)["seed"] == 4


def test_recorded_cases_are_added_once_and_bad_lines_are_named(detour, tmp_path):
    good, infeasible = ({"start": [0.5, 0], "limit": limit} for limit in (2, 0.5))
    recording, folder = tmp_path / "misses.jsonl", tmp_path / "data"
    recording.write_text("\n".join(map(json.dumps, [good, good, {"start": 1}, infeasible])))
    with pytest.raises(coco_ros.CocoError, match=r"line 3: .* the other lines were added"):
        generate(replace(detour, sampler=None), folder, add=recording)
    recording.write_text("\n".join(map(json.dumps, [good, good | {"start": [0, 0.75]}])))
    summary = generate(detour, folder, add=recording)
    assert (summary["sampled"], summary["recorded"], summary["infeasible"]) == (0, 3, 1)
    assert sorted(DataSet.open(folder).labels().costs) == pytest.approx([0.0625, 0.25])


def test_sampling_goes_on_until_unseen_strategies_are_rare(tmp_path):
    """Each of 2**9 strategies is equally likely, so the true chance is known."""
    wanted, bits = cp.Parameter(9, name="wanted"), cp.Variable(9, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(bits - wanted)))
    run = partial(
        generate, problem, tmp_path, sampler=lambda rng: {wanted: rng.integers(2, size=9)}
    )
    capped = run(until_unseen=0.05, cases=500)
    assert capped["sampled"] == 500
    seen = len(np.unique(DataSet.open(tmp_path).labels().chosen, axis=0))
    assert capped["unseen_chance"] == pytest.approx(1 - seen / 512, abs=0.08)
    reached = run(until_unseen=0.05)
    assert reached["sampled"] == 2000 and reached["unseen_chance"] <= 0.05


def test_a_catalogue_gives_the_same_labels_as_solving(tmp_path):
    prices = cp.Parameter(3, name="prices", nonneg=True)
    made, used = cp.Variable(3), cp.Variable(3, boolean=True)
    limits = [made <= cp.multiply([1, 2, 3], used), made >= 0, cp.sum(used) <= 1]
    problem = cp.Problem(cp.Maximize(prices @ made), limits)
    summary = generate(problem, tmp_path, sampler=lambda rng: {"prices": rng.random(3)}, cases=30)
    labels = DataSet.open(tmp_path).labels()
    incomes = labels.parameters * [1, 2, 3]
    assert summary["solvers"] == ["catalogue"]
    assert labels.costs == pytest.approx(incomes.max(axis=1))
    assert np.array_equal(labels.chosen.argmax(axis=1), incomes.argmax(axis=1))


def test_a_second_writer_is_refused(detour, tmp_path):
    with writing(tmp_path), pytest.raises(coco_ros.CocoError, match="another process"):
        generate(detour, tmp_path, cases=10)


@pytest.mark.parametrize("fault", ["truncated", "newer", "do not fit", "repeats cases"])
def test_a_faulty_shard_is_named(tmp_path, fault):
    folder = shutil.copytree(CASES / "detour-v1", tmp_path / "data")
    shard = folder / "sampled-000000020-000000040.shard"
    arrays = read_archive(shard, FORMAT, VERSION)[1]
    if fault == "truncated":
        shard.write_bytes(shard.read_bytes()[:500])
    elif fault == "newer":
        write_archive(shard, FORMAT, VERSION + 1, {}, arrays)
    elif fault == "do not fit":
        write_archive(shard, FORMAT, VERSION, {"solver": "search"}, arrays | {"costs": np.ones(1)})
    else:
        shutil.copy(shard, folder / "sampled-000000020-000000030.shard")
    with pytest.raises(coco_ros.CocoError, match=f"{shard.name}.*{fault}"):
        DataSet.open(folder).labels()
