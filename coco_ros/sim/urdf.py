"""A simulated robot's URDF, and where its links are."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

from coco_ros.runtime.resources import resource_path
from coco_ros.sim.plant import CartPole, Flyer, Robot
from coco_ros.systems.cartpole.scales import scales_of

if TYPE_CHECKING:
    from collections.abc import Sequence

    from coco_ros.sim.stage import Stage
    from coco_ros.systems.cartpole.plant import CartpolePlant

FLYER_LINK = "base_link"


class Link(NamedTuple):
    """A link's pose in its parent's frame. The rotation is a quaternion (x, y, z, w)."""

    name: str
    parent: str
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rotation: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)


def urdf(stage: Stage) -> str:
    """The robot's description; the flyer has its scene's radius, the cart-pole its plant's size."""
    robot = ElementTree.parse(resource_path("urdf", f"{stage.robot.name}.urdf")).getroot()
    if stage.scene is not None:
        # A robot that plans as a point is still drawn.
        for disc in robot.iter("cylinder"):
            disc.set("radius", str(max(float(stage.scene.robot.radius), 0.01)))
    if isinstance(stage.robot, CartPole):
        _fit_cart_pole(robot, stage.robot.plant)
    return ElementTree.tostring(robot, "unicode")


def _fit_cart_pole(robot: ElementTree.Element, plant: CartpolePlant) -> None:
    """The file is drawn for a pole of 1 m."""
    for part in robot.iter():
        for key in {"size", "radius", "length", "xyz"} & set(part.keys()):
            if part.tag != "axis":
                sizes = (float(size) * plant.pole_length for size in part.attrib[key].split())
                part.set(key, " ".join(f"{size:.12g}" for size in sizes))
    (rail,) = robot.iterfind("link[@name='rail']//box")
    length = 2 * plant.rail_limit + 0.25 * plant.pole_length
    rail.set("size", " ".join([f"{length:.12g}", *rail.attrib["size"].split()[1:]]))
    (limit,) = robot.iter("limit")
    values = {
        "lower": -plant.rail_limit,
        "upper": plant.rail_limit,
        "effort": plant.force_limit,
        "velocity": float(limit.attrib["velocity"]) * max(scales_of(plant).state[2], 1.0),
    }
    limit.attrib = {key: f"{value:.12g}" for key, value in values.items()}


def links(robot: Robot, state: Sequence[float], frame: str) -> list[Link]:
    """Every link of the URDF in this state, with the root in `frame`."""
    if isinstance(robot, Flyer):
        return [Link(FLYER_LINK, frame, (state[0], state[1], 0.0))]
    half = state[1] / 2
    return [
        Link("rail", frame),
        Link("cart", "rail", (state[0], 0.0, 0.0)),
        Link("pole", "cart", rotation=(0.0, -math.sin(half), 0.0, math.cos(half))),
        Link("tip", "pole", (0.0, 0.0, robot.plant.pole_length)),
    ]
