"""What the real node does when states, clocks and parameters go wrong, and when it is ended."""

import json
import math
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Vector3
from lifecycle_msgs.srv import GetState
from rcl_interfaces.srv import DescribeParameters

import coco_ros
from coco_ros.msg import PlanStatus
from coco_ros.nodes.freeflyer.settings import FreeflyerSettings

CONFIG = Path(__file__).parents[3] / "config" / "freeflyer.yaml"


def pushing(flyer, tick=True):
    """Wait for real thrust towards a far goal."""
    flyer.send_goal(30, 0)
    return flyer.ros.wait(lambda: flyer.ask(tick)[0] > 1, "thrust")


def test_silence_gives_zero_force_and_an_error_and_then_it_carries_on(flyer):
    pushing(flyer)
    assert flyer.set(state_timeout=0.5).successful
    entry = flyer.ros.wait(lambda: flyer.diagnosis("no usable state", "/odom"))
    assert entry.level == DiagnosticStatus.ERROR
    assert flyer.wrenches[-1].wrench.force == Vector3()
    assert flyer.set(state_timeout=60).successful
    flyer.fly(lambda: flyer.speed > 0.1 and flyer.statuses[-1].level == PlanStatus.OK)


@pytest.mark.parametrize(
    ("part", "field", "value", "word"),
    [
        ("position", "x", math.nan, "pose is not finite"),
        ("orientation", "z", math.inf, "pose is not finite"),
        ("orientation", "w", 0.0, "zero quaternion"),
        ("velocity", "y", math.nan, "velocity is not finite"),
        ("header", "frame_id", "elsewhere", "'elsewhere'"),
    ],
)
def test_an_unusable_state_is_named_and_never_becomes_a_command(flyer, part, field, value, word):
    pushing(flyer)
    bad = flyer.odometry()
    parts = {"header": bad.header, "velocity": bad.twist.twist.linear}
    setattr(parts.get(part) or getattr(bad.pose.pose, part), field, value)
    flyer.repeat(bad, lambda: flyer.said(word))
    flyer.fly(lambda: flyer.speed > 0.1)
    assert np.isfinite([(w.wrench.force.x, w.wrench.force.y) for w in flyer.wrenches]).all()


def test_states_that_arrive_too_late_are_not_flown_on(flyer):
    old = flyer.odometry()
    flyer.time += 100
    flyer.ros.wait(
        lambda: (
            flyer.ask() is not None
            and flyer.statuses[-1].header.stamp.sec > old.header.stamp.sec + 60
        )
    )
    flyer.repeat(old, lambda: flyer.said("s old"), tick=False)
    assert old.header.stamp not in [wrench.header.stamp for wrench in flyer.wrenches]


def test_simulation_time_on_the_robots_side_only_is_named(flyer):
    assert flyer.set(use_sim_time=False).successful
    pushing(flyer)
    assert flyer.says("simulation time", "set use_sim_time to true")


def test_simulation_time_on_the_nodes_side_only_is_named(flyer):
    flyer.time = time.time()
    pushing(flyer, tick=False)
    assert flyer.says("use_sim_time is true", "wall time")
    flyer.time = 1e6


def test_a_missing_clock_is_named(new_flyer):
    flyer = new_flyer(use_sim_time=True)
    flyer.ros.node.destroy_publisher(flyer.clock)
    assert flyer.repeat(flyer.odometry(), lambda: flyer.diagnosis("/clock"), tick=False)


def test_time_jumping_back_resets_the_plan(flyer):
    flyer.send_goal(1, 0)
    flyer.fly(lambda: flyer.speed > 0.15)
    flyer.time = 1.0
    flyer.place(1, 1)
    flyer.reach(1, 0)
    assert flyer.says("time jumped back")
    first = next(each for each in flyer.trajectories if each.header.stamp.sec == 1)
    place = first.points[0].transforms[0].translation
    assert (place.x, place.y) == pytest.approx((1, 1), abs=1e-6)


def test_a_backlog_is_skipped_for_the_newest_state(flyer):
    pushing(flyer)
    flyer.process.popen.send_signal(signal.SIGSTOP)
    try:
        for _ in range(30):
            flyer.time += 0.002
            flyer.odom.publish(flyer.odometry())
        answered = len(flyer.wrenches)
    finally:
        flyer.process.popen.send_signal(signal.SIGCONT)
    flyer.ask()
    assert len({str(wrench.header.stamp) for wrench in flyer.wrenches[answered:]}) < 15


