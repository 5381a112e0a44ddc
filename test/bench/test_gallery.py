"""The gallery's problems are the ones that the stored cases were made for."""

import json
import runpy

import numpy as np
import pytest

from coco_ros.bench.suite.problems import Entry, gallery
from coco_ros.runtime.resources import resource_path

# A checksum of each sampler's first five draws from seed 0.
DRAWS = {
    "commitment": 134.9015763,
    "converter": 2.115329606,
    "fuel_cell": 25.3617475,
    "min_fuel": -46.4052875,
    "motion": 10.57526411,
    "quadrotor": -11.84472469,
    "rendezvous": -3714.59459,
    "vehicles": -0.1924175584,
    "walls": -0.07218608029,
}
# Stored cases that Gurobi solves quickly.
QUICK = {
    "commitment": [10, 15],
    "converter": [15, 19],
    "fuel_cell": [15],
    "min_fuel": [3, 5],
    "rendezvous": [6, 12],
    "vehicles": [0],
    "walls": [5, 13],
}


@pytest.mark.parametrize("name", DRAWS)
def test_a_sampler_keeps_its_draws(name):
    sample, rng = runpy.run_path(str(gallery()[name]))["sample"], np.random.default_rng(0)
    values = np.concatenate([np.ravel(value) for _ in range(5) for value in sample(rng).values()])
    assert values @ np.cos(np.arange(len(values))) == pytest.approx(DRAWS[name], rel=1e-8)


@pytest.mark.parametrize("name", QUICK)
def test_gurobi_finds_the_stored_optima(name):
    pytest.importorskip("gurobipy")
    from coco_ros.bench.suite.gurobi import solve_cases

    lines = resource_path("cases", f"{name}.jsonl").read_text().splitlines()
    cases = [json.loads(lines[index]) for index in QUICK[name]]
    attempts = solve_cases(runpy.run_path(str(gallery()[name]))["problem"], cases)
    assert len(lines) == 100
    for case, attempt in zip(cases, attempts, strict=True):
        assert attempt.cost == pytest.approx(case["optimum"], rel=2e-4)


@pytest.mark.parametrize(("name", "states"), [("walls", "x"), ("min_fuel", "p"), ("motion", "p")])
def test_a_problem_is_built_at_another_horizon(name, states, tmp_path):
    problem = Entry(gallery()[name]).at_horizon(4, tmp_path).problem
    shapes = {v.name(): v.shape for row in problem.constraints for v in row.variables()}
    assert (problem.name, shapes[states][0]) == (f"{name}-4", 5)


@pytest.mark.parametrize("x0", [[0.1, 0, 0.2, 0], [0.45, -0.06, 0.1, 0], [-0.45, 0.06, -0.1, 0]])
def test_the_plant_of_walls_follows_its_plan(x0, tmp_path):
    entry = Entry(gallery()["walls"]).at_horizon(1, tmp_path)
    result = entry.untrained.solve(mode="exact", x0=x0)
    following = runpy.run_path(str(entry.path))["step"](np.array(x0), result["u"][0, 0])
    assert following == pytest.approx(result["x"][1], abs=1e-6)
