import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from coco_ros.runtime.errors import FileError
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.plot import save_animation, save_picture
from coco_ros.systems.freeflyer.scene import read_scenes

RECORD = {"start": [0, 0], "goal": [2, 0], "obstacles": [[1, 1.1, -1, 1]], "robot_radius": 0.1}
YAML = "start: [0, 0]\ngoal: [2, 0]\n\nobstacles:\n  - [1, 1.1, -1, 1]\nrobot_radius: 1e-1\n"
DYNOBENCH = """
environment:
  min: [0, -1]
  max: [4, 3]
  obstacles:
    - {type: box, center: [2, 1], size: [1, 0.5]}
    - {type: sphere, center: [3, 2], size: [0.3]}
robots:
  - {type: unicycle1_v0, start: [0.5, 1, 1.5], goal: [3.5, 1, 0]}
"""
NAV2 = "image: m.pgm\nresolution: 0.5\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("s.yaml", YAML), ("s.json", json.dumps(RECORD)), ("s.jsonl", f"\n{json.dumps(RECORD)}\n\n")],
)
def test_a_scene_reads_the_same_however_it_was_saved(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    (scene,) = read_scenes(tmp_path / name)
    assert scene.obstacles.tolist() == RECORD["obstacles"]
    assert (scene.goal.tolist(), scene.robot.radius, scene.workspace) == ([2, 0], 0.1, None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"obstacle": []}, "obstacle: Extra"),
        ({"obstacles": [[2, 1, 0, 1]]}, "inverted"),
        ({"goal": None}, "needs a start and a goal"),
        ({"start": [0, float("nan")]}, "start"),
        ({"mass": -1}, "mass"),
        ({"shapes": [{"type": "cone", "center": [0, 0], "size": [1]}]}, "shapes.0.type"),
    ],
)
def test_a_bad_scene_is_refused_with_its_line_and_field(tmp_path, change, cause):
    (tmp_path / "s.jsonl").write_text(f"{json.dumps(RECORD)}\n{json.dumps(RECORD | change)}")
    with pytest.raises(FileError, match=f"line 2: .*{cause}"):
        read_scenes(tmp_path / "s.jsonl")


def test_a_dynobench_problem_gives_its_shapes_and_ignores_headings(tmp_path):
    (tmp_path / "d.yaml").write_text(DYNOBENCH)
    (scene,) = read_scenes(tmp_path / "d.yaml", goal=(1, 2))
    assert scene.workspace.tolist() == [0, 4, -1, 3]
    assert scene.obstacles[0].tolist() == [1.5, 2.5, 0.75, 1.25]
    assert clearance([(3.2, 2.2), (3.3, 2.3)], scene.obstacles).astype(bool).tolist() == [0, 1]
    assert [*scene.start, *scene.start_velocity, *scene.goal] == [0.5, 1, 0, 0, 1, 2]


@pytest.mark.parametrize(
    ("settings", "pixels", "yaw"),
    [
        ("negate: 0", b"P5 3 2 255\n" + bytes([0, 254, 254, 254, 254, 205]), 0),
        ("negate: true", b"P5 3 2 255\n" + bytes([255, 0, 0, 0, 0, 50]), 0),
        ("mode: raw", b"P5 3 2 255\n" + bytes([100, 0, 0, 0, 0, 255]), 0),
        ("", b"P2\n# saved as text\n3 2\n15\n0 15 15\n15 15 8\n", 0),
        ("", b"P2 3 2 65535 0 65535 65535 65535 65535 30000", np.pi / 2),
    ],
)
def test_a_nav2_map_blocks_all_but_its_free_cells(tmp_path, settings, pixels, yaw):
    (tmp_path / "m.pgm").write_bytes(pixels)
    (tmp_path / "m.yaml").write_text(f"{NAV2}origin: [10, 20, {yaw}]\n{settings}")
    (scene,) = read_scenes(tmp_path / "m.yaml", (0, 0), (1, 1))
    # The image's top row, its bottom row, then a point off the image.
    cells = np.array([0.5 + 1.5j, 1.5 + 1.5j, 2.5 + 1.5j, 0.5 + 0.5j, 1.5 + 0.5j, 2.5 + 0.5j, -0.1])
    spots = 10 + 20j + 0.5 * cells * np.exp(1j * yaw)
    room = clearance(np.column_stack([spots.real, spots.imag]), scene.obstacles, scene.workspace)
    np.testing.assert_allclose(room, [0, 0.25, 0.25, 0.25, 0.25, 0, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (b"P5 3 2 255\n\0", "not a whole"),
        (b"P5 6000 6000 255\n", "coarser"),
        (b"P5 1 1 255\n\0", "needs a start and a goal"),
    ],
)
def test_a_bad_nav2_map_is_refused(tmp_path, pixels, cause):
    (tmp_path / "m.pgm").write_bytes(pixels)
    (tmp_path / "m.yaml").write_text(f"{NAV2}origin: [0, 0, 0]")
    with pytest.raises(FileError, match=cause):
        read_scenes(tmp_path / "m.yaml")


def test_the_acceptance_scenes_read():
    scenes = read_scenes(Path(__file__).parents[2] / "cases" / "freeflyer_runs.jsonl")
    assert len(scenes) == 200
    assert all(scene.route_length for scene in scenes)


def test_a_flight_is_drawn_and_animated(tmp_path):
    (scene,) = read_scenes("demo")
    times, states = [0, 1, 2], [[1, 1, 0, 0], [2, 1, 0.1, 0], [3, 2, 0, 0]]
    save_picture(tmp_path / "run.png", scene, times, states, np.ones((3, 2)))
    save_animation(tmp_path / "run.gif", scene, times, states)
    assert np.asarray(Image.open(tmp_path / "run.png")).std() > 20
    assert Image.open(tmp_path / "run.gif").n_frames == 3
    with pytest.raises(FileError, match=r"\.png"):
        save_picture(tmp_path / "run.doc", scene, times, states)
