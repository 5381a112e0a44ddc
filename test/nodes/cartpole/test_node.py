"""The real node in its own process, set up for a robot whose joints differ in every way."""

import json
import math
import signal
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from coco_ros.msg import PlanStatus
from coco_ros.nodes.cartpole.node import CartpoleSettings
from coco_ros.nodes.common.parameters import validated
from coco_ros.nodes.common.stamps import seconds
from coco_ros.runtime.errors import ParameterError
from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.plant import CartPole
from coco_ros.systems.cartpole.controller import LqrController
from coco_ros.systems.cartpole.physics import wall_forces
from coco_ros.systems.cartpole.plant import SHIPPED
from coco_ros.systems.cartpole.runs import DEMO_START, is_settled

CONFIG = Path(__file__).parents[3] / "config"
# Whole numbers on purpose: float parameters must accept them.
ROBOT = {
    "cart_joint": "slider",
    "pole_joint": "hinge",
    "cart_sign": -1,
    "pole_sign": -1,
    "cart_offset": 1,
    "pole_offset": 3,
    "deadline": 1,
}
CALM = (0.1, 0.02, 0.05, -0.03)


def joint_state(state, **changes):
    """In the opposite order, with a joint of no concern between."""
    fields = {
        "name": ["hinge", "gripper", "slider"],
        "position": [3.0 - state[1], math.nan, 1.0 - state[0]],
        "velocity": [-float(state[3]), math.nan, -float(state[2])],
    }
    return JointState(**fields | changes)


def force_for(state):
    return -LqrController().step(state, 0.0).force


class Robot:
    """Publishes `message` best-effort at 50 Hz, stamped `shift` seconds from now."""

    def __init__(self, ros, **parameters):
        self.ros, self.message, self.shift = ros, None, 0.0
        self.process = ros.start("cartpole_controller", **ROBOT, **parameters)
        self.commands = ros.listen(Float64MultiArray, "commands")
        self.plans = ros.listen(JointTrajectory, "trajectory")
        self.statuses = ros.listen(PlanStatus, "status")
        self.diagnostics = ros.listen(DiagnosticArray, "/diagnostics")
        self.publisher = ros.publisher(JointState, "joint_states", qos_profile_sensor_data)
        ros.node.create_timer(0.02, self._publish)

    def _publish(self):
        if self.message is not None:
            now = self.ros.node.get_clock().now().nanoseconds
            self.message.header.stamp = Time(nanoseconds=now + int(1e9 * self.shift)).to_msg()
            self.publisher.publish(self.message)

    def commanded(self, force):
        self.commands.clear()
        wanted = pytest.approx([force])
        self.ros.wait(lambda: self.commands and list(self.commands[-1].data) == wanted, "a force")

    def says(self, words):
        self.statuses.clear()
        return self.ros.wait(
            lambda: [each for each in self.statuses if words in f"{each.state} {each.message}"],
            words,
        )[0]

    def calm(self):
        self.message, self.shift = joint_state(CALM), 0.0
        self.commanded(force_for(CALM))


@pytest.fixture(scope="module")
def started(shared_ros):
    return Robot(shared_ros, record_misses=shared_ros.folder / "misses.jsonl")


@pytest.fixture
def robot(started):
    started.calm()
    return started


def test_names_signs_and_offsets_fit_the_plan_to_the_robot(robot):
    robot.plans.clear()
    plan = robot.ros.wait(lambda: robot.plans)[-1]
    assert plan.joint_names == ["slider", "hinge"]
    assert list(plan.points[0].positions) == pytest.approx([0.9, 2.98])
    assert list(plan.points[0].velocities) == pytest.approx([-0.05, 0.03])
    times = [seconds(point.time_from_start) for point in plan.points]
    assert times == pytest.approx(0.05 * np.arange(11))


def test_it_recovers_off_a_wall_in_mujoco(robot):
    robot.message = None
    plant, touched = MujocoPlant(CartPole(), DEMO_START), False
    robot.ros.spin(0.2)
    robot.statuses.clear()
    while not is_settled(plant.state) and plant.time < 10:
        # In lockstep, so that a busy machine adds no delay; the plan tells which state was seen.
        robot.message = sent = joint_state(plant.state)
        seen = pytest.approx([sent.position[2], sent.position[0]], abs=1e-9)
        robot.ros.wait(
            lambda s=seen: robot.plans and list(robot.plans[-1].points[0].positions) == s
        )
        plant.advance(-robot.commands[-1].data[0], 0.04)
        touched |= any(wall_forces(SHIPPED, plant.state))
    assert touched and is_settled(plant.state)
    assert "learned" in {status.source for status in robot.statuses}


