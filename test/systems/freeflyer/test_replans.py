import json
from dataclasses import replace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from coco_ros.bench.robots.replans import Case, crowded, judge
from coco_ros.bench.robots.traffic import quickest_flight
from coco_ros.cli.bench_robots import freeflyer_replans, traffic_scenes
from coco_ros.systems.freeflyer.mpc.sampler import sample_flight
from coco_ros.systems.freeflyer.scene import Scene, read_scenes
from coco_ros.systems.freeflyer.shapes import Shape


def test_obstacles_out_of_reach_hardly_change_the_plan(controller_for):
    (scene,) = read_scenes("demo")
    assert len(crowded(scene).obstacles) == 10 * len(scene.obstacles)
    few, many = (
        controller_for(each).step((*scene.start, 0, 0), 0) for each in (scene, crowded(scene))
    )
    np.testing.assert_allclose(few.plan.states, many.plan.states, atol=0.02)


def test_a_seed_gives_the_same_training_case(policy):
    first, again, other = (sample_flight(np.random.default_rng(s), policy) for s in (1, 1, 2))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first["targets"], other["targets"])


def test_a_plan_dearer_than_the_optimum_is_not_counted_good(policy):
    problem = sample_flight(np.random.default_rng(1), policy)
    optimum = policy.solve(**problem, mode="exact").cost
    assert judge([Case(problem, {}, optimum / 1.02)], policy, False, None)[0] == 0


def test_gurobi_finds_the_optima_of_replans(policy):
    pytest.importorskip("gurobipy")
    from coco_ros.bench.robots.replan_peer import ReplanPeer

    peer, rng, compared = ReplanPeer(policy.program, 1e-6), np.random.default_rng(2), 0
    for problem in (sample_flight(rng, policy) for _ in range(6)):
        if answer := peer.solve(policy.program.pack(problem)):
            assert answer[0] == pytest.approx(policy.solve(**problem, mode="exact").cost, rel=1e-3)
            compared += 1
    assert compared >= 3


def test_the_known_time_allows_for_a_disc_in_the_way():
    corridor = Scene((0.4, 0.3), (2.4, 0.3), workspace=(0, 3, 0, 0.6))
    slow = Shape.cylinder((1, 0.3), 0.1, velocity=(0.1, 0))
    # Ten seconds at the limit, and three to start and stop; the disc clears the goal after 17.5.
    assert quickest_flight(corridor) == 13
    assert 17.5 < quickest_flight(replace(corridor, shapes=[slow])) < 20
    assert quickest_flight(replace(corridor, shapes=[replace(slow, velocity=(-0.1, 0))])) is None


def test_the_commands_print_scenes_and_both_tables(tmp_path):
    app, file = typer.Typer(), tmp_path / "scenes.jsonl"
    app.command()(freeflyer_replans)
    app.command()(traffic_scenes)
    file.write_text(CliRunner().invoke(app, ["traffic-scenes", "--runs", "2"]).output)
    assert all(scene.known_time > 20 and scene.shapes[0].moves for scene in read_scenes(file))
    disc = {"type": "cylinder", "center": [0.6, -0.9], "size": [0.1], "velocity": [0, 0.25]}
    file.write_text(json.dumps({"start": [0, 0], "goal": [1, 0], "shapes": [disc]}))
    result = CliRunner().invoke(app, ["freeflyer-replans", str(file)])
    assert result.exit_code == 0
    for words in ("ten times", "Search alone", "With the last plan", "Gurobi"):
        assert words in result.output
