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


def normals_first(point, normal):
    return normal + point


def coloured(point, normal):
    return [*point, 200, 90, 40, *normal]


PARAVIEW = '"Normals:0","Normals:1","Normals:2","Points:0","Points:1","Points:2"\n'
PLY = "ply\nformat ascii 1.0\ncomment VCGLIB generated\nelement vertex 4\n"
PLY += "".join(
    f"property float {name}\n" for name in ("x", "y", "z", "r", "g", "b", "nx", "ny", "nz")
)
PLY += "element face 1\nproperty list uchar int vertex_indices\nend_header\n"


@pytest.mark.parametrize(
    "content",
    [
        table(",", PARAVIEW, normals_first),
        table(",", PARAVIEW.replace(":", "_"), normals_first),
        table(" ", "//X Y Z R G B Nx Ny Nz\n4\n", coloured),
        table(" ", PLY, coloured) + "3 0 1 2\n",
        table(" ", "# columns: nx ny nz x (m) y (m) z (m)\n", normals_first),
        table(",", "name,x,y,z,nx,ny,nz\n-,m,m,m,-,-,-\n", lambda p, n: ['"a, b"', *p, *n]),
        table(",", "Contact points of my small box\n# turned by 45°\n").encode("cp1252"),
        table(" ", row=lambda point, normal: map(float, point + normal)).replace(".", ","),
    ],
    ids=["ParaView", "its view", "CloudCompare", "MeshLab", "label", "units", "title", "commas"],
)
def test_an_export_gives_the_same_object(tmp_path, content):
    obj = read(tmp_path, content)
    assert (obj.points.tolist(), obj.normals.tolist()) == (POINTS, NORMALS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table(",", "a,b,c,d,e,f\n"), "line 1: the header"),
        (table(" ", "My box\nu v w a b c\n"), "line 2: the header"),
        (table(",", "Normals,,,Points,,\n"), "the header"),
        (table(" ", "# x y z r g b\n"), "the header"),
        (table(" ", "# dirx diry dirz locx locy locz\n"), "the header"),
        (table(",", "x,y,z,nx,ny,nz,x\n"), "two columns"),
        (table(" ", "//X Y Z Nx Ny Nz\n5\n"), "announces 5 points"),
        (table(" ", PLY.replace("ascii", "binary_little_endian")), "ASCII PLY"),
        (table(" ", row=lambda point, normal: [*point, 200, 90, 40]), "colours, not normals"),
        (table(" ", row=lambda point, normal: [*point, 0.9, 0.8, 0.1]), "colours, not normals"),
        (table(",", "x,y,z,nx,ny,nz\n" + "n/a," * 5 + "n/a\n"), "line 2"),
        (table() + "# nx,ny,nz,x,y,z\n" + table(), "second header"),
        (table(";") + "1,250;0;0;1;0;0\n", "thousands"),
        (table() + "1,2,3,1e200,0,0\n", "normals.4.0"),
    ],
    ids=range(14),
)
def test_a_doubtful_table_is_refused(tmp_path, content, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("friction: yes", "friction"), ("fingers: true", "fingers"), ("finger: 2", "mean fingers")],
)
def test_a_slip_in_a_document_is_named(tmp_path, line, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, f"points: {POINTS}\nnormals: {NORMALS}\n{line}", "a.yaml")
