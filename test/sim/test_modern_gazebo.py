"""Modern Gazebo's files: valid SDF, and names that agree with each other and with its source.

The expected names are those of gz-sim 8 (Harmonic) and ros_gz (Jazzy).
"""

import json
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from coco_ros.sim.gazebo.modern import JOINT_STATES_TOPIC, force_topic, prepare, velocity_topic
from coco_ros.sim.plant import CartPole, Flyer
from coco_ros.sim.stage import read_stage

ROBOTS = {robot.name: robot for robot in (Flyer, CartPole)}
STOCK_PLUGINS = {
    "gz-sim-physics-system": "gz::sim::systems::Physics",
    "gz-sim-user-commands-system": "gz::sim::systems::UserCommands",
    "gz-sim-scene-broadcaster-system": "gz::sim::systems::SceneBroadcaster",
    "gz-sim-apply-joint-force-system": "gz::sim::systems::ApplyJointForce",
    "gz-sim-joint-state-publisher-system": "gz::sim::systems::JointStatePublisher",
}


@pytest.fixture(params=ROBOTS)
def system(request):
    return request.param


def world_of(files):
    return ElementTree.parse(files.world).find("world")


def test_only_stock_plugins_are_used_and_the_defaults_are_listed(system, tmp_path):
    world = world_of(prepare(read_stage(system), tmp_path))
    used = {plugin.get("filename"): plugin.get("name") for plugin in world.iter("plugin")}
    assert used == STOCK_PLUGINS
    assert [plugin.get("filename") for plugin in world.findall("plugin")] == [*STOCK_PLUGINS][:3]


def test_plugin_joint_topic_and_bridge_names_agree(system, tmp_path):
    files = prepare(read_stage(system), tmp_path)
    model = world_of(files).find(f"model[@name='{system}']")
    moving = [joint.get("name") for joint in model.findall("joint") if joint.get("type") != "fixed"]
    states = model.find("plugin[@filename='gz-sim-joint-state-publisher-system']")
    forces = model.findall("plugin[@filename='gz-sim-apply-joint-force-system']")
    assert moving == list(ROBOTS[system].joints)
    assert [name.text for name in states.findall("joint_name")] == moving
    assert [plugin.findtext("joint_name") for plugin in forces] == moving

    expected = {
        ("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"),
        (
            *(JOINT_STATES_TOPIC, states.findtext("topic")),
            *("sensor_msgs/msg/JointState", "gz.msgs.Model", "GZ_TO_ROS"),
        ),
    }
    for joint in moving:
        topics = (force_topic(joint), f"/model/{system}/joint/{joint}/cmd_force")
        expected.add((*topics, "std_msgs/msg/Float64", "gz.msgs.Double", "ROS_TO_GZ"))
    keys = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    bridges = yaml.safe_load(files.bridge_config.read_text())
    assert {tuple(bridge[key] for key in keys) for bridge in bridges} == expected


def test_the_flyers_world_holds_the_scenes_boxes_radius_and_mass(tmp_path):
    boxes = np.array([[1, 2, 3, 5], [0.5, 0.52, 0, 1]]) + 4e6
    scene = {"start": [4e6, 4e6], "goal": [4e6 + 3, 4e6], "obstacles": boxes.tolist()}
    file = tmp_path / "scene.json"
    file.write_text(json.dumps({**scene, "robot_radius": 0.07, "mass": 9, "name": "</world><&"}))
    world = world_of(prepare(read_stage("freeflyer", str(file)), tmp_path))

    found = []
    for solid in world.findall("model[@name='scenery']/link/collision"):
        x, y = map(float, solid.findtext("pose").split()[:2])
        width, depth = map(float, solid.findtext("geometry/box/size").split()[:2])
        found.append([x - width / 2, x + width / 2, y - depth / 2, y + depth / 2])
    assert np.array(found) == pytest.approx(boxes - 4e6, abs=1e-8)
    body = world.find("model[@name='freeflyer']/link[@name='body']")
    assert float(body.findtext("collision/geometry/cylinder/radius")) == 0.07
    assert float(body.findtext("inertial/mass")) == 9


def undefined_parts(element, schema, folder):
    """The tags and attributes under `element` that sdformat's own schema does not define."""
    children = {child.get("name"): child for child in schema.findall("element")}
    for include in schema.findall("include"):
        child = ElementTree.parse(folder / include.get("filename")).getroot()
        children[child.get("name")] = child
    attributes = {attribute.get("name") for attribute in schema.findall("attribute")}
    found = sorted(set(element.attrib) - attributes)
    for child in [] if element.tag == "plugin" else element:
        known = child.tag in children
        found += undefined_parts(child, children[child.tag], folder) if known else [child.tag]
    return found


@pytest.mark.gazebo
def test_sdformat_accepts_the_world_and_defines_every_element(system, tmp_path):
    assert shutil.which("ign"), "run: sudo apt-get install libsdformat-dev ignition-tools"
    world = world_of(prepare(read_stage(system, "traffic" * (system == "freeflyer")), tmp_path))
    check = subprocess.run(["ign", "sdf", "-k", tmp_path / "world.sdf"], capture_output=True)
    assert (check.returncode, check.stdout) == (0, b"Valid.\n"), check.stderr
    assert b"Warning" not in check.stderr

    # The check above lets misspelt elements through.
    folder = max(Path("/usr/share").glob("sdformat*/1.7"))
    schema = ElementTree.parse(folder / "world.sdf").getroot()
    assert undefined_parts(world, schema, folder) == []
    world.find(".//inertial/mass").tag = "mas"
    assert undefined_parts(world, schema, folder) == ["mas"]


def test_each_moving_shape_is_a_free_model_whose_velocity_is_bridged(tmp_path):
    stage = read_stage("freeflyer", "traffic")
    files = prepare(stage, tmp_path)
    movers = world_of(files).findall("model/plugin[@name='gz::sim::systems::VelocityControl']/..")
    bridges = {b["gz_topic_name"]: b for b in yaml.safe_load(files.bridge_config.read_text())}
    assert len(movers) == len(stage.movers) == 6
    for index, model in enumerate(movers):
        assert model.find("static") is None and model.find("link/visual") is not None
        bridge = bridges[f"/model/{model.get('name')}/cmd_vel"]
        assert (bridge["ros_topic_name"], bridge["gz_type_name"]) == (
            velocity_topic(index),
            "gz.msgs.Twist",
        )
