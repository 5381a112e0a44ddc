"""The real node in its own process."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Pose2D, Twist
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Empty, Float32MultiArray, Int32
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

import coco_ros
from coco_ros.bench.robots.round_trip import drive
from coco_ros.msg import PlanStatus
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.runtime.storage.model_file import save_model

# With what ROS alone would refuse or misread: mixed and nested lists, and a bare y.
FILE = """
/**/model_planner:
  ros__parameters:
    autostart: false
    trigger_topic: pose
    deadline: 60
    state_timeout: 600
    gain: 1
    parameters:
      state[:3]: {topic: pose, type: geometry_msgs/Pose2D, fields: [x, y, theta]}
      state[3]: {value: 0.5}
      rows:
        topic: rows
        type: std_msgs/Float32MultiArray
        fields: data
        timeout: 0
        default: [[0, 0.5], [0, 0], [0, 0]]
      gain: {parameter: gain}
    outputs:
      cmd_vel:
        type: geometry_msgs/Twist
        fields:
          linear: {x: "u[1]", y: "x[0, 1]"}
        no_solution: {angular.z: -1}
      gear: {type: std_msgs/Int32, fields: {data: gear}, no_solution: silent, latched: true}
"""
IDLE = -1  # angular.z without a solution


class Bench:
    def __init__(self, ros, model):
        (file := ros.folder / "mirror.yaml").write_text(FILE)
        self.ros, self.misses = ros, ros.folder / "misses.jsonl"
        self.process = ros.start(
            "model_planner", "--params-file", str(file), model=model, record_misses=self.misses
        )
        self.commands, self.statuses = (
            ros.listen(Twist, "cmd_vel"),
            ros.listen(PlanStatus, "status"),
        )
        self.pose = ros.node.create_publisher(Pose2D, "pose", 1)

    def set(self, **values):
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        reply = self.ros.call(SetParameters, "model_planner/set_parameters", parameters=parameters)
        return "".join(result.reason for result in reply.results)

    def start(self, **values):
        assert self.set(**values) == ""
        self.ros.transition(self.process, "configure", "activate")
        self.commands.clear()

    def until(self, condition):
        """Send poses until a command meets `condition`."""
        self.commands.clear()
        timer = self.ros.node.create_timer(0.02, lambda: self.pose.publish(Pose2D(y=0.25)))
        try:
            return self.ros.wait(lambda: [c for c in self.commands if condition(c)])[-1]
        finally:
            self.ros.node.destroy_timer(timer)

    def reaches(self, state, words=""):
        self.statuses.clear()
        self.ros.wait(lambda: any(s.state == state and words in s.message for s in self.statuses))


@pytest.fixture(scope="module")
def running(shared_ros, mirror):
    return Bench(shared_ros, mirror)


@pytest.fixture
def node(running):
    yield running
    running.ros.transition(running.process, "deactivate", "cleanup")
    usual = {"trigger": "topic", "trigger_topic": "pose", "trigger_type": "", "rate": 0}
    running.set(gain=1, state_timeout=600, deadline=60, **usual)


def test_it_answers_its_topic_and_follows_latched_topics_and_parameters(node):
    node.start()
    assert node.until(lambda c: c.linear.x).linear.y == pytest.approx(0.5)
    rows = node.ros.node.create_publisher(Float32MultiArray, "rows", LATCHED)
    rows.publish(Float32MultiArray(data=[2.0] * 6))
    assert node.until(lambda c: c.linear.y > 1).linear.x == pytest.approx(0.25)
    node.ros.node.destroy_publisher(rows)
    gears = node.ros.listen(Int32, "gear", LATCHED)
    assert node.set(gain=2.5) == ""
    node.until(lambda _: gears and gears[-1].data == 3)
    assert "needs 1 number" in node.set(gain=[1.0, 2.0])
    assert "unconfigured" in node.set(**{"outputs.gear.fields.data": "on[0]"})
    assert "no parameter gian" in node.set(gian=1)
    assert "ignoring" not in node.process.output


def test_the_stated_output_comes_without_a_solution_a_state_or_activity(node):
    diagnostics = node.ros.listen(DiagnosticArray, "/diagnostics")
    node.start(gain=6)
    node.until(lambda c: c.angular.z == IDLE)
    node.reaches("no_solution", "infeasible")
    node.set(gain=1)
    node.until(lambda c: c.linear.x)
    node.commands.clear()
    node.set(state_timeout=0.1)
    node.reaches("no_state", "no usable message on /pose")
    node.ros.wait(lambda: node.commands and node.commands[-1].angular.z == IDLE)
    node.ros.wait(lambda: diagnostics and "/pose" in diagnostics[-1].status[0].message)
    node.set(state_timeout=600)
    node.until(lambda c: c.linear.x)
    node.ros.transition(node.process, "deactivate")
    node.ros.wait(lambda: node.commands[-1].angular.z == IDLE)
    assert "not active" in node.ros.call(Trigger, "solve").message
    node.ros.transition(node.process, "activate")


def test_it_solves_on_a_call_alone_and_records_a_miss(node):
    node.start(trigger="service")
    reply = node.ros.call(Trigger, "solve")
    assert not reply.success and "/pose" in reply.message
    node.statuses.clear()
    node.ros.wait(
        lambda: node.pose.publish(Pose2D(y=0.75)) or node.ros.call(Trigger, "solve").success
    )
    node.ros.wait(lambda: any(status.solve_status for status in node.statuses))
    node.set(deadline=1e-9)
    assert "raise deadline" in node.ros.call(Trigger, "solve").message
    node.ros.wait(lambda: any(status.state == "no_solution" for status in node.statuses))
    assert sum(bool(status.solve_status) for status in node.statuses) == 2
    assert json.loads(node.misses.read_text().splitlines()[-1])["state"] == [0, 0.75, 0, 0.5]


def test_it_solves_at_a_rate_with_no_new_message(node):
    node.start(trigger="rate", rate=100)
    node.until(lambda c: c.linear.x)
    node.ros.wait(lambda: len(node.commands) > 30)


def test_a_wrong_binding_fails_to_configure_and_can_be_corrected(node):
    node.set(**{"outputs.cmd_vel.fields.linear.z": "u[9]"})
    with pytest.raises(coco_ros.CocoError, match=r"outputs.cmd_vel.fields.linear.z: \[9\]"):
        node.ros.transition(node.process, "configure")
    tick = {"trigger_topic": "tick", "trigger_type": "std_msgs/Empty"}
    node.start(**tick, **{"outputs.cmd_vel.fields.linear.z": "u[3]"})
    ticks = node.ros.publisher(Empty, "tick")
    timer = node.ros.node.create_timer(0.05, lambda: ticks.publish(Empty()))
    assert node.until(lambda c: c.linear.x).linear.z == 0.5
    node.ros.node.destroy_timer(timer)


def test_a_published_problem_is_driven_by_its_parameter_file_alone(ros):
    walls = runpy.run_path(str(Path(__file__).parents[3] / "examples/gallery/walls.py"))
    save_model(coco_ros.compile(walls["problem"]).model, model := ros.folder / "walls.coco")
    plans = ros.listen(JointTrajectory, "planner/trajectory")
    (run,) = drive(ros, model, runs=1, pause=0, deadline=60)
    states = np.array(run.states)
    assert np.abs(states[:, 0] - states[:, 1]).max() > walls["GAP"]  # It leans on a wall.
    assert np.abs(states[-1]).max() < 0.1 and len(plans[-1].points) == 21
