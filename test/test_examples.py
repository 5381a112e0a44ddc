"""The examples train, and their models agree with SCIP on cases that they have not seen."""

from pathlib import Path

import numpy as np
import pytest

import coco_ros
from coco_ros.offline.problem_file import read_problem
from coco_ros.offline.solvers import make_solver
from coco_ros.runtime.model import Model

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_trains_and_agrees_with_scip(path, tmp_path):
    assert len(path.read_text().splitlines()) < 80
    counts = coco_ros.generate(path, tmp_path / "data", cases=200, workers=1)
    assert counts["timed_out"] == 0
    coco_ros.train(tmp_path / "data", tmp_path / "model.coco", steps=300)
    policy = coco_ros.load(tmp_path / "model.coco")
    scip = make_solver("scip", Model(policy.program))
    sample, rng = read_problem(path).sampler, np.random.default_rng(1)
    for _ in range(2):
        case = sample(rng)
        optimum = scip.solve(policy.program.pack(case)).cost
        assert policy.solve(**case, mode="exact").cost == pytest.approx(optimum, rel=1e-3)
        assert optimum * 0.999 <= policy.solve(**case, mode="learned").cost < np.inf
