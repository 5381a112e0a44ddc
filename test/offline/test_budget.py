"""The decisions are tested on given figures, and whole runs on what holds at any speed."""

from functools import partial
from math import inf, nan
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import coco_ros
from coco_ros.offline.data.budget import Need, Work, shard_size, sufficient_limit, without_gaps
from coco_ros.offline.data.dataset import DataSet
from coco_ros.offline.data.generation import extent
from coco_ros.offline.data.labelling import Job, Worker
from coco_ros.offline.data.shards import Shard
from coco_ros.offline.data.trial import run_trial
from coco_ros.offline.problem_file import read_problem
from coco_ros.offline.recipe import read_recipe

ROOT = Path(__file__).parents[2]
CASES = ROOT / "test" / "cases"
DEFAULT = Work(20_000, 2, 240.0, may_shorten=True)
LIMITS = [0.05, 0.1, 0.2, 0.4]
generate = partial(coco_ros.generate, workers=1, progress=False)


@pytest.fixture(scope="module")
def detour():
    return read_problem(CASES / "detour.py")


@pytest.mark.parametrize(
    ("options", "recordings", "expected"),
    [
        ({}, False, (20_000, 4)),
        ({"minutes": 9}, False, (20_000, 9)),
        ({"minutes": inf}, False, (20_000, None)),
        ({"cases": 50}, False, (50, None)),
        ({"cases": 50, "minutes": 4}, False, (50, 4)),
        ({"until_unseen": 0.1}, False, (1_000_000, None)),
        ({"until_unseen": 0.1, "minutes": 1}, False, (1_000_000, 1)),
        ({}, True, (0, None)),
    ],
)
def test_a_run_has_a_budget_if_it_asks_or_names_no_cases(options, recordings, expected):
    assert extent(read_recipe(None, "generate", options).generate, recordings) == expected


def test_a_default_that_is_written_out_counts_as_given(tmp_path):
    (tmp_path / "r.yaml").write_text("generate: {time_limit: 10}")
    settings = read_recipe(tmp_path / "r.yaml", "generate", {"seed": 1, "minutes": None}).generate
    assert settings.gives("time_limit") and not settings.gives("minutes")


def test_the_shipped_recipes_depend_on_no_clock():
    for path in (ROOT / "config" / "models").glob("*.yaml"):
        settings = read_recipe(path, "generate", {}).generate
        assert (settings.solver, extent(settings, False)[1]) == ("search", None)


@pytest.mark.parametrize("minutes", [0, -1, nan, True, "soon"])
def test_bad_minutes_are_refused(minutes):
    with pytest.raises(coco_ros.CocoError, match="minutes"):
        read_recipe(None, "generate", {"minutes": minutes})


def test_other_solvers_are_tried_only_where_they_could_pay():
    assert DEFAULT.is_quick(0.005) and not DEFAULT.is_quick(0.05)
    assert Work(100, 1).is_quick(0.05) and not Work(100, 1).is_quick(1.0)
    assert Work(10**6, 1).trial_seconds == 20 and Work(10**6, 1, 8.0).trial_seconds == 2


def test_proofs_are_given_up_only_to_reach_enough_cases():
    assert DEFAULT.needed_pace() == pytest.approx(440 / 8000)
    assert DEFAULT._replace(cases=100).needed_pace() == pytest.approx(4.4)
    assert DEFAULT._replace(may_shorten=False).needed_pace() == inf


def test_the_limits_run_from_enough_cases_to_the_fewest():
    assert DEFAULT.limits(10) == pytest.approx([0.055, 0.11, 0.22, 0.44])
    assert DEFAULT.limits(10, overhead=0.04)[-1] == pytest.approx(0.4)
    assert DEFAULT._replace(workers=100).limits(10)[-1] == 10


@pytest.mark.parametrize(
    ("needs", "limit"),
    [
        ([], 0.4),
        ([0.05] * 3, 0.4),
        ([0.05] * 6, 0.1),
        ([0.05] * 12, 0.05),
        ([0.05] * 11 + [0.2], 0.2),
        ([0.05] * 29 + [inf], 0.05),
        ([0.05] * 25 + [inf] * 5, 0.4),
    ],
)
def test_the_limit_serves_nearly_every_case_and_errs_long(needs, limit):
    assert sufficient_limit([Need(need, 0.05) for need in needs], LIMITS) == limit


def test_no_limit_is_chosen_that_would_leave_nearly_all_cases_without_a_label():
    assert sufficient_limit([Need(inf, 2.5)] * 5, LIMITS) == 2.5


def test_slow_cases_get_small_shards():
    assert [shard_size(20_000, pace) for pace in (0, 1e-3, 0.1, 10)] == [200, 200, 10, 1]


def test_shards_after_one_that_was_cut_short_are_left_out():
    def kept(*finished):
        shards = [(i, 5, Shard(None, np.zeros(count), None, "")) for i, count in finished]
        return [place for place, _ in without_gaps(shards)]

    assert kept((1, 5), (2, 5), (0, 5)) == [0, 1, 2]
    assert kept((2, 5), (0, 5), (1, 3)) == [0, 1]
    assert kept((1, 5), (0, 0)) == []


def test_a_case_that_the_budget_denies_its_time_is_not_stored(detour):
    worker = Worker(Job(detour.compile(), None, detour.sampler, 0, "search", 10.0))
    assert len(worker.solve(worker.draw(range(5)), seconds=0.0).outcomes) == 0


def test_a_spent_budget_leaves_no_gap_and_the_next_run_carries_on(detour, tmp_path):
    short = generate(detour, tmp_path, seed=7, minutes=1e-9, time_limit=60, shard_size=7)
    assert (short["out_of_time"], short["minutes"]) == (True, 1e-9) and short["sampled"] <= 7
    assert not DataSet.open(tmp_path).gaps(short["sampled"])
    full = generate(detour, tmp_path, cases=40, minutes=60)
    assert (full["sampled"], full["out_of_time"], full["unproven"]) == (40, False, 0)
    assert full["solver"] == "search" and "set-up" in full["solver_reason"]
    released = DataSet.open(CASES / "detour-v1").labels().parameters[:-1]
    assert np.array_equal(DataSet.open(tmp_path).labels().parameters, released)


def test_a_trial_of_a_problem_that_nothing_proves_ends_with_a_plan():
    hard = read_problem(CASES / "market_split.py")
    job = Job(hard.compile(), None, hard.sampler, 0, "search", 10.0)
    work = Work(20_000, 1, 4.0, may_shorten=True)
    plan = run_trial(cloudpickle.dumps(job), "auto", work, range(8))
    assert plan.solver in ("search", "highs", "scip", "daqp") and plan.time_limit <= 10
    given = run_trial(cloudpickle.dumps(job), "search", work._replace(may_shorten=False), range(1))
    assert (given.solver, given.time_limit, given.unproven) == ("search", 10, "")
