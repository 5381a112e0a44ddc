"""Scenes and dynobench problems with the slips that people make."""

import pytest

from coco_ros.runtime.errors import FileError
from coco_ros.systems.freeflyer.scene import read_scenes

ENDS = "start: [0.2, 0.2]\ngoal: [0.8, 0.8]\n"
BOX = "obstacles:\n  - [1, 2, 1, 2]\n"
DYNOBENCH = """name: park
environment:
  min: [0, 0]
  max: [4, 3]
  obstacles: [{type: box, center: [2, 1], size: [1, 1]}]
robots:
  - type: unicycle1_v0
    start: [1, 1, 0]
    goal: [3, 1, 0]
"""


def read(tmp_path, content):
    (tmp_path / "s.yaml").write_bytes(content.encode("cp1252"))
    return read_scenes(tmp_path / "s.yaml")[0]


def shape(kind, size):
    return f"{ENDS}shapes:\n  - {{type: {kind}, center: [2, 2], size: {size}}}\n"


def test_a_leading_zero_is_not_octal(tmp_path):
    assert read(tmp_path, ENDS + "mass: 010").robot.mass == 10


@pytest.mark.parametrize("extra", ["shapes:", "obstacles:", "name:", "start_velocity:", "# 45°"])
def test_an_empty_key_or_a_windows_comment_adds_nothing(tmp_path, extra):
    scene = read(tmp_path, f"{extra}\n{ENDS}")
    assert (len(scene.obstacles), scene.name, scene.start_velocity.tolist()) == (0, "s", [0, 0])


@pytest.mark.parametrize(
    ("kind", "size", "right"),
    [
        ("cylinder", "[0.25, 1]", 2.25),
        ("cylinder", "[1, 2]", 3),
        ("box", "[1,5]", 2.5),
        ("box", "[0, 5]", 2),
    ],
)
def test_a_plain_pair_of_sizes_is_read(tmp_path, kind, size, right):
    assert read(tmp_path, shape(kind, size)).obstacles[:, 1].max() == right


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ENDS + BOX + BOX, "line 5: the key 'obstacles' is given twice"),
        (shape("cylinder", "[0,25]"), "size: .*decimal point"),
        (shape("cylinder", "[1,5]"), "size: .*decimal point"),
        (shape("sphere", "[1,5]"), "size: .*decimal point"),
        (shape("box", "[0,25]"), "size: .*decimal"),
        (shape("box", "[0,5, 0,5]"), "size: .*decimal comma"),
        (shape("box", "[1, 1], yaw: 0,6"), "shapes.0.6: .*decimal point"),
        (shape("box", "[1, true]"), "size.1"),
        (shape("box", "[1, 1], yaww: 1"), "did you mean yaw"),
        (shape("box", "[1]").replace("center", "centre"), "did you mean center"),
        (ENDS + "mass: yes", "mass: .*'yes'"),
        (ENDS + "mass: true", "mass: .*'true'"),
        (ENDS + "mass: 1:30", "mass"),
        (ENDS + "mass: 1,5", "mass: .*decimal point"),
        (ENDS + "mass:", "mass: is empty"),
        (ENDS + "obstacles: [[0, true, 0, 1]]", "obstacles.0.1"),
        (ENDS + "radius: 0.2", "did you mean robot_radius"),
        (ENDS + "obstacel:", "did you mean obstacles"),
        ("resolution: 1\nimgae: map.pgm", "did you mean image"),
        (DYNOBENCH.replace("[1, 1, 0]", "[1,5, 1]"), "start: .*decimal"),
        (DYNOBENCH.replace(", 1, 0]", ",5,1,0]"), "unicycle1 have 3 numbers"),
        (DYNOBENCH.replace("unicycle1", "car").replace("3, 1, 0", "3,5,1,0"), "differ in length"),
        (DYNOBENCH + "goal: [1, 1]", "goal: .* already"),
        (DYNOBENCH + "obstacle: []", "did you mean obstacles"),
        (DYNOBENCH + "    radius: 0.3", "robot_radius at the top level"),
        (DYNOBENCH.replace("  max", "  shapes: []\n  max"), "shapes at the top level"),
        (DYNOBENCH + "image: map.pgm", "keep one"),
        (
            ENDS + "shapes: [&s {type: sphere, center: [0, 0], size: [99]}" + ", *s" * 400 + "]",
            "limit",
        ),
    ],
    ids=range(28),
)
def test_a_slip_is_refused_with_its_fix(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, text)


def test_our_keys_count_in_a_dynobench_problem(tmp_path):
    scene = read(tmp_path, f"{DYNOBENCH}{BOX}mass: 3\nstart_velocity: [0.1, 0]\nauthor: me")
    assert scene.obstacles.tolist() == [[1, 2, 1, 2], [1.5, 2.5, 0.5, 1.5]]
    assert (scene.robot.mass, scene.start_velocity.tolist()) == (3, [0.1, 0])
