"""Scans and clouds, and what is remembered of them."""

import math

import numpy as np
import pytest

from coco_ros import CocoError
from coco_ros.sim import lidar
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.sensing.memory import MAX_SPOTS, Limits, Memory
from coco_ros.systems.freeflyer.sensing.sweeps import (
    MAX_BEAMS,
    Field,
    Sweep,
    read_cloud,
    read_scan,
)

ANGLES = lidar.ANGLE_MIN + lidar.ANGLE_INCREMENT * np.arange(lidar.BEAMS)
POST = [1.0, 1.2, -0.1, 0.1]
XYZ = [Field("x", 0, 7), Field("y", 4, 7), Field("z", 8, 7)]


def pose(x=0.0, y=0.0, yaw=0.0):
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1]])


def sweep_of(ranges, beams=slice(None)):
    first, second, *_, last = ANGLES[beams]
    return read_scan(ranges[beams], first, last, second - first, 0.05, 10.0)


def look(memory, boxes, x=0.0, y=0.0, yaw=0.0, beams=slice(None), error=(0, 0), times=1):
    believed = pose(x + error[0], y + error[1], yaw)
    for _ in range(times):
        sweep = sweep_of(lidar.scan((x, y), boxes, yaw), beams)
        memory.observe(sweep, believed, believed[:3, 3], Limits())


def see(memory, points, times=1):
    sweep = Sweep(np.transpose(points), np.ones(len(points), bool), False)
    for _ in range(times):
        memory.observe(sweep, pose(), np.zeros(3), Limits())


def sheet(x, ys, zs):
    y, z = np.meshgrid(np.arange(*ys, 0.01), np.arange(*zs, 0.01))
    return np.column_stack([np.full(y.size, x), y.ravel(), z.ravel()])


def gap(memory, *point):
    return clearance(point, memory.boxes)[0]


def test_the_simulated_scanner_measures_the_distance_to_a_box():
    ranges = lidar.scan((0, 0), [POST], yaw=math.pi / 2)
    (hit,) = np.isfinite(ranges).nonzero()
    assert np.abs(ANGLES[hit] + math.pi / 2).max() == pytest.approx(math.atan(0.1), abs=0.006)
    assert ranges[hit] * -np.sin(ANGLES[hit]) == pytest.approx(1.0)


@pytest.mark.parametrize("step", [1, 3])
def test_an_obstacle_is_remembered_out_of_view_and_until_it_is_seen_to_be_gone(step):
    memory, ahead = Memory(), slice(360, 720, step)
    look(memory, [POST], beams=ahead, times=5)
    look(memory, [], yaw=math.pi, beams=ahead, times=20)
    look(memory, [[0.5, 0.6, -1, 1]], beams=ahead, times=20)
    assert gap(memory, 1.0, 0) < 0.015
    look(memory, [], x=-0.4, y=0.13, beams=ahead, times=12)
    assert not len(memory.boxes)


@pytest.mark.parametrize("void", [math.nan, -math.inf, 0.0, 0.01, -3.0, 11.0])
def test_a_void_beam_neither_marks_nor_clears(void):
    memory = Memory()
    look(memory, [POST])
    before = memory.boxes
    assert not memory.observe(sweep_of(np.full(1080, void)), pose(), np.zeros(3), Limits())
    assert len(before) and memory.boxes is before


@pytest.mark.parametrize("step", [1, 6])
def test_noise_and_grazing_beams_neither_thicken_nor_wear_the_walls_of_a_passage(step):
    memory, rng = Memory(), np.random.default_rng(step)
    walls, beams = [[0, 4, 0.2, 0.3], [0, 4, -0.3, -0.2]], slice(0, None, step)
    for x in np.linspace(-0.5, 7, 400):
        look(memory, walls, x, beams=beams, error=rng.normal(0, 0.005, 2))
    along = np.linspace(0, 4, 400)
    for side in (-0.2, 0.2):
        assert clearance(np.c_[along, 0 * along + side], memory.boxes).max() < 0.025
    middle = clearance(np.c_[along, 0 * along], memory.boxes)
    assert middle.min() > 0.185 and middle.max() < 0.205
    assert len(memory.boxes) < 60


def test_boxes_keep_still_in_a_still_world():
    memory = Memory()
    look(memory, [POST], times=3)
    before = memory.boxes
    look(memory, [POST], error=(0.001, 0), times=3)
    assert memory.boxes is before
    look(memory, [POST, [-2, -1.8, 0, 1]])
    assert set(map(tuple, before)) < set(map(tuple, memory.boxes))


def test_the_robots_body_and_what_is_out_of_the_band_or_range_are_left_out():
    memory = Memory()
    see(memory, [[0.1, 0.1, 0], [1, 0, -0.2], [2, 0, 1.1], [11, 0, 0], [3, 1, 0.9], [math.nan] * 3])
    assert memory.boxes.tolist() == [[3, 3, 1, 1]]


def test_a_band_for_clouds_does_not_blind_a_level_scanner_but_a_tilted_one_skips_the_floor():
    memory, limits, sweep = Memory(), Limits(min_height=0.1), sweep_of(lidar.scan((0, 0), [POST]))
    dipped = np.array([[0.8, 0, 0.6, 0], [0, 1, 0, 0], [-0.6, 0, 0.8, 0], [0, 0, 0, 1]])
    memory.observe(sweep, dipped, np.zeros(3), limits)
    assert not len(memory.boxes)
    memory.observe(sweep, pose(), np.zeros(3), limits)
    assert gap(memory, 1, 0) < 0.005


