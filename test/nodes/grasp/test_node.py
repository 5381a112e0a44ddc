"""The real node in its own process."""

import json
import math
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from visualization_msgs.msg import MarkerArray

from coco_ros.nodes.common.qos import LATCHED
from coco_ros.nodes.grasp.node import GraspSettings
from coco_ros.runtime.policy import find_model
from coco_ros.runtime.storage.model_file import read_model, save_model
from coco_ros.srv import PlanGrasp
from coco_ros.systems.grasp.objects import cylinder

ROOT = Path(__file__).parents[3]
CASES = list(map(json.loads, (ROOT / "resource/cases/grasp-paper.jsonl").read_text().splitlines()))
WEIGHTS = CASES[1]["weights"]


@pytest.fixture(scope="module")
def plan(shared_ros):
    shared_ros.start("grasp_planner", frame="object", deadline=60)
    return lambda weights: shared_ros.call(PlanGrasp, "plan_grasp", weights=weights)


def rows(vectors):
    return np.array([[vector.x, vector.y, vector.z] for vector in vectors])


@pytest.mark.parametrize("case", CASES[:3])
def test_the_reply_is_the_best_grasp_and_its_forces_do_the_tasks(plan, case):
    reply = plan(case["weights"])
    assert reply.success and reply.status.header.frame_id == "object"
    assert reply.quality == pytest.approx(case["optimum"], rel=1e-3)
    assert reply.quality == pytest.approx(np.dot(case["weights"], reply.reaches))
    assert 1 <= len(reply.contacts) <= 4
    forces = rows(reply.forces).reshape(12, len(reply.contacts), 3)
    wrenches = np.concatenate([forces, np.cross(rows(reply.points), forces)], axis=2).sum(axis=1)
    tasks = np.vstack([np.eye(6), -np.eye(6)])
    assert wrenches == pytest.approx(tasks * np.array(reply.reaches)[:, None], abs=1e-5)
    pressing = (forces * rows(reply.normals)).sum(axis=2)
    sliding = np.linalg.norm(np.cross(forces, rows(reply.normals)), axis=2)
    assert (sliding <= 0.1 * pressing + 1e-5).all() and (pressing <= 1 + 1e-5).all()


@pytest.mark.parametrize(
    ("weights", "reason"),
    [
        ([1.0] * 11 + [-0.1], "weights[11] (-Mz) is negative"),
        ([math.nan] + [1.0] * 11, "weights[0] (+Fx) is not finite"),
        ([math.inf] + [1.0] * 11, "not finite"),
        ([1.0] * 13, "expected 12 numbers but got 13"),
        ([], "got 0"),
    ],
)
def test_bad_weights_are_refused_with_the_reason(plan, weights, reason):
    reply = plan(weights)
    assert not reply.success and not reply.contacts
    assert reason in reply.message
    assert plan(WEIGHTS).success


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_weights_changes_only_the_quality(plan, scale):
    reply = plan([scale * weight for weight in WEIGHTS])
    assert reply.quality / scale == pytest.approx(plan(WEIGHTS).quality)


def test_a_late_viewer_sees_the_last_grasp(plan, shared_ros):
    reply = plan(WEIGHTS)
    arrays = shared_ros.listen(MarkerArray, "markers", LATCHED)
    markers = shared_ros.wait(lambda: arrays)[-1].markers
    assert [m.pose.position for m in markers if m.ns == "contacts"] == list(reply.points)
    assert any(m.ns == "forces" for m in markers)


def test_it_refuses_while_inactive(plan, shared_ros):
    def change(transition):
        request = Transition(id=transition)
        assert shared_ros.call(
            ChangeState, "grasp_planner/change_state", transition=request
        ).success

    assert plan(WEIGHTS).success
    change(Transition.TRANSITION_DEACTIVATE)
    assert "not active" in plan(WEIGHTS).message
    change(Transition.TRANSITION_ACTIVATE)
    assert plan(WEIGHTS).success


def test_a_signal_during_a_request_ends_it_cleanly(ros):
    process = ros.start("grasp_planner")
    client = ros.node.create_client(PlanGrasp, "plan_grasp")
    ros.wait(client.service_is_ready)
    futures = [client.call_async(PlanGrasp.Request(weights=WEIGHTS)) for _ in range(8)]
    ros.wait(lambda: any(future.done() for future in futures))
    assert process.stop(signal.SIGTERM) == 0


def test_another_systems_model_stops_it_with_the_reason(ros):
    process = ros.start("grasp_planner", model="cartpole")
    assert process.stop(None) == 1
    assert "not a grasp model" in process.output


def test_the_config_file_holds_the_defaults():
    config = yaml.safe_load((ROOT / "config/grasp.yaml").read_text())
    assert config["/**/grasp_planner"]["ros__parameters"] == GraspSettings().model_dump()


def test_the_markers_hold_the_mesh_of_a_model_that_has_one(ros, tmp_path):
    triangles = np.arange(18.0).reshape(2, 3, 3)
    metadata = replace(cylinder(), triangles=triangles).to_metadata()
    model = read_model(find_model("grasp-paper"))
    save_model(
        replace(model, program=replace(model.program, metadata=metadata)), tmp_path / "m.coco"
    )
    ros.start("grasp_planner", model=tmp_path / "m.coco", frame="part")
    arrays = ros.listen(MarkerArray, "markers", LATCHED)
    (mesh,) = (each for each in ros.wait(lambda: arrays)[-1].markers if each.ns == "mesh")
    assert (mesh.type, mesh.header.frame_id) == (mesh.TRIANGLE_LIST, "part")
    assert (rows(mesh.points) == triangles.reshape(-1, 3)).all()
