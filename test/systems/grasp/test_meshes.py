"""Meshes as people save them. The expected centres are those of boxes, worked out by hand."""

import builtins
import struct
import warnings

import cvxpy as cp
import numpy as np
import pytest
import trimesh
from scipy.spatial.distance import cdist, pdist

import coco_ros
from coco_ros.runtime.errors import CocoWarning, FileError, ParameterError
from coco_ros.systems.grasp.mesh import reading, sketch, surface
from coco_ros.systems.grasp.objects import TASK_WRENCHES, GraspObject, read_object
from coco_ros.systems.grasp.plot import plot_grasp
from coco_ros.systems.grasp.problem import build

LOW, HIGH = np.array([1.0, -2.0, 0.5]), np.array([1.25, -1.875, 0.5625])
MIDDLE = (LOW + HIGH) / 2
QUADS = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
TRIANGLES = [[a, *pair] for a, b, c, d in QUADS for pair in ((b, c), (c, d))]
MIXED = [*QUADS[:3], *TRIANGLES[6:]]


@pytest.fixture(autouse=True)
def few_rays(monkeypatch):
    monkeypatch.setattr(surface, "_RAYS_A_SIDE", 32)


def corners(low=LOW, high=HIGH):
    return np.where(list(np.ndindex(2, 2, 2)), high, low).astype(float)


def box(low=LOW, high=HIGH):
    return corners(low, high)[TRIANGLES]


def stl(triangles, header=b"solid, though binary"):
    facets = (struct.pack("<12fH", 0, 0, 0, *each.ravel(), 0) for each in triangles)
    return header.ljust(80) + struct.pack("<I", len(triangles)) + b"".join(facets)


def ascii_stl(triangles):
    facet = "  facet normal 0 0 0\n outer loop\n" + "\tvertex {:e} {:e} {:e}\n" * 3
    facets = (facet.format(*each.ravel()) + " endloop\n endfacet\n" for each in triangles)
    return f"solid vertex normal\n{''.join(facets)}endsolid\n"


def obj(vertices, faces, corner="{}", first=1):
    lines = ["v {} {} {}".format(*vertex) for vertex in vertices]
    lines += ["f " + " ".join(corner.format(first + i) for i in face) for face in faces]
    return "\n".join(lines) + "\n"


