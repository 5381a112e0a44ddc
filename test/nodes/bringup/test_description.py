"""What a launch file starts, as data."""

import json
from pathlib import Path

import pytest
from cartpoles import SHORT, saved_model

from coco_ros import CocoError
from coco_ros.nodes.bringup.description import describe
from coco_ros.nodes.bringup.planning import plan
from coco_ros.nodes.bringup.remapping import read_remappings

GIVEN = {"model": "", "sim": "none", "params_file": "mine.yaml", "flags": []}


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


def test_the_plan_is_json_and_names_modern_gazebos_files(scene, tmp_path):
    given = GIVEN | {"sim": "gazebo", "scene": scene, "goal": "[3, 1]"}
    answer = json.loads(json.dumps(plan("freeflyer", given, str(tmp_path))))
    assert answer["robot"][1]["goal"] == [3, 1]
    assert [Path(file).is_file() for file in answer["gazebo"]] == [True, True]
    with pytest.raises(CocoError, match="as x,y"):
        plan("freeflyer", given | {"goal": "north"}, str(tmp_path))


@pytest.mark.parametrize(
    ("node", "applies"),
    [
        ("/**/cartpole_controller", True),
        ("/**", True),
        ("lab:\n  cartpole_controller", True),
        ("/*/cartpole_controller", True),
        ("/other/cartpole_controller", False),
    ],
)
def test_the_simulator_gets_the_plant_that_the_parameter_file_names(tmp_path, node, applies):
    model, file = str(saved_model(SHORT, tmp_path)), tmp_path / "mine.yaml"
    file.write_text(f"{node}:\n    ros__parameters:\n      model: {model}\n")
    given = GIVEN | {"sim": "gazebo", "params_file": str(file), "namespace": "lab"}
    answer = plan("cartpole", given, str(tmp_path))
    for spec in (answer["planner"], answer["robot"]):
        assert spec.parameters.get("model") == (model if applies else None)
    assert ("<mass>2.0</mass>" in Path(answer["gazebo"][0]).read_text()) == applies
    answer = plan("cartpole", given | {"model": "cartpole"}, str(tmp_path))
    assert answer["robot"].parameters["model"] == "cartpole"


def test_remappings_are_parted_by_commas_or_spaces():
    pairs = read_remappings("odom:=/ekf/odom, map:=world /tf:=tf")
    assert pairs == [("odom", "/ekf/odom"), ("map", "world"), ("/tf", "tf")]
    assert read_remappings("") == []


@pytest.mark.parametrize("action", ["fly_to", "fly_through"])
def test_an_action_is_remapped_with_its_parts(action):
    assert (f"{action}/_action/send_goal", "/go/_action/send_goal") in read_remappings(
        f"{action}:=/go"
    )


def test_a_models_parameter_file_is_read_before_anything_starts(tmp_path):
    file = tmp_path / "mine.yaml"
    given = GIVEN | {"params_file": str(file), "flags": ["use_sim_time"]}
    file.write_text("/**:\n  ros__parameters: {goal: [0, 0.5]}\n", encoding="utf-16")
    answer = plan("model", given, str(tmp_path))
    assert answer["planner"] == ("model_planner", {"use_sim_time": True})
    assert "- 0.0\n" in Path(answer["params_file"]).read_text()
    file.write_text("model: rover.coco\n")
    with pytest.raises(CocoError, match="put it under"):
        plan("model", given, str(tmp_path))


@pytest.mark.parametrize("text", ["odom", "odom=/a", "odom:=", ":=a", "a:=b:=c", "a:=$(b)"])
def test_a_malformed_remapping_is_refused_with_an_example(text):
    with pytest.raises(CocoError, match="as in remap:=odom:=/ekf/odom"):
        read_remappings(text)
