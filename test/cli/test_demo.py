"""`coco demo` and `coco bench node` as a user runs them."""

import json
import re
import signal
import subprocess
import sys

import psutil
import pytest

COCO = [sys.executable, "-c", "from coco_ros.cli.main import main; main()"]


def coco(folder, *arguments):
    return subprocess.run(
        [*COCO, *arguments], cwd=folder, capture_output=True, text=True, timeout=900
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["freeflyer", "--speed", "3"], "reached the goal"),
        (["cartpole", "--speed", "0.5"], "balanced"),
        (["grasp"], "chose contacts"),
        pytest.param(
            ["freeflyer", "--sim", "gazebo"], "reached the goal", marks=pytest.mark.gazebo
        ),
    ],
)
def test_a_demo_succeeds_shows_solve_times_and_saves_a_picture(tmp_path, arguments, words):
    ended = coco(tmp_path, "demo", *arguments)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert words in ended.stdout and re.search(r"median [\d.]+ ms", ended.stdout)
    assert (tmp_path / "out" / f"demo-{arguments[0]}.png").read_bytes().startswith(b"\x89PNG")


def test_a_demo_that_cannot_arrive_says_why_and_fails(tmp_path):
    scene = {"start": [0, 0], "goal": [2, 0], "obstacles": [[1, 1.1, -2, 2]]}
    (tmp_path / "scene.json").write_text(json.dumps(scene | {"workspace": [-1, 3, -1, 1]}))
    ended = coco(tmp_path, "demo", "freeflyer", "--scene", "scene.json")
    assert ended.returncode == 1 and "walled" in ended.stderr and ended.stderr.count("\n") == 1


def test_a_node_that_fails_to_start_ends_the_demo_with_its_reason(tmp_path):
    ended = coco(tmp_path, "demo", "grasp", "--model", "no_such_model")
    assert ended.returncode == 1 and "no_such_model" in ended.stderr


def test_terminating_a_demo_leaves_no_process_behind(tmp_path):
    with subprocess.Popen(
        [*COCO, "demo", "freeflyer"], cwd=tmp_path, stdout=subprocess.PIPE
    ) as demo:
        next(line for line in demo.stdout if b"to go" in line)
        nodes = psutil.Process(demo.pid).children()
        demo.send_signal(signal.SIGTERM)
        demo.communicate(timeout=120)
    assert len(nodes) == 2 and not any(node.is_running() for node in nodes)


def test_the_node_benchmark_counts_answers_to_its_states(tmp_path):
    ended = coco(tmp_path, "bench", "node", "--seconds", "2", "--bursts")
    assert ended.returncode == 0, ended.stderr
    _, *cells = ended.stdout.splitlines()[-1].strip("|").split("|")
    scales = {"µs": 1e-6, "ms": 1e-3}
    states, plans, median, tail, _, memory = (
        float(cell.split()[0].replace(",", "")) * scales.get(cell.split()[-1], 1) for cell in cells
    )
    assert states and plans and 0 < median <= tail and memory > 0
