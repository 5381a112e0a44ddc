"""The simulator node over DDS: alone on MuJoCo, and with the real controllers on Gazebo 11."""

import json
import math

import numpy as np
import psutil
import pytest
from cartpoles import LIGHT, saved_model
from geometry_msgs.msg import PoseStamped, Vector3, Wrench, WrenchStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

from coco_ros.msg import ObstacleArray, PlanStatus
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.nodes.common.stamps import seconds
from coco_ros.sim.gazebo.install import find_or_install
from coco_ros.sim.stage import read_stage
from coco_ros.systems.cartpole.runs import DEMO_START
from coco_ros.systems.freeflyer.obstacles import clearance


def flyer_state(odometry):
    position, velocity = odometry.pose.pose.position, odometry.twist.twist.linear
    return np.array([position.x, position.y, velocity.x, velocity.y])


def pole_state(joints):
    return np.array([*joints.position, *joints.velocity])


def push(x):
    return WrenchStamped(wrench=Wrench(force=Vector3(x=x)))


def test_the_flyer_sends_its_scene_obeys_forces_and_reports_a_collision(ros, tmp_path):
    scene = {"start": [1, 2], "goal": [5, 2], "obstacles": [[1.5, 1.6, 1, 4]]}
    (tmp_path / "scene.json").write_text(json.dumps(scene))
    node = ros.start("simulator", scene=tmp_path / "scene.json", mass=4, frame="table")
    odometry, clock = ros.listen(Odometry, "odom"), ros.listen(Clock, "/clock")
    status = ros.listen(PlanStatus, "simulator/status")
    ros.wait(lambda: odometry and clock and status)

    # These subscribe late, and do not ask for latched messages.
    obstacles, goals = ros.listen(ObstacleArray, "obstacles"), ros.listen(PoseStamped, "goal_pose")
    ros.wait(lambda: obstacles and goals)
    (box,) = obstacles[-1].obstacles
    assert (box.pose.position.x, box.pose.position.y) == pytest.approx((1.55, 2.5))
    assert (box.size.x, box.size.y) == pytest.approx((0.1, 3))
    assert (goals[-1].header.frame_id, goals[-1].pose.position.x) == ("table", 5)

    wrench = ros.publisher(WrenchStamped, "cmd_wrench")
    wrench.publish(push(math.nan))
    ros.wait(lambda: any("ignored the command" in each.message for each in status))
    assert flyer_state(odometry[-1]).tolist() == [1, 2, 0, 0]

    wrench.publish(push(2.0))
    ros.wait(lambda: any("collision at (1.3" in each.message for each in status))
    first, last = odometry[-10], odometry[-1]
    elapsed = seconds(last.header.stamp) - seconds(first.header.stamp)
    assert (flyer_state(last) - flyer_state(first))[2] == pytest.approx(0.5 * elapsed)
    assert seconds(clock[-1].clock) == pytest.approx(seconds(last.header.stamp), abs=0.5)
    assert node.stop() == 0


def test_the_cart_pole_is_held_at_its_start_until_the_first_command(ros):
    ros.start("simulator", system="cartpole")
    joints = ros.listen(JointState, "joint_states")
    ros.wait(lambda: len(joints) > 20)
    assert joints[-1].name == ["cart_joint", "pole_joint"]
    assert pole_state(joints[-1]) == pytest.approx(DEMO_START)
    descriptions = ros.listen(String, "robot_description", LATCHED)
    assert '<joint name="pole_joint"' in ros.wait(lambda: descriptions)[-1].data
    ros.publisher(Float64MultiArray, "commands").publish(Float64MultiArray(data=[0.0]))
    ros.wait(lambda: abs(joints[-1].position[0] - DEMO_START[0]) > 0.05)


def test_the_cart_pole_is_the_models(ros, tmp_path):
    model = saved_model(LIGHT, tmp_path)
    ros.start("simulator", system="cartpole", model=model)
    joints = ros.listen(JointState, "joint_states")
    descriptions = ros.listen(String, "robot_description", LATCHED)
    assert 'upper="0.4" effort="6"' in ros.wait(lambda: descriptions)[-1].data
    ros.wait(lambda: len(joints) > 20)
    assert pole_state(joints[-1]) == pytest.approx(read_stage("cartpole", model=model).start)
    assert np.diff([seconds(each.header.stamp) for each in joints]).min() == pytest.approx(0.007)


def test_a_missing_scene_stops_the_node_with_its_name(ros):
    node = ros.start("simulator", scene="nowhere.yaml")
    assert node.stop(None) == 1
    assert "cannot read nowhere.yaml" in node.output


def start_gazebo(ros, **parameters):
    find_or_install()
    simulator = ros.start("simulator", sim="gazebo_classic", **parameters)
    ros.wait(lambda: "active" in simulator.output)
    (server,) = psutil.Process(simulator.popen.pid).children()
    assert "gzserver" in str(server.cmdline())
    return simulator, server


@pytest.mark.gazebo
def test_in_gazebo_the_real_planner_flies_to_its_goal_without_collision(ros):
    scene = read_stage("freeflyer").scene
    odometry = ros.listen(Odometry, "odom")
    simulator, server = start_gazebo(ros)
    limits = {"workspace": scene.workspace.tolist(), "radius": scene.robot.radius}
    ros.start("freeflyer_planner", use_sim_time=True, **limits)

    def has_arrived():
        state = flyer_state(odometry[-1])
        return math.dist(state[:2], scene.goal) < 0.05 and math.hypot(*state[2:]) < 0.02

    ros.wait(lambda: odometry and has_arrived(), "the goal", timeout=300)
    path = np.array([flyer_state(each)[:2] for each in odometry])
    assert clearance(path, scene.obstacles, scene.workspace).min() > scene.robot.radius
    assert "collision" not in simulator.output
    assert simulator.stop() == 0
    assert not server.is_running()


@pytest.mark.gazebo
def test_in_gazebo_the_real_controller_recovers_off_a_wall(ros):
    joints = ros.listen(JointState, "joint_states")
    # Half speed, so that a busy machine's pauses stay short in the robot's time.
    start_gazebo(ros, system="cartpole", real_time_factor=0.5)
    ros.start("cartpole_controller", use_sim_time=True)

    def has_ended():
        state = pole_state(joints[-1])
        return np.abs(state).max() < 0.05 or abs(state[1]) > 1

    ros.wait(lambda: joints and has_ended(), "the pole to settle", timeout=300)
    states = np.array([pole_state(each) for each in joints])
    assert np.abs(states[-1]).max() < 0.05
    assert np.abs(states[:, 0] - np.sin(states[:, 1])).max() > 0.5


@pytest.mark.gazebo
def test_gazebo_does_not_outlive_a_killed_node(ros):
    simulator, server = start_gazebo(ros, system="cartpole")
    simulator.stop(9)
    ros.wait(lambda: not server.is_running() or server.status() == "zombie", timeout=30)
