import numpy as np
import typer
from typer.testing import CliRunner

from coco_ros.bench.robots.replans import crowded, judge
from coco_ros.cli.bench_robots import freeflyer_replans
from coco_ros.systems.freeflyer.mpc.sampler import sample_flight
from coco_ros.systems.freeflyer.scene import read_scenes


def test_obstacles_out_of_reach_leave_the_problem_unchanged(controller_for):
    (scene,) = read_scenes("demo")
    assert len(crowded(scene).obstacles) == 10 * len(scene.obstacles)
    few, many = controller_for(scene), controller_for(crowded(scene))
    for controller in (few, many):
        while controller.step((*scene.start, 0, 0), 0).result is None:
            assert controller.route is None
    np.testing.assert_equal(few.planner.parameters, many.planner.parameters)


def test_a_seed_gives_the_same_training_case(policy):
    first, again, other = (sample_flight(np.random.default_rng(s), policy) for s in (1, 1, 2))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first["targets"], other["targets"])


def test_a_plan_dearer_than_the_optimum_is_not_counted_good(policy):
    problem = sample_flight(np.random.default_rng(1), policy)
    optimum = policy.solve(**problem, mode="exact").cost
    assert judge([problem], np.array([optimum / 1.02]), policy, "fast").good_share == 0


def test_the_command_prints_both_tables():
    app = typer.Typer()
    app.command()(freeflyer_replans)
    result = CliRunner().invoke(app, ["demo"])
    assert result.exit_code == 0
    assert "ten times" in result.output
    assert "without" in result.output