def test_a_missed_deadline_brakes_says_so_and_is_recorded(flyer, tmp_path):
    misses = tmp_path / "misses.jsonl"
    flyer.restart(deadline=1e-9, record_misses=str(misses))
    flyer.place(0, 0, 0.15, 0)
    flyer.send_boxes((0.5, 0.7, -0.2, 0.3))
    flyer.send_goal(1.2, 0)
    flyer.fly(lambda: flyer.speed < 0.01 and flyer.said("no plan arrived in time"), seconds=20)
    case = json.loads(misses.read_text().splitlines()[0])
    assert coco_ros.load("freeflyer").solve(**case).solved


def test_parameters_are_described_checked_and_take_effect(flyer):
    names = list(FreeflyerSettings.model_fields)
    reply = flyer.ros.call(DescribeParameters, "freeflyer_planner/describe_parameters", names=names)
    assert [each.name for each in reply.descriptors if each.description] == names
    refusals = {"mass": -1, "radius": math.nan, "workspace": [0, 0], "thrust": "much", "frame": "a"}
    for name, value in refusals.items():
        result = flyer.set(**{name: value})
        assert not result.successful and name in result.reason
    pushing(flyer)
    assert flyer.set(thrust=1, workspace=[-1, 40, -1, 1]).successful
    assert 0.5 < np.hypot(*flyer.ask()) <= 1 + 1e-9


def test_the_shipped_parameter_file_holds_the_defaults():
    values = yaml.safe_load(CONFIG.read_text())["/**/freeflyer_planner"]["ros__parameters"]
    assert values | {"workspace": []} == FreeflyerSettings().model_dump()


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("mass:=0", "mass"),
        ("model:=no_such_model", "no_such_model"),
        ("workspace:=[0, 3.6, 0, 2.7]", "with a point"),
    ],
)
def test_a_bad_start_is_explained_and_exits_non_zero(ros, argument, words):
    process = ros.start("freeflyer_planner", "-p", argument)
    assert process.stop(None) == 1
    assert words in process.output.splitlines()[-1]


def test_without_autostart_it_waits_and_deactivation_leaves_zero_force(new_flyer):
    flyer = new_flyer("--params-file", str(CONFIG), "-p", "autostart:=false", state_timeout=60)
    state = flyer.ros.call(GetState, "freeflyer_planner/get_state").current_state
    assert state.label == "unconfigured"
    flyer.transition("configure")
    flyer.send_goal(30, 0)
    flyer.repeat(flyer.odometry(), lambda: flyer.diagnosis("inactive"))
    assert not flyer.wrenches
    flyer.transition("activate")
    assert flyer.ask()[0] > 1
    flyer.transition("deactivate")
    flyer.ros.wait(lambda: flyer.wrenches[-1].wrench.force == Vector3())
    flyer.transition("shutdown")
    assert flyer.process.stop() == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_solving_leaves_zero_force_and_exit_0(new_flyer, number):
    flyer = new_flyer(state_timeout=60, mass=17, workspace=[-1, 40, -1, 1])
    pushing(flyer)
    for count in range(100):
        flyer.time += 0.001
        flyer.odom.publish(flyer.odometry())
        if count == 50:
            flyer.process.popen.send_signal(number)
    assert flyer.process.stop(None) == 0
    flyer.ros.wait(lambda: flyer.wrenches[-1].wrench.force == Vector3(), timeout=20)
    flyer.ros.spin(0.2)
    assert flyer.wrenches[-1].wrench.force == Vector3()


def test_nothing_is_compiled_or_loaded_once_active(new_flyer, monkeypatch):
    # Numba then prints a line for each function that it loads from its cache or saves to it.
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    flyer = new_flyer(use_sim_time=True, state_timeout=60)
    flyer.send_goal(1.2, 0)
    flyer.send_boxes((0.5, 0.7, -0.2, 0.3))
    flyer.reach(1.2, 0)
    before, after = flyer.process.output.split("]: active\n")
    assert "[cache]" in before and "[cache]" not in after
