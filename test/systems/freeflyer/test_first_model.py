"""The first released `freeflyer` model, which knows only upright boxes that stand still."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import coco_ros
from coco_ros.systems.freeflyer.obstacles import cover_box
from coco_ros.systems.freeflyer.scene import Scene, read_scenes
from coco_ros.systems.freeflyer.shapes import Shape

HERE = Path(__file__).resolve().parent
SCENES = read_scenes(HERE.parents[1] / "cases" / "freeflyer_runs.jsonl")
CORRIDOR = [cover_box((1 + side, 1 - side), (5, 0.05), np.pi / 4) for side in (-0.25, 0.25)]


@pytest.fixture(scope="module")
def policy():
    return coco_ros.load(HERE / "released" / "freeflyer-boxes.coco")


@pytest.mark.parametrize(
    "scene", [*SCENES[:3], *read_scenes("demo"), Scene((0, 0), (2, 2), np.vstack(CORRIDOR))]
)
def test_it_still_flies_still_scenes(flight, scene):
    log = flight(scene)
    assert log.outcome == "reached"
    assert log.details["clearance"] >= scene.robot.margin - 2e-3


def test_it_leaves_a_margin_that_it_starts_in(flight):
    scene = Scene((0.735, 0), (0, 0), [[0.9, 1.1, -0.4, 0.4]])
    assert flight(scene).outcome == "reached"


def test_among_traffic_it_dodges_and_says_that_it_cannot_plan(flight, controller_for):
    still = Scene((0, 0), (2, 0))
    scene = replace(still, shapes=[Shape.cylinder((1, -1.2), 0.2, velocity=(0, 0.2))])
    controller = controller_for(scene)
    assert "shipped model" in controller.warning and not controller_for(still).warning
    assert flight(scene, controller).outcome == "reached"