def test_a_cloud_clears_only_where_its_rays_went():
    memory = Memory()
    see(memory, sheet(1.0, (-0.1, 0.1), (-0.08, -0.04)), times=3)
    see(memory, sheet(3.0, (-1, 1), (0.0, 1.0)), times=10)
    assert gap(memory, 1, 0) < 0.015
    see(memory, sheet(3.0, (-1, 1), (-0.6, 1.0)), times=3)
    assert gap(memory, 1, 0) == pytest.approx(2, abs=0.005)


def test_a_scan_from_a_turning_robot_is_straightened():
    memory, wall, yaws = Memory(), [[2, 3, -2, 2]], np.linspace(0, 0.1, 1080)
    ranges = np.where(np.abs(ANGLES + yaws) < 0.7, 2 / np.cos(ANGLES + yaws), math.inf)
    memory.observe(sweep_of(ranges), pose(), np.zeros(3), Limits(), pose(yaw=0.1))
    assert len(memory.boxes) and np.abs(memory.boxes[:, :2] - wall[0][0]).max() < 0.005


def test_the_memory_moves_with_a_new_localisation():
    memory = Memory()
    look(memory, [POST], times=3)
    memory.move(pose(5, 0, math.pi / 2))
    look(memory, [[4.9, 5.1, 1.0, 1.2]], x=5)
    assert gap(memory, 5, 0) == pytest.approx(1, abs=0.005) and gap(memory, 1, 0) > 3


def test_past_its_limit_the_memory_forgets_the_furthest():
    memory, side = Memory(), np.arange(-9, 9, 0.06)
    points = np.stack(np.meshgrid(side, side, [0.0]), -1).reshape(-1, 3)
    see(memory, points)
    assert len(memory.boxes) == MAX_SPOTS
    assert gap(memory, 6, 0) < 0.05 < gap(memory, 8, 0)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("code", "kind"), list(enumerate("bBhHiIfd", 1)))
def test_a_cloud_is_read_in_any_layout(code, kind, order):
    layout = {"names": ["z", "x", "y"], "formats": [order + kind] * 3, "offsets": [1, 11, 20]}
    rows = np.zeros((2, 4), np.dtype({**layout, "itemsize": 31}))
    points = np.arange(18).reshape(3, 2, 3)
    for name, values in zip("xyz", points, strict=True):
        rows[name][:, :3] = values
    fields = [Field("rgb", 0, 99), Field("z", 1, code), Field("x", 11, code), Field("y", 20, code)]
    sweep = read_cloud(rows.tobytes(), fields, 2, 3, 31, 124, order == ">")
    assert np.array_equal(sweep.ends, points)


@pytest.mark.parametrize(
    ("read", "arguments", "words"),
    [
        (read_scan, ([], 0, 0, 0, 0, 1), "0 ranges"),
        (read_scan, (np.ones(MAX_BEAMS + 1), 0, 1, 1e-5, 0, 2), "send 1 to"),
        (read_scan, ([1, 1], math.nan, 1, 1, 0, 2), "not finite"),
        (read_scan, ([1, 1], 0, 1, 0, 0, 2), "angle_increment is 0"),
        (read_scan, ([1, 1], 0, 1, 0.01, 0, 2), "2 ranges but its angles call for 101"),
        (read_scan, ([1, 1], 0, 1, 1, 0, math.nan), "range_max nan"),
        (read_cloud, (bytes(12), XYZ[:2], 1, 1, 12, 12), "no field 'z'"),
        (read_cloud, (bytes(12), [*XYZ[:2], Field("z", 8, 0)], 1, 1, 12, 12), "unknown type 0"),
        (
            read_cloud,
            (bytes(12), [*XYZ[:2], Field("z", 8, 8)], 1, 1, 12, 12),
            "past the point_step",
        ),
        (read_cloud, (bytes(20), XYZ, 1, 2, 12, 24), "20 bytes"),
        (read_cloud, (bytes(24), XYZ, 2, 2, 12, 12), "row_step of 12"),
        (read_cloud, (bytes(24), XYZ, 0, 0, 12, 0), "24 bytes"),
        (read_cloud, (b"", XYZ, 2**31, 2**31, 12, 0), "over the limit"),
    ],
)
def test_a_malformed_sweep_is_refused_with_the_cause(read, arguments, words):
    with pytest.raises(CocoError, match=words):
        read(*arguments)


def test_random_bytes_as_a_cloud_or_a_scan_leave_finite_boxes():
    memory, noise = Memory(), np.random.default_rng(0).bytes(120_000)
    scan = read_scan(np.frombuffer(noise, "f4", 1000), 0, 999, 1, 0, math.inf)
    for sweep in (read_cloud(noise, XYZ, 1, 10_000, 12, 0), scan, read_cloud(b"", [], 0, 0, 0, 0)):
        assert memory.observe(sweep, pose(), np.zeros(3), Limits())
    assert len(memory.boxes) and np.abs(memory.boxes).max() <= 10
