"""For each kind of file: sound samples, how to change them, and what makes a result valid."""

import functools
import io
import math
from pathlib import Path

import numpy as np
from mutations import mutate_archive, mutate_bytes, mutate_document, mutate_table
from PIL import Image

import coco_ros
from coco_ros.bench.cases import read_cases
from coco_ros.offline.data.shards import read_shard
from coco_ros.offline.learning.strategies import cover_with_strategies, unseen_chance
from coco_ros.offline.recipe import read_recipe
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.storage.model_file import read_model
from coco_ros.systems.cartpole.runs import read_runs
from coco_ros.systems.freeflyer.scene import read_scenes
from coco_ros.systems.grasp.objects import read_object

ROOT = Path(__file__).parents[2]
DATA_SET = ROOT / "test/cases/detour-v1"
SMALL_MODELS = [*sorted(ROOT.glob("test/runtime/released/*.coco")), DATA_SET / "base.coco"]
SHIPPED_MODELS = sorted(ROOT.glob("resource/models/*.coco"))

SCENES = [
    (ROOT / "resource/scenes/demo.yaml").read_bytes(),
    b"environment:\n  min: [0, 0]\n  max: [4, 3]\n  obstacles:\n"
    b"    - &wall {type: box, center: [2, 1], size: [1, 0.5]}\n    - {<<: *wall, yaw: 1}\n"
    b"robots:\n  - {type: integrator2_2d_v0, start: [1, 1, 0, 0], goal: [3, 1, 0, 0]}\nmass: 9\n",
]
SCENE_LINE = (ROOT / "test/cases/freeflyer_runs.jsonl").read_bytes().split(b"\n")[0]
MAP = (
    b"image: image\nresolution: 0.1\norigin: [-1, 2, 0.3]\nnegate: 0\nmode: scale\n"
    b"occupied_thresh: 0.65\nfree_thresh: 0.196\nobstacles: [[0, 1, 2, 3]]\n"
)
IMAGES = [("PPM", "L"), ("PNG", "RGBA"), ("PNG", "I;16"), ("BMP", "P"), ("TIFF", "F")]
IMAGES += [("TIFF", "L"), ("JPEG", "RGB"), ("GIF", "P"), ("TGA", "LA"), ("PCX", "1")]
BOX = (ROOT / "examples/box.csv").read_bytes()
ROWS = BOX.split(b"\n", 1)[1].replace(b",", b" ")
PLY = b"".join(b"property float %s\n" % name for name in b"x y z nx ny nz".split())
TABLES = [BOX, ROWS, b"ply\nformat ascii 1.0\nelement vertex 12\n" + PLY + b"end_header\n" + ROWS]
OBJECT = b"points: [[1, 0, 0], [-1, 0, 0]]\nnormals: [[1, 0, 0], [-1, 0, 0]]\nfingers: 2\n"
CASE = b'{"start": [0.1, 0.2], "limit": 2, "optimum": 0.64}'
RUN = b'{"start": [0.2, 0.05, 0.85, -0.55], "duration": 5, "name": "a"}'


@functools.cache
def detour():
    return read_model(DATA_SET / "base.coco")


def saved(path, content):
    path.write_bytes(content)
    return path


def model(rng, folder):
    source = rng.choice(SHIPPED_MODELS if rng.random() < 0.2 else SMALL_MODELS)
    policy = coco_ros.load(saved(folder / "m.coco", mutate_archive(rng, source.read_bytes())))
    draws = np.random.default_rng(rng.randrange(2**32))
    for mode in ("learned", "fast", "exact"):
        case = {name: draws.uniform(0, 0.3, shape) for name, shape in policy.parameters.items()}
        try:
            result = policy.solve(mode=mode, deadline=0.02, **case)
        except ParameterError:  # one of the model's own requirements
            continue
        assert result.status in ("optimal", "feasible", "infeasible", "unsolved")
        if result.solved:
            assert not math.isnan(result.cost)
            assert all(result[name].dtype.kind in "if" for name in policy.program.outputs)


def shard(rng, folder):
    content = mutate_archive(rng, rng.choice(sorted(DATA_SET.glob("*.shard"))).read_bytes())
    program = detour().program
    read = read_shard(saved(folder / "s.shard", content), program)
    assert np.isfinite(read.parameters).all()
    assert np.bincount(read.outcomes, minlength=1)[0] == len(read.labels.costs)
    assert 0 <= unseen_chance(program, read.labels) <= 1
    if read.labels.involved.any():
        assert cover_with_strategies(program, read.labels, 100)[1].any(axis=1).all()


def check_scenes(scenes):
    for each in scenes:
        boxes = each.obstacles
        assert np.isfinite(boxes).all() and (boxes[:, ::2] <= boxes[:, 1::2]).all()
        assert np.isfinite([*each.start, *each.goal, each.robot.mass]).all()


def scene(rng, folder):
    name, text = rng.choice([("s.jsonl", SCENE_LINE), *(("s.yaml", text) for text in SCENES)])
    check_scenes(read_scenes(saved(folder / name, mutate_document(rng, text))))


def nav2_map(rng, folder):
    pixels = np.frombuffer(bytes(rng.choices([0, 205, 254, 254], k=108)), np.uint8).reshape(9, 12)
    (kind, mode), stream = rng.choice(IMAGES), io.BytesIO()
    deep = {"F": pixels / np.float32(255), "I;16": pixels * np.uint16(257)}
    image = Image.fromarray(deep[mode]) if mode in deep else Image.fromarray(pixels).convert(mode)
    image.save(stream, kind)
    in_image = rng.random() < 0.5
    saved(folder / "image", mutate_bytes(rng, stream.getvalue()) if in_image else stream.getvalue())
    path = saved(folder / "m.yaml", MAP if in_image else mutate_document(rng, MAP))
    check_scenes(read_scenes(path, (0, 0), (1, 1)))


def grasp_object(rng, folder):
    if rng.random() < 0.7:
        path = saved(folder / "o.csv", mutate_table(rng, rng.choice(TABLES)))
    else:
        path = saved(folder / "o.yaml", mutate_document(rng, OBJECT))
    shape = read_object(path)
    assert math.isfinite(shape.radius)
    np.testing.assert_allclose(np.linalg.norm(shape.contact_frames(), axis=2), 1)


def cases(rng, folder):
    read = read_cases(saved(folder / "c.jsonl", mutate_document(rng, CASE)), detour())
    assert np.isfinite(read.parameters).all() and not np.isinf(read.optima).any()


def recipe(rng, folder):
    text = rng.choice(sorted(ROOT.glob("config/models/*.yaml"))).read_bytes()
    read = read_recipe(saved(folder / "r.yaml", mutate_document(rng, text)), "train", {})
    assert all(
        type(size) is int and size > 0 for size in (read.train.steps, *(read.train.hidden or ()))
    )
    assert read.generate.time_limit > 0


def starts(rng, folder):
    path = saved(folder / rng.choice(["r.jsonl", "r.yaml"]), mutate_document(rng, RUN))
    assert all(np.isfinite([*run.start, run.duration]).all() for run in read_runs(path))


# Models reach compiled code, so they get the most turns.
TARGETS = [model, shard, scene, model, nav2_map, grasp_object, model, cases, recipe, starts]