def test_a_gap_in_the_states_gives_zero_force_and_an_error_and_then_it_carries_on(robot):
    robot.message = None
    robot.commanded(0.0)
    robot.diagnostics.clear()
    entry = robot.ros.wait(lambda: robot.diagnostics[1:])[0].status[0]
    assert entry.level == DiagnosticStatus.ERROR
    assert "state timeout" in entry.message
    robot.calm()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"position": [math.nan, 0.0, 0.0]}, "finite position"),
        ({"velocity": [math.inf, 0.0, 0.0]}, "four finite numbers"),
        ({"position": [0.0]}, "finite position"),
        ({"name": ["hinge", "gripper", "other"]}, "no joint 'slider' among hinge, gripper, other"),
    ],
)
def test_a_bad_state_is_named_and_ends_in_zero_force(robot, changes, cause):
    robot.message = joint_state(CALM, **changes)
    robot.commanded(0.0)
    assert np.isfinite([command.data for command in robot.commands]).all()
    robot.says(cause)


@pytest.mark.parametrize("velocity", [[], [math.nan] * 3])
def test_missing_velocities_are_estimated(robot, velocity):
    robot.message = joint_state(CALM, velocity=velocity)
    robot.commanded(force_for([*CALM[:2], 0, 0]))
    assert robot.says("estimated").level >= PlanStatus.WARN


def test_simulation_time_on_one_side_and_a_jump_back_are_named(robot):
    robot.shift = 100 - 1e-9 * robot.ros.node.get_clock().now().nanoseconds
    robot.says("time jumped back")
    robot.says("set use_sim_time to true")
    robot.commanded(force_for(CALM))


def test_outside_the_models_bounds_the_force_is_saturated_lqr(robot):
    robot.message = joint_state((0, 0.6, 0, 0))
    robot.commanded(2.0)
    assert robot.says("fallback").level >= PlanStatus.WARN


def test_a_missed_deadline_gives_saturated_lqr_and_is_recorded(robot):
    def set_deadline(value):
        change = [Parameter("deadline", value=value).to_parameter_msg()]
        reply = robot.ros.call(
            SetParameters, "cartpole_controller/set_parameters", parameters=change
        )
        assert reply.results[0].successful

    set_deadline(1e-9)
    robot.message = joint_state(DEMO_START)
    robot.commanded(force_for(DEMO_START))
    robot.says("fallback")
    set_deadline(1)
    robot.says("recovering")
    recorded = (robot.ros.folder / "misses.jsonl").read_text().splitlines()
    assert any(json.loads(line)["x0"] == pytest.approx(DEMO_START) for line in recorded)


def test_a_fallen_pole_gets_no_force(robot):
    robot.message = joint_state((0, 3, 0, 0))
    assert robot.says("fallen").level == PlanStatus.ERROR
    robot.commanded(0.0)


def test_markers_show_the_robot_between_its_walls(robot):
    arrays = robot.ros.listen(MarkerArray, "markers")
    markers = robot.ros.wait(lambda: arrays)[-1].markers
    faces = [abs(m.pose.position.x) - m.scale.x / 2 for m in markers if m.ns == "walls"]
    assert faces == pytest.approx([0.5, 0.5])
    assert [m.pose.position.x for m in markers if m.ns == "cart"] == pytest.approx([CALM[0]])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_solving_leaves_zero_force_last(ros, number):
    robot = Robot(ros)
    robot.message = joint_state(DEMO_START)
    ros.wait(lambda: robot.commands and abs(robot.commands[-1].data[0]) > 0.1)
    robot.says("recovering")
    robot.process.stopping = True
    robot.process.popen.send_signal(number)
    ros.wait(lambda: robot.process.popen.poll() is not None, "the exit")
    ros.spin(0.3)
    assert robot.process.popen.returncode == 0
    assert list(robot.commands[-1].data) == [0.0]


@pytest.mark.parametrize("values", [{"cart_sign": 0}, {"cart_joint": "pole_joint"}, {"delay": 1}])
def test_a_bad_parameter_is_named(values):
    with pytest.raises(ParameterError, match=next(iter(values))):
        validated(CartpoleSettings, values)


def test_the_config_files_agree_with_the_defaults():
    defaults = CartpoleSettings()
    ours = yaml.safe_load((CONFIG / "cartpole.yaml").read_text())
    assert ours["/**/cartpole_controller"]["ros__parameters"] == defaults.model_dump()
    theirs = yaml.safe_load((CONFIG / "cartpole_ros2_control.yaml").read_text())
    assert theirs["/**/cart_effort"]["ros__parameters"]["joints"] == [defaults.cart_joint]
    broadcast = theirs["/**/joint_state_broadcaster"]["ros__parameters"]["joints"]
    assert broadcast == [defaults.cart_joint, defaults.pole_joint]
