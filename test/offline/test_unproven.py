"""Labels without a proof. In detour-v2/, four of 20 cases leave the box by the furthest side."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import coco_ros
from coco_ros.offline.data.dataset import DataSet
from coco_ros.offline.data.labelling import Job, Worker
from coco_ros.offline.data.recheck import labels_hold
from coco_ros.offline.data.second_opinion import SecondOpinion
from coco_ros.offline.data.shards import FORMAT, VERSION, Outcome, write_shard
from coco_ros.offline.problem_file import read_problem
from coco_ros.runtime.storage.archive import read_archive, write_archive

CASES = Path(__file__).parents[1] / "cases"
DATA = DataSet.open(CASES / "detour-v2")
PATH = DATA.sampled()[0][1]
SHARD = DATA.read(PATH)
AS_OPTIMA = np.where(SHARD.outcomes == Outcome.UNPROVEN, Outcome.OPTIMAL, SHARD.outcomes)


def with_costs(shard, change):
    costs = shard.labels.costs
    unproven = shard.outcomes[shard.outcomes != Outcome.INFEASIBLE] == Outcome.UNPROVEN
    return shard._replace(labels=shard.labels._replace(costs=costs + change * unproven))


def test_the_best_solution_is_a_label_only_if_the_job_says_so():
    hard = read_problem(CASES / "market_split.py")
    job = Job(hard.compile(), None, hard.sampler, 0, "search", 0.02, keep_unproven=True)
    theta = Worker(job).draw(range(1))
    for limit in 0.02 * 2.0 ** np.arange(10):  # however busy the machine is
        shard = Worker(job._replace(time_limit=limit)).solve(theta)
        if len(shard.labels.costs):
            break
    assert shard.outcomes.tolist() == [Outcome.UNPROVEN]
    strict = Worker(job._replace(time_limit=limit, keep_unproven=False)).solve(theta)
    assert strict.outcomes.tolist() == [Outcome.TIMED_OUT] and not len(strict.labels.costs)


def test_version_2_opens_extends_and_trains(tmp_path):
    folder = shutil.copytree(DATA.folder, tmp_path / "data")
    counts = coco_ros.generate(CASES / "detour.py", folder, cases=30, workers=1, progress=False)
    assert (counts["sampled"], counts["unproven"]) == (30, 4)
    assert len(DataSet.open(folder).labels().costs) == counts["optimal"] + 4
    versions = [read_archive(p, FORMAT, VERSION)[0]["version"] for p in sorted(folder.glob("s*"))]
    assert versions == [2, 1]
    policy = coco_ros.train(folder, tmp_path / "m.coco", steps=20, progress=False)
    assert policy.model.provenance["data"]["unproven"] == 4


def test_only_version_2_holds_an_unproven_case(tmp_path):
    write_shard(tmp_path / "new.shard", SHARD)
    header, arrays = read_archive(tmp_path / "new.shard", FORMAT, VERSION)
    assert header["version"] == 2
    write_archive(tmp_path / "old.shard", FORMAT, 1, {"solver": "search"}, arrays)
    with pytest.raises(coco_ros.CocoError, match="damaged"):
        DATA.read(tmp_path / "old.shard")


def test_a_recheck_lets_an_unproven_cost_be_beaten_but_not_be_impossible():
    program = DATA.base.program
    assert labels_hold(program, program, [SHARD])
    assert not labels_hold(program, program, [SHARD._replace(outcomes=AS_OPTIMA)])
    assert not labels_hold(program, program, [with_costs(SHARD, -9.0)])


def test_the_second_opinion_lets_an_unproven_cost_be_beaten():
    problem, loose = read_problem(CASES / "detour.py"), with_costs(SHARD, 0.5)
    assembly = problem.assemble()
    SecondOpinion(problem, assembly).check(loose)
    for wrong in (loose._replace(outcomes=AS_OPTIMA), with_costs(SHARD, -0.5)):
        with pytest.raises(coco_ros.CocoError, match="CVXPY and coco_ros differ"):
            SecondOpinion(problem, assembly).check(wrong)
