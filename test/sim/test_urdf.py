"""The URDFs, against the transforms that are published and the robots that are simulated."""

from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from cartpoles import LIGHT
from scipy.spatial.transform import Rotation

from coco_ros.runtime.resources import resource_path
from coco_ros.sim.stage import Stage
from coco_ros.sim.urdf import links, urdf
from coco_ros.systems.cartpole.plant import SHIPPED
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.scene import Scene

STATE = [0.3, -0.4, 0.0, 0.0]


def triple(joint, tag):
    element = joint.find(tag)
    return np.zeros(3) if element is None else np.array(element.get("xyz").split(), float)


@pytest.mark.parametrize("plant", [SHIPPED, LIGHT])
def test_the_cart_poles_transforms_are_those_of_its_urdf_and_put_the_tip_in_place(plant):
    stage = Stage.for_cart_pole(STATE, plant=plant)
    robot = ElementTree.fromstring(urdf(stage))
    root, *moving = links(stage.robot, STATE, "map")
    assert (root.name, root.parent) == (robot.find("link").get("name"), "map")
    readings = dict(zip(stage.robot.joints, STATE, strict=False))
    place, turn = np.zeros(3), Rotation.identity()
    for link, joint in zip(moving, robot.findall("joint"), strict=True):
        ends = tuple(joint.find(end).get("link") for end in ("child", "parent"))
        motion = triple(joint, "axis") * readings.get(joint.get("name"), 0)
        slides = joint.get("type") == "prismatic"
        assert (link.name, link.parent) == ends
        assert link.position == pytest.approx(triple(joint, "origin") + motion * slides)
        assert Rotation.from_quat(link.rotation).as_rotvec() == pytest.approx(motion * (not slides))
        place, turn = place + turn.apply(link.position), turn * Rotation.from_quat(link.rotation)
    lean = plant.pole_length * np.array([-np.sin(STATE[1]), 0, np.cos(STATE[1])])
    assert place - lean == pytest.approx([STATE[0], 0, 0])
    limit = {key: float(value) for key, value in robot.find(".//limit").items()}
    assert (limit["upper"], limit["effort"]) == (plant.rail_limit, plant.force_limit)
    assert float(robot.find(".//cylinder").get("length")) == plant.pole_length


def test_the_flyer_has_its_scenes_radius_and_its_position():
    stage = Stage.for_scene(Scene([0, 0], [1, 0], robot=Robot(radius=0.07)))
    robot = ElementTree.fromstring(urdf(stage))
    (link,) = links(stage.robot, STATE, "table")
    assert link[:3] == (robot.find("link").get("name"), "table", (0.3, -0.4, 0))
    assert robot.find(".//cylinder").get("radius") == "0.07"


@pytest.mark.parametrize("system", ["freeflyer", "cartpole"])
def test_rviz_draws_the_description_of_its_own_namespace(system):
    layout = resource_path().parent / "config" / f"{system}.rviz"
    displays = yaml.safe_load(layout.read_text())["Visualization Manager"]["Displays"]
    (robot,) = (each for each in displays if each["Class"] == "rviz_default_plugins/RobotModel")
    assert robot["Description Topic"]["Value"] == "robot_description"
    assert robot["Description Topic"]["Durability Policy"] == "Transient Local"
