"""Cart-poles other than the shipped one."""

from functools import cache
from pathlib import Path

from coco_ros.runtime.model import Model
from coco_ros.runtime.storage.model_file import save_model
from coco_ros.systems.cartpole.plant import CartpolePlant

SHORT_FILE = Path(__file__).parents[2] / "examples" / "short_pole.yaml"
SHORT = CartpolePlant(cart_mass=2.0, pole_length=0.5, force_limit=8.0, wall_distance=0.35)
# Every value differs from the shipped one, and the walls are hard for so light a pole.
LIGHT = CartpolePlant(0.57, 0.1, 0.33, 6.0, 0.4, 0.25, 300.0, 8.0, 9.81)


@cache
def untrained(plant):
    from coco_ros.systems.cartpole.problem import build

    return Model(build(plant).compile())


def saved_model(plant, folder):
    save_model(untrained(plant), folder / "own.coco")
    return str(folder / "own.coco")
