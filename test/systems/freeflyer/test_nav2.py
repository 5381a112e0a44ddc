import numpy as np
import pytest
from PIL import Image

from coco_ros.runtime.errors import CocoWarning, FileError
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.scene import read_scenes

pytestmark = pytest.mark.filterwarnings("error")

SETTINGS = {"resolution": 1, "origin": [0, 0, 0], "occupied_thresh": 0.65, "free_thresh": 0.196}


def read(tmp_path, pixels, image="m.png", dtype=np.uint8, **settings):
    Image.fromarray(np.array(pixels, dtype)).save(tmp_path / image)
    lines = [f"{key}: {value}" for key, value in (SETTINGS | settings | {"image": image}).items()]
    (tmp_path / "m.yaml").write_text("\n".join(lines))
    return read_scenes(tmp_path / "m.yaml", (0, 0), (1, 1))[0]


def free(tmp_path, row, **settings):
    boxes = read(tmp_path, [row], **settings).obstacles
    return (clearance([(x + 0.5, 0.5) for x in range(len(row))], boxes) > 0).tolist()


@pytest.mark.parametrize("suffix", ["pgm", "png", "bmp", "tif", "gif", "tga", "pcx", "sgi"])
def test_any_bitmap_will_do(tmp_path, suffix):
    assert free(tmp_path, [0, 254, 205, 255], image=f"m.{suffix}") == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("settings", "row", "expected"),
    [
        ({"mode": "Trinary"}, [205, 206], [0, 1]),
        ({"origin": "[0, 0, -nan]"}, [0, 254], [0, 1]),
        ({"map_type": "occupancy"}, [0, 254], [0, 1]),
        ({"free_thresh": 0}, [254, 255], [0, 1]),
        ({"free_thresh": 0.2, "negate": 1}, [51, 52], [1, 0]),
        ({"free_thresh": 0.9}, [20, 30], [0, 1]),
        ({"negate": "yes"}, [0, 254], [1, 0]),
        ({"negate": 2}, [0, 254], [1, 0]),
        ({"negate": "Off"}, [0, 254], [0, 1]),
        ({"mode": "SCALE", "free_thresh": 0, "occupied_thresh": 1}, [253, 254, 255], [0, 1, 1]),
        ({"mode": "raw", "negate": 1}, [0, 1, 100, 255], [1, 0, 0, 0]),
        ({"mode": "raw"}, [(0, 0), (1, 255)], [1, 0]),
        ({}, [(254, 255), (254, 254)], [1, 0]),
        ({}, [(255, 255, 0), (255, 150, 255)], [1, 0]),
        ({"dtype": np.uint16}, [255, 206 * 257 - 1, 206 * 257], [0, 0, 1]),
        ({"dtype": np.uint16, "image": "m.tif"}, [255, 65535], [0, 1]),
        ({"dtype": np.float32, "image": "m.tif"}, [0.5, 1], [0, 1]),
    ],
)
def test_a_cell_is_free_where_nav2_publishes_zero(tmp_path, settings, row, expected):
    assert free(tmp_path, row, **settings) == expected


def test_free_unknown_space_brings_a_warning(tmp_path):
    assert free(tmp_path, [0, 254], free_thresh=0.25) == [0, 1]
    with pytest.warns(CocoWarning, match=r"free_thresh 0\.25 .* unknown") as caught:
        assert free(tmp_path, [0, 205], free_thresh=0.25) == [0, 1]
    assert caught[0].filename == __file__


def test_our_keys_count_in_a_map(tmp_path):
    extra = {"obstacles": [[1, 2, 0, 1]], "workspace": [0, 9, 0, 1], "robot_radius": 0.3}
    scene = read(tmp_path, [[254] * 3], **extra)
    assert (clearance([(0.5, 0.5), (1.5, 0.5)], scene.obstacles) > 0).tolist() == [1, 0]
    assert (scene.workspace.tolist(), scene.robot.radius) == ([0, 4, 0, 1], 0.3)


@pytest.mark.parametrize(
    ("pixels", "settings", "cause"),
    [
        ([[254]], {"negat": 1}, "did you mean negate"),
        ([[254]], {"radius": 1}, "did you mean robot_radius"),
        ([[254]], {"resolution": "true"}, "resolution"),
        ([[254]], {"origin": "[nan, 0, 0]"}, "origin.0"),
        ([[254]], {"image": "m.eps"}, "not a whole bitmap"),
        ([[254]], {"image": "m.tif", "dtype": np.float32}, "which value is white"),
        ([[254] * 100_000], {"origin": [0, 0, 0.8]}, "too many cells"),
        (np.indices((500, 500)).sum(axis=0) % 2 * 254, {}, "over the limit"),
    ],
)
def test_a_doubtful_or_huge_map_is_refused(tmp_path, pixels, settings, cause):
    with pytest.raises(FileError, match=cause):
        read(tmp_path, pixels, **settings)
