"""The bring-up data, and the launch files under the real `ros2 launch`."""

import json
import shutil

import pytest
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import MultiDOFJointTrajectory

from coco_ros import CocoError
from coco_ros.nodes.bringup.description import describe
from coco_ros.srv import PlanGrasp

needs_launch = pytest.mark.skipif(
    shutil.which("ros2") is None, reason="`ros2 launch` comes only with a system ROS 2"
)


@pytest.fixture
def scene(tmp_path):
    path = tmp_path / "my: scene #1.json"
    run = {"workspace": [0, 4, 0, 3], "start": [1, 1], "goal": [3, 2], "obstacles": []}
    path.write_text(json.dumps(run | {"robot_radius": 0.1}))
    return str(path)


def launch(ros, system, *arguments):
    return ros.run(system, ["ros2", "launch", "-n", "coco_ros", f"{system}.launch.py", *arguments])


def test_the_planner_takes_its_workspace_and_limits_from_the_scene(scene):
    planner, robot, _ = describe("freeflyer", "mujoco", scene=scene)
    assert planner.parameters == {"use_sim_time": True, "radius": 0.1, "workspace": [0, 4, 0, 3]}
    assert (robot.executable, robot.parameters["scene"]) == ("simulator", scene)


@pytest.mark.parametrize("system", ["freeflyer", "cartpole"])
def test_the_planner_is_the_same_in_every_simulator(system):
    bring_ups = [describe(system, sim) for sim in ("mujoco", "gazebo_classic", "gazebo")]
    assert bring_ups[0].planner == bring_ups[1].planner == bring_ups[2].planner
    assert [each.robot.executable for each in bring_ups][1:] == ["simulator", "gazebo_adapter"]


def test_a_real_robot_gets_the_planner_alone_and_no_scene(scene):
    assert describe("freeflyer", "none") == (("freeflyer_planner", {}), None, None)
    with pytest.raises(CocoError, match="needs a simulator"):
        describe("freeflyer", "none", scene=scene)
    with pytest.raises(CocoError, match="choose from mujoco"):
        describe("freeflyer", "bullet")


@needs_launch
def test_the_flyer_launches_in_a_namespace_with_a_scene_and_a_parameter_file(ros, scene, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("/**/freeflyer_planner:\n  ros__parameters: {thrust: 3, radius: 0.4}\n")
    process = launch(
        ros, "freeflyer", "namespace:=lab/a", f"scene:={scene}", f"params_file:={file}", "goal:=3,1"
    )
    trajectories = ros.listen(MultiDOFJointTrajectory, "lab/a/trajectory")
    states = ros.listen(Odometry, "lab/a/odom")
    ros.wait(lambda: trajectories and states and states[-1].pose.pose.position.x > 1.05)
    assert states[-1].pose.pose.position.y == pytest.approx(1, abs=0.01)
    service = "lab/a/freeflyer_planner/get_parameters"
    values = ros.call(GetParameters, service, names=["thrust", "radius"]).values
    assert [parameter_value_to_python(value) for value in values] == [3.0, 0.1]
    assert process.stop() == 0 and process.output.count("finished cleanly") == 2


@needs_launch
def test_the_cart_pole_launches(ros):
    process = launch(ros, "cartpole")
    commands = ros.listen(Float64MultiArray, "commands")
    ros.wait(lambda: any(command.data[0] for command in commands))
    assert process.stop() == 0 and process.output.count("finished cleanly") == 2


@needs_launch
def test_the_grasp_planner_launches(ros):
    process = launch(ros, "grasp")
    assert ros.call(PlanGrasp, "plan_grasp", weights=[1 / 12] * 12).success
    assert process.stop() == 0 and "finished cleanly" in process.output


@needs_launch
def test_a_missing_parameter_file_stops_the_launch(ros):
    process = launch(ros, "freeflyer", "sim:=none", "params_file:=nowhere.yaml")
    assert process.stop(None) != 0 and "nowhere.yaml is not a file" in process.output
