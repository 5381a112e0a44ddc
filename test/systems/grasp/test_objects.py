import json

import numpy as np
import pytest

from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.systems.grasp.objects import GraspObject, cylinder, read_object

POINTS = [[0.5, 0, 0], [-0.5, 0, 0], [0, 0.25, 0], [0, -0.25, 0.1]]
NORMALS = [[-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 1, 0]]


def table(separator=",", header="", row=lambda point, normal: point + normal):
    rows = [separator.join(map(str, row(*pair))) for pair in zip(POINTS, NORMALS, strict=True)]
    return header + "\n".join(rows) + "\n"


def read(tmp_path, content, name="object.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_object(tmp_path / name, **options)


@pytest.mark.parametrize(
    "content",
    [
        table(),
        table("   ", "# x y z nx ny nz\n\n"),
        table(", ", "My box\n\nx, y, z, nx, ny, nz\n").replace("\n", "\r\n").encode("utf-16"),
        table(";", "X;Y;Z;NX;NY;NZ\n").replace(".", ",") + ";;;;;\n",
        table("\t").replace("0.5", "5e-1").replace("\n", " # a point\n", 1),
        table(",", "id,normal_x,normal_y,normal_z,x (m),y (m),z (m)\n", lambda p, n: ["a", *n, *p]),
        table(" ", row=lambda point, normal: point + [-3 * value for value in normal]),
    ],
    ids=["csv", "spaces", "windows", "european", "tabs", "reordered", "long outward normals"],
)
def test_every_form_of_a_table_gives_the_same_object(tmp_path, content):
    obj = read(tmp_path, content)
    assert obj.points.tolist() == POINTS
    assert obj.normals.tolist() == NORMALS


def test_arguments_override_a_documents_friction_and_fingers(tmp_path):
    text = f"points: {POINTS}\nnormals: {NORMALS}\nfriction: 5e-1\nfingers: 3\n"
    given, changed = (read(tmp_path, text, "a.yaml", **o) for o in ({}, {"fingers": 2}))
    assert (given.friction, given.fingers) == (0.5, 3)
    assert (changed.friction, changed.fingers) == (0.5, 2)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "no points"),
        (table() + "1,2,3\n", {}, "line 5"),
        ("1,2\n" + table(), {}, "line 1"),
        ("a,b,c,1,2,3\n" + table(), {}, "line 1"),
        (table() + "1,2,3,nan,0,1\n", {}, "line 5"),
        (table(row=lambda point, normal: [7, *point, *normal]), {}, "line 1"),
        (table() + "1,2,3,0,0,0\n", {}, "normal 4 .* zero"),
        (table() + "#DIV/0!,2,3,0,0,1\n", {}, "line 5"),
        (table(row=lambda point, normal: point), {}, "line 1"),
        (table(header="id,x,y,z,nx,ny\n"), {}, "line 1"),
        (table() * 60, {}, "over 200 points"),
        (table(), {"fingers": 5}, "fingers"),
        (table(), {"friction": -0.1}, "friction"),
    ],
    ids=range(13),
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, content, options, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, content, **options)


def test_a_ring_held_from_inside_keeps_its_normals(tmp_path):
    into_ring = (-np.array(NORMALS)).tolist()
    ring = read(tmp_path, f"points: {POINTS}\nnormals: {into_ring}\nnormals_point: in", "a.yml")
    assert GraspObject.from_metadata(ring.to_metadata()).normals.tolist() == into_ring


def test_a_document_needs_a_normal_for_each_point(tmp_path):
    with pytest.raises(FileError, match="4 points but 3 normals"):
        read(tmp_path, json.dumps({"points": POINTS, "normals": NORMALS[:3]}), "a.json")


def test_metadata_carries_the_object():
    before = cylinder()
    after = GraspObject.from_metadata(json.loads(json.dumps(before.to_metadata())))
    assert after.points.tolist() == before.points.tolist()
    assert after.normals == pytest.approx(before.normals)
    with pytest.raises(ParameterError, match="not a grasp model"):
        GraspObject.from_metadata({})


def test_contact_frames_are_orthonormal():
    frames = cylinder().contact_frames()
    assert frames @ frames.transpose(0, 2, 1) == pytest.approx(np.tile(np.eye(3), (30, 1, 1)))
