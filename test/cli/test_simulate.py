"""`coco simulate`, in this process, on MuJoCo and on Gazebo 11."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from coco_ros.cli.main import app
from coco_ros.runtime.errors import CocoError
from coco_ros.systems.freeflyer.obstacles import clearance

CASES = Path(__file__).parents[1] / "cases"
HOP = {"start": [0, 0], "goal": [0.6, 0], "obstacles": [[0.28, 0.32, -0.3, 0.02]]}


@pytest.fixture
def simulate(tmp_path):
    """Run the command on these records, and return its log."""

    def run(system, records, *options):
        file, log = tmp_path / "runs.jsonl", tmp_path / "out" / "log.jsonl"
        file.write_text("".join(json.dumps(record) + "\n" for record in records))
        words = ["simulate", system, file, "--log", log, *options]
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return [json.loads(line) for line in log.read_text().splitlines()]

    return run


def cases(name):
    return [json.loads(line) for line in (CASES / name).read_text().splitlines()]


def rows(log):
    times, states, forces = (np.array(log[key]) for key in ("times", "states", "forces"))
    assert len(times) == len(states) == len(forces)
    assert 0 < np.diff(times).min() <= np.diff(times).max() <= 0.02
    return times, states, forces


def test_the_robots_limits_are_options_and_the_log_obeys_them(simulate, tmp_path):
    limits = ["--mass", 5, "--thrust", 0.5, "--speed-limit", 0.1, "--radius", 0.05]
    (log,) = simulate("freeflyer", [HOP], *limits, "--picture", tmp_path / "hop.png")
    times, states, forces = rows(log)
    assert log["outcome"] == "reached"
    assert np.hypot(*forces.T).max() <= 0.5 + 1e-9
    assert np.hypot(*states[:, 2:].T).max() <= 0.105
    assert np.diff(states[:, 2:], axis=0) == pytest.approx(
        forces[:-1] / 5 * np.diff(times)[:, None]
    )
    nearest = clearance(states[:, :2], np.array(HOP["obstacles"])).min()
    assert log["clearance"] == pytest.approx(nearest - 0.05, abs=0.002)
    assert Image.open(tmp_path / "hop.png").format == "PNG"


def test_a_nav2_map_takes_its_start_and_goal_from_options(tmp_path):
    Image.new("L", (20, 20), 254).save(tmp_path / "room.pgm")
    settings = {"resolution": 0.1, "origin": [-1, -1, 0], "negate": 0}
    settings |= {"image": "room.pgm", "occupied_thresh": 0.65, "free_thresh": 0.2}
    (tmp_path / "room.yaml").write_text(json.dumps(settings))
    ends = ["--start", "-0.3", "0", "--goal", "0", "-0.2"]
    result = CliRunner().invoke(app, ["simulate", "freeflyer", str(tmp_path / "room.yaml"), *ends])
    assert result.output.endswith("1 of 1 reached\n")


def test_each_run_has_a_line_in_order_and_can_be_repeated_alone(simulate):
    starts = [{"start": [0, 1.5, 0, 2]}, {"start": [0.06, 0, 0, 0]}]
    options = ["--controller", "lqr", "--position-noise", 1e-4, "--delay", 0.01]
    logs = simulate("cartpole", starts, *options)
    assert [log["outcome"] for log in logs] == ["fell", "reached"]
    assert rows(logs[1])[2].shape[1] == 1
    assert simulate("cartpole", starts, *options, "--run", 2) == logs[1:]


@pytest.mark.parametrize(
    ("system", "records", "options", "complaint"),
    [
        ("freeflyer", [HOP, {"start": [0, 0]}], [], "line 2"),
        ("freeflyer", [HOP], ["--mass", -1], "mass"),
        ("freeflyer", [HOP], ["--delay", "nan"], "delay"),
        ("freeflyer", [HOP], ["--duration", 0], "duration"),
        ("freeflyer", [HOP], ["--run", 2], "from 1 to 1"),
        ("freeflyer", [HOP], ["--picture", "run.mp4"], r"\.gif"),
        ("freeflyer", [HOP], ["--controller", "lqr"], "does not take --controller"),
        ("cartpole", [{"start": [0, 0, 0, 0]}], ["--radius", 1], "does not take --radius"),
        ("cartpole", [HOP], [], "line 1"),
    ],
)
def test_bad_input_is_refused_before_an_old_log_is_touched(
    simulate, tmp_path, system, records, options, complaint
):
    old = tmp_path / "out" / "log.jsonl"
    old.parent.mkdir()
    old.write_text("kept")
    with pytest.raises(CocoError, match=complaint):
        simulate(system, records, *options)
    assert old.read_text() == "kept"


def test_the_log_may_not_replace_the_input(simulate, tmp_path):
    with pytest.raises(CocoError, match="overwrite the input"):
        simulate("freeflyer", [HOP], "--log", tmp_path / "runs.jsonl")


@pytest.mark.gazebo
def test_the_first_ten_scenes_pass_in_gazebo(simulate):
    scenes = cases("freeflyer_runs.jsonl")[:10]
    ratios = []
    for scene, log in zip(scenes, simulate("freeflyer", scenes, "--sim", "gazebo"), strict=True):
        times, states, forces = rows(log)
        room = clearance(states[:, :2], np.array(scene["obstacles"]), np.array(scene["workspace"]))
        assert log["outcome"] == "reached"
        assert room.min() > scene["robot_radius"]
        assert np.hypot(*forces.T).max() <= 2 + 1e-9
        assert np.abs(states[:, 2:]).max() <= 0.21
        assert np.hypot(*(states[-1, :2] - scene["goal"])) <= 0.05
        assert np.hypot(*states[-1, 2:]) < 0.02
        ratios.append(times[-1] / (scene["route_length"] / 0.2))
    assert np.median(ratios) <= 1.3


@pytest.mark.gazebo
def test_ten_traffic_scenes_pass_in_gazebo(simulate):
    scenes = cases("traffic_runs.jsonl")[:10]
    for scene, log in zip(scenes, simulate("freeflyer", scenes, "--sim", "gazebo"), strict=True):
        times, states, _ = rows(log)
        assert log["outcome"] == "reached"
        for disc in scene["shapes"]:
            offsets = states[:, :2] - disc["center"] - times[:, None] * disc["velocity"]
            assert np.hypot(*offsets.T).min() > disc["size"][0] + scene["robot_radius"]


@pytest.mark.gazebo
def test_at_least_forty_of_the_fifty_starts_recover_in_gazebo(simulate):
    logs = simulate("cartpole", cases("cartpole_runs.jsonl"), "--sim", "gazebo")
    recovered = 0
    for times, states, forces in map(rows, logs):
        assert np.abs(forces).max() <= 2
        recovered += times[-1] <= 10 and np.abs(states[-1]).max() <= 0.05
    assert len(logs) == 50
    assert recovered >= 40


def test_a_map_whose_unknown_space_is_free_brings_a_warning(run_coco, tmp_path):
    (tmp_path / "m.pgm").write_bytes(b"P5 2 2 255\n" + bytes([205] * 4))
    settings = "image: m.pgm, resolution: 1, origin: [0, 0, 0], occupied_thresh: 0.65"
    (tmp_path / "m.yaml").write_text(f"{{{settings}, free_thresh: 0.25}}")
    done = run_coco("simulate", "freeflyer", "m.yaml", "--start", 1, 1, "--goal", 1.1, 1)
    assert done.code == 0
    assert done.err.startswith("coco: warning: m.yaml: free_thresh 0.25 makes 4 cells")