def ply(rows, faces=(), order=None):
    form = {None: "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = f"ply\nformat {form} 1.0\ncomment TextureFile skin.png\nelement vertex {len(rows)}\n"
    for name in ("x", "y", "z", "nx", "ny", "nz")[: len(rows[0])]:
        header += f"property float {name}\n"
    header += f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    if order is None:
        lines = [*rows, *([len(face), *face] for face in faces)]
        return header + "".join(" ".join(map(str, line)) + "\n" for line in lines)
    body = [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces]
    return header.encode() + np.array(rows, f"{order}f4").tobytes() + b"".join(body)


@pytest.fixture
def read(tmp_path):
    """The object, with what was warned of in `read.notes`."""

    def read(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CocoWarning)
            shape = read_object(tmp_path / name, **options)
        read.notes = " ".join(str(each.message) for each in caught)
        return shape

    return read


def assert_outside_of(shape, *boxes):
    """A step along each normal enters one of the boxes, and a step against it is in none."""
    for step in (1e-4, -1e-4):
        moved = shape.points + step * shape.normals
        inside = np.any([((moved > low) & (moved < high)).all(axis=1) for low, high in boxes], 0)
        assert (inside == (step > 0)).all()


def some_flipped(triangles):
    return np.array([each[::-1] if i % 3 else each for i, each in enumerate(triangles)])


def test_a_box_gives_spread_points_on_every_face_and_its_centre(read):
    shape = read("box.stl", stl(box()))
    assert (len(shape.points), read.notes) == (24, "")
    assert shape.centre == pytest.approx(MIDDLE, abs=1e-9)
    assert_outside_of(shape, (LOW, HIGH))
    assert len(np.unique(shape.normals.round(), axis=0)) == 6
    assert pdist(shape.points).min() > 0.025
    assert cdist(corners(), shape.points).min(axis=1).max() < 0.08


FORMS = {
    "upper.STL": stl(box()) + b"\0\0",
    "flipped.stl": stl(box()[:, ::-1]),
    "mixed.stl": stl(some_flipped(box())),
    "repeats.stl": stl([*box(), *box()[:5, ::-1], corners()[[0, 0, 1]]]),
    "text.stl": ascii_stl(box()),
    "windows.stl": ascii_stl(box()).upper().replace("\n", "\r\n\r\n").encode("utf-16"),
    "quads.obj": obj(corners(), QUADS).encode("utf-8-sig"),
    "textured.obj": "# 90°\nvt 0 0\nvn 0 0 1\n".encode("cp1252")
    + obj(corners(), MIXED, "{}/1/1").replace(" ", "\t").encode(),
    "relative.obj": obj(corners(), QUADS[:2], first=-8) + obj(corners(), QUADS[2:], first=-8),
    "stray.obj": obj([*corners(), [900, 0, 0]], QUADS),
    "text.ply": ply(corners(), MIXED).replace("\n", "\r\n\r\n").encode("utf-16"),
    "normals.ply": ply(np.hstack([corners(), corners() - MIDDLE]), QUADS, "<"),
    "little.ply": ply(corners(), TRIANGLES, "<"),
    "big.ply": ply(corners(), MIXED, ">"),
}


def test_every_form_gives_the_same_object(read):
    clean = read("box.stl", stl(box()))
    for name, content in FORMS.items():
        shape = read(name, content)
        assert read.notes == "", name
        for part in ("points", "normals", "centre"):
            assert getattr(shape, part) == pytest.approx(getattr(clean, part), abs=1e-9), name


def test_a_small_text_ply_with_normals_is_a_list_unless_it_is_called_a_mesh(read):
    text = ply(np.hstack([corners(), corners() - MIDDLE]), QUADS)
    listed = read("box.ply", text)
    assert (listed.points == corners()).all() and not listed.centre.any()
    assert "give --units or --points" in read.notes
    assert read("box.ply", text, units="m").centre == pytest.approx(MIDDLE)


def test_millimetres_are_asked_for_and_then_give_the_same_object(read):
    with pytest.raises(FileError, match=r"250 units across.*--units mm"):
        read("mm.stl", stl(1000 * box()))
    shape = read("mm.stl", stl(1000 * box()), units="mm")
    assert shape.points == pytest.approx(read("m.stl", stl(box())).points)
    moved = read("mm.stl", stl(1000 * box()), units="mm", centre=[1100, 0, 20])
    assert moved.centre == pytest.approx([1.1, 0, 0.02])


def test_a_hole_is_covered_for_the_mass_but_not_offered_to_a_finger(read):
    shape = read("open.stl", stl(some_flipped(box()[2:])))
    assert "holes make up 7.1%" in read.notes
    assert shape.centre == pytest.approx(MIDDLE, abs=1e-9)
    assert_outside_of(shape, (LOW, HIGH))
    assert shape.points[:, 0].min() > LOW[0]


def test_seams_that_nearly_meet_and_cracks_are_no_holes(read):
    noisy = box() + np.random.default_rng(0).uniform(-5e-7, 5e-7, (12, 3, 3))
    assert read("noisy.stl", stl(some_flipped(noisy))).centre == pytest.approx(MIDDLE, abs=1e-5)
    a, b, c = box()[0]
    cracked = [[a, (a + b) / 2, c], [(a + b) / 2, b, c], *box()[1:]]
    assert read("crack.stl", stl(np.array(cracked))).centre == pytest.approx(MIDDLE, abs=1e-9)
    assert read.notes == ""


@pytest.mark.parametrize(
    ("low", "high", "centre"),
    [
        pytest.param([1.5, 0, 0], [2.5, 0.5, 0.5], [0.8, 0.45, 0.45], id="apart"),
        pytest.param([1, 0, 0], [2, 1, 1], [1, 0.5, 0.5], id="sharing a face"),
        pytest.param([0.5, 0.25, 0.25], [2, 0.75, 0.75], [0.7, 0.5, 0.5], id="overlapping"),
    ],
)
def test_bodies_are_one_solid_whichever_way_each_is_wound(read, low, high, centre):
    first = ([0, 0, 0], [1, 1, 1])
    shape = read("two.stl", stl([*box(*first), *box(low, high)[:, ::-1]]))
    assert "2 bodies" in read.notes
    assert shape.centre == pytest.approx(centre, abs=5e-3)
    assert_outside_of(shape, first, (low, high))


@pytest.mark.parametrize("winding", [1, -1])
def test_a_cavity_has_no_mass_and_no_contacts(read, winding):
    outer = ([0, 0, 0], [1, 1, 1])
    shape = read("hollow.stl", stl([*box(*outer), *box([0.1] * 3, [0.6] * 3)[:, ::winding]]))
    assert "cavity" in read.notes
    assert shape.centre == pytest.approx([(0.5 - 0.35 / 8) / (7 / 8)] * 3, abs=1e-6)
    assert_outside_of(shape, outer)


def test_a_thin_plate_gets_points_on_both_sides(read):
    shape = read("plate.stl", stl(box([0, 0, 0], [0.2, 0.2, 0.002])))
    assert min(np.sum(shape.normals[:, 2] > 0.9), np.sum(shape.normals[:, 2] < -0.9)) >= 6


def cloud(count):
    outwards = np.random.default_rng(0).normal(size=(count, 3))
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    return np.hstack([MIDDLE + 0.1 * outwards, outwards])


@pytest.mark.parametrize(("order", "sign"), [(None, 1), ("<", -1)])
def test_a_point_cloud_is_thinned_and_a_short_list_is_kept(read, order, sign):
    rows = cloud(1000) * [1, 1, 1, sign, sign, sign]
    shape = read("scan.ply", ply(rows, order=order))
    assert "convex hull" in read.notes and len(shape.points) == 24
    assert shape.centre == pytest.approx(MIDDLE, abs=1e-3)
    assert shape.points + 0.1 * shape.normals == pytest.approx(np.tile(MIDDLE, (24, 1)), abs=1e-6)
    listed = read("list.ply", ply(rows[:30], order=order))
    assert listed.points == pytest.approx(rows[:30, :3]) and not listed.centre.any()


BAD = {
    "empty.obj": ("", "holds no OBJ geometry"),
    "cut.stl": (stl(box())[:-30], "cut short"),
    "cut-text.stl": (ascii_stl(box())[:-200], "cut short"),
    "cut.ply": (ply(corners(), MIXED, "<")[:-9], "cut short"),
    "cut-text.ply": (ply(corners(), QUADS)[:-10], "announces 14 rows but it holds 13"),
    "sheet.stl": (stl(box()[:2]), "open surface"),
    "half.stl": (stl(box()[[0, 1, 4, 5, 8, 9]]), "open surface"),
    "nan.stl": (stl(box() * [1, np.nan, 1]), "not finite"),
    "commas.obj": (obj(corners(), QUADS).replace(".", ","), "line 1 has a comma"),
    "index.obj": (obj(corners(), QUADS, first=0), "vertex that is not there"),
    "index.ply": (ply(corners(), [[0, 1, 8]]), "vertex that is not there"),
    "word.obj": (obj(corners(), QUADS).replace("0.5625", "high"), "damaged"),
    "bare.ply": (ply(cloud(300)[:, :3]), "no faces"),
    "both.ply": (ply([*cloud(300)[:150], *cloud(300)[150:] * [1, 1, 1, -1, -1, -1]]), "in and out"),
    "huge.ply": (ply(corners()).replace("vertex 8", "vertex 9000000000"), "limit of 1,000,000"),
    "part.step": ("ISO-10303-21;", "as OBJ, STL or PLY"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_mesh_is_refused_with_its_cause(read, name):
    with pytest.raises(FileError, match=f"{name}.*{BAD[name][1]}"):
        read(name, BAD[name][0])


@pytest.mark.parametrize("options", [{"units": "feet"}, {"points": 1}, {"points": 201}])
def test_a_bad_option_is_refused(read, options):
    with pytest.raises(ParameterError, match=next(iter(options))):
        read("box.stl", stl(box()), **options)


def test_a_mesh_opens_no_other_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"a.obj": "mtllib skin.mtl\nusemtl skin\n" + obj(corners(), QUADS)}
    files |= {"a.ply": ply(corners(), QUADS), "skin.mtl": "map_Kd skin.png", "skin.png": ""}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    opened, real = [], builtins.open
    monkeypatch.setattr(builtins, "open", lambda f, *a, **k: opened.append(f) or real(f, *a, **k))
    for name in ("a.obj", "a.ply"):
        reading.read_mesh(tmp_path / name)
    assert set(opened) == {tmp_path / "a.obj", tmp_path / "a.ply"}


def test_a_fine_mesh_is_kept_coarse_and_a_damaged_copy_is_refused(read):
    ball = trimesh.creation.icosphere(4, radius=0.1)
    kept = read("ball.stl", stl(ball.triangles)).to_metadata()
    triangles = GraspObject.from_metadata(kept).triangles
    assert 1000 < len(triangles) <= sketch.MAX_TRIANGLES < len(ball.faces)
    assert np.linalg.norm(triangles, axis=2) == pytest.approx(0.1, abs=1e-3)
    kept["mesh"]["vertices"].pop()
    with pytest.raises(ParameterError, match="mesh is damaged"):
        GraspObject.from_metadata(kept)


def test_a_grasp_on_a_mesh_has_cvxpys_reaches_about_the_centre_and_is_drawn(read, tmp_path):
    problem = build(read("box.stl", stl(box()), friction=0.6, fingers=3, points=6))
    policy, weights = coco_ros.compile(problem), np.array([1, 1, 1, 20, 20, 20] * 2) / 126
    result = policy.solve(weights=weights, mode="exact")
    shape = GraspObject.from_metadata(policy.program.metadata)
    arms, normals = shape.points[result["contacts"]] - MIDDLE, shape.normals[result["contacts"]]
    forces, reach, wrench = cp.Variable(arms.shape), cp.Variable(), cp.Parameter(6)
    moment = sum(np.cross(np.eye(3), arm) @ forces[i] for i, arm in enumerate(arms))
    rules = [cp.hstack([cp.sum(forces, axis=0), moment]) == reach * wrench]
    for i, normal in enumerate(normals):
        press = forces[i] @ normal
        rules += [press <= 1, cp.norm(forces[i] - press * normal) <= 0.6 * press]
    check = cp.Problem(cp.Maximize(reach), rules)
    for wrench.value, claimed in zip(TASK_WRENCHES, result["reaches"], strict=True):
        assert claimed == pytest.approx(check.solve(cp.CLARABEL), abs=1e-3)
    assert result["reaches"].min() > 0.01

    held = result["forces"][:, result["contacts"]]
    plot_grasp(shape, result["contacts"], held, np.eye(12)[5], tmp_path / "grasp.svg")
    text = (tmp_path / "grasp.svg").read_text()
    assert f"+Mz: weight 1, reach {result['reaches'][5]:.3g}" in text
    assert text.split('id="Poly3DCollection_1"')[1].split("</g>")[0].count("<path") == 12
