"""The first released `freeflyer` model, which knows only upright boxes that stand still."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import coco_ros
from coco_ros.cli.main import app
from coco_ros.offline.data.dataset import DataSet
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


def test_its_data_set_takes_recorded_cases_and_trains(tmp_path, controller_for):
    pytest.importorskip("torch")
    folder, misses = shutil.copytree(HERE / "released" / "data", tmp_path / "data"), tmp_path / "m"
    controller = controller_for(SCENES[0])
    controller.step((*SCENES[0].start, 0, 0), 0)
    misses.write_text(json.dumps({k: v.tolist() for k, v in controller.planner.parameters.items()}))
    options = ["--out", str(folder), "--add", str(misses), "--workers", "1", "--solver", "search"]
    result = CliRunner().invoke(app, ["generate", "freeflyer", *options])
    assert result.exit_code == 0, result.exception
    assert len(DataSet.open(folder).labels().costs) == 13
    trained = coco_ros.train(folder, tmp_path / "again.coco", steps=20, progress=False)
    assert controller_for(SCENES[0], model=trained).step((*SCENES[0].start, 0, 0), 0).plan
