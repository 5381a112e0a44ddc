"""The launch files under the real `ros2 launch`.

`colcon test` runs this file on ROS's own Python, so it imports nothing that needs pip.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from ament_index_python.packages import get_packages_with_prefixes
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.action import ActionClient
from rclpy.parameter import parameter_value_to_python
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from trajectory_msgs.msg import MultiDOFJointTrajectory

from coco_ros.action import FlyTo
from coco_ros.msg import PlanStatus
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.srv import PlanGrasp

pytestmark = pytest.mark.skipif(
    shutil.which("ros2") is None, reason="`ros2 launch` comes only with a system ROS 2"
)

# Notes how it was started, and waits for a signal.
RECORDER = """#!{python}
import json, os, pathlib, signal, sys
signal.signal(signal.SIGINT, signal.SIG_DFL)
note = pathlib.Path({notes!r}, str(os.getpid()))
note.write_text(json.dumps([sys.argv, os.environ.get("GZ_PARTITION")]))
note.rename(note.with_suffix(".json"))
signal.pause()
"""


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """Puts recorders in place of Gazebo, its bridge and RViz. Gives their commands so far."""
    prefix = tmp_path / "prefix"
    for path in ("bin/gz", "lib/rviz2/rviz2", "lib/ros_gz_bridge/parameter_bridge"):
        (prefix / path).parent.mkdir(parents=True)
        (prefix / path).write_text(RECORDER.format(python=sys.executable, notes=str(prefix)))
        (prefix / path).chmod(0o755)
    index = prefix / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    for package in ("rviz2", "ros_gz_bridge"):
        (index / package).touch()
    monkeypatch.setenv("PATH", str(prefix / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.delenv("GZ_PARTITION", raising=False)
    return lambda: [json.loads(note.read_text()) for note in prefix.glob("*.json")]


def launch(ros, system, *arguments):
    """In a process group of its own, as a shell starts it."""
    command = ["ros2", "launch", "coco_ros", f"{system}.launch.py", *arguments]
    return ros.run(system, ["setsid", *command])


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def press_ctrl_c(process, nodes):
    """Check that the launch and `nodes` of ours end cleanly, and leave no process behind."""
    children = psutil.Process(process.popen.pid).children(recursive=True)
    os.killpg(process.popen.pid, signal.SIGINT)
    assert process.stop(None) == 0
    assert process.output.count("finished cleanly") >= nodes
    assert len(children) >= nodes and not list(filter(is_running, children))


def test_the_flyer_launches_in_a_namespace_with_a_scene_and_a_parameter_file(ros, scene, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("/**/freeflyer_planner:\n  ros__parameters: {thrust: 3, radius: 0.4}\n")
    arguments = [f"scene:={scene}", f"params_file:={file}", "goal:=3,1", "remap:=odom:=ekf"]
    process = launch(ros, "freeflyer", "namespace:=lab/a", *arguments)
    trajectories = ros.listen(MultiDOFJointTrajectory, "lab/a/trajectory")
    states = ros.listen(Odometry, "lab/a/ekf")
    ros.wait(lambda: trajectories and states and states[-1].pose.pose.position.x > 1.05, "", 900)
    assert states[-1].pose.pose.position.y == pytest.approx(1, abs=0.01)
    service = "lab/a/freeflyer_planner/get_parameters"
    values = ros.call(GetParameters, service, names=["thrust", "radius"]).values
    assert [parameter_value_to_python(value) for value in values] == [3.0, 0.1]
    press_ctrl_c(process, nodes=2)


def test_a_real_flyer_remaps_its_topics_and_the_action(ros):
    rules = "odom:=/ekf/odom,cmd_wrench:=/thrusters/wrench,fly_to:=/go"
    process = launch(ros, "freeflyer", "sim:=none", f"remap:={rules}")
    wrenches = ros.listen(WrenchStamped, "thrusters/wrench")
    odometry = ros.publisher(Odometry, "ekf/odom")
    ros.node.create_timer(0.02, lambda: odometry.publish(Odometry()))
    client, goal = ActionClient(ros.node, FlyTo, "go"), FlyTo.Goal()
    ros.wait(lambda: wrenches and client.server_is_ready())
    goal.pose.pose.position.x = 2.0
    assert ros.result(client.send_goal_async(goal)).accepted
    ros.wait(lambda: wrenches[-1].wrench.force.x > 1, "a push toward the goal")
    client.destroy()
    press_ctrl_c(process, nodes=1)


def test_the_cart_pole_launches_and_remaps_with_the_clock_on_its_usual_topic(ros):
    process = launch(ros, "cartpole", "remap:=commands:=cart_effort/commands")
    commands = ros.listen(Float64MultiArray, "cart_effort/commands")
    clock, joints = ros.listen(Clock, "/clock"), ros.listen(JointState, "joint_states")
    ros.wait(lambda: clock and joints and any(command.data[0] for command in commands))
    held = joints[-1].position[0]
    ros.wait(lambda: joints[-1].position[0] != held, "the cart to obey")
    press_ctrl_c(process, nodes=2)


def test_the_grasp_planner_launches_and_remaps(ros):
    process = launch(ros, "grasp", "remap:=plan_grasp:=/hand/plan")
    assert ros.call(PlanGrasp, "hand/plan", weights=[1 / 12] * 12).success
    press_ctrl_c(process, nodes=1)


def test_any_model_launches_in_a_namespace_from_the_file_that_coco_prints(ros, tmp_path):
    file = tmp_path / "my: model.yaml"
    text = subprocess.check_output(["coco", "info", "cartpole-paper", "--ros"], text=True)
    file.write_text(text.replace("timeout: 0  #", "default: [0, 0.0, 0, 0]  #"), encoding="utf-16")
    remap = "remap:=out/controls:=/forces"
    process = launch(ros, "model", f"params_file:={file}", "namespace:=lab", remap)
    forces = ros.listen(Float64MultiArray, "forces")
    trigger = ros.publisher(Float64MultiArray, "lab/" + re.search("_topic: (in/.*)", text)[1])
    ros.node.create_timer(0.05, lambda: trigger.publish(Float64MultiArray(data=[0.01] * 4)))
    assert len(ros.wait(lambda: forces)[0].data) == 30
    press_ctrl_c(process, nodes=1)
    process = launch(ros, "model")
    assert process.stop(None) == 1 and "give params_file" in process.output


def test_two_simulations_each_have_a_clock_a_description_and_transforms(ros):
    from tf2_msgs.msg import TFMessage

    robots = {"a": "freeflyer", "b": "cartpole"}
    processes = [launch(ros, system, f"namespace:={name}") for name, system in robots.items()]
    for name, system in robots.items():
        statuses = ros.listen(PlanStatus, f"{name}/status")
        descriptions = ros.listen(String, f"{name}/robot_description", LATCHED)
        trees = ros.listen(TFMessage, f"{name}/tf")
        ros.wait(lambda heard=(statuses, descriptions, trees): all(heard))
        # The planner's own clock runs, so it listens to the right topic.
        ros.wait(lambda heard=statuses: heard[-1].header.stamp.sec > 0)
        robot = ElementTree.fromstring(descriptions[-1].data)
        assert robot.get("name") == system
        frames = [transform.child_frame_id for transform in trees[-1].transforms]
        assert frames == [link.get("name") for link in robot.findall("link")]
        assert trees[-1].transforms[0].header.frame_id == "map"
    publishers = [ros.node.count_publishers(f"{name}/clock") for name in ("/a", "/b", "")]
    assert publishers == [1, 1, 0]
    for process in processes:
        press_ctrl_c(process, nodes=2)


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGINT", "SIGTERM", "a node dies"])
def test_gazebo_and_rviz_follow_the_namespace_and_end_with_the_launch(ros, recorded, ending):
    process = launch(ros, "cartpole", "sim:=gazebo", "gui:=true", "rviz:=true", "namespace:=lab")
    ros.wait(lambda: len(recorded()) == 4 and process.output.count("]: active") == 2)
    (server, partition), (window, same), (bridge, also), (rviz, _) = sorted(
        recorded(), key=lambda note: (Path(note[0][0]).name, "-g" in note[0])
    )
    assert (server[1:-1], window[1:]) == (["sim", "-s", "-r"], ["sim", "-g"])
    assert partition == same == also and partition.endswith(":lab")
    assert {"__ns:=/lab", "/clock:=clock"} <= set(bridge) & set(rviz) and "/tf:=tf" in rviz
    assert "RobotModel" in Path(rviz[2]).read_text() and Path(server[-1]).is_file()

    children = psutil.Process(process.popen.pid).children(recursive=True)
    if ending == "Ctrl-C":
        press_ctrl_c(process, nodes=2)
    elif ending == "a node dies":
        process.stopping = True
        next(child for child in children if "gazebo_adapter" in str(child.cmdline())).kill()
        process.stop(None)
    else:
        process.stop(getattr(signal, ending))
    ros.wait(lambda: not any(map(is_running, children)), "every child to end", 60)
    # SIGTERM kills `ros2 launch` outright.
    assert ending == "SIGTERM" or not Path(server[-1]).parent.exists()


def test_the_flyer_moves_in_modern_gazebo(ros):
    if not shutil.which("gz") or "ros_gz_bridge" not in get_packages_with_prefixes():
        pytest.skip("needs `gz sim` and ros_gz_bridge")
    process = launch(ros, "freeflyer", "sim:=gazebo", f"namespace:=test{ros.domain}")
    states = ros.listen(Odometry, f"test{ros.domain}/odom")
    ros.wait(lambda: states and abs(states[-1].twist.twist.linear.x) > 0.05)
    press_ctrl_c(process, nodes=2)


@pytest.mark.parametrize(
    ("argument", "complaint"),
    [
        ("params_file:=nowhere.yaml", "nowhere.yaml is not a file"),
        ("scene:=nowhere.yaml", "cannot read nowhere.yaml"),
        ("remap:=odom=/ekf/odom", "cannot remap 'odom=/ekf/odom'"),
    ],
)
def test_a_bad_argument_stops_the_launch_before_anything_starts(ros, argument, complaint):
    process = launch(ros, "freeflyer", argument)
    assert process.stop(None) == 1 and complaint in process.output
    assert "process started" not in process.output


@pytest.mark.parametrize(
    ("argument", "program"), [("rviz:=true", "rviz2"), ("sim:=gazebo", "parameter_bridge")]
)
def test_a_missing_program_stops_the_launch_before_anything_starts(
    ros, recorded, tmp_path, argument, program
):
    next(tmp_path.glob(f"prefix/lib/*/{program}")).unlink()
    process = launch(ros, "freeflyer", argument)
    assert process.stop(None) == 1 and "is not installed; install ros-" in process.output
    assert "process started" not in process.output
