"""A simulated robot's URDF, and where its links are."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

from coco_ros.runtime.resources import resource_path
from coco_ros.sim.plant import Flyer, Robot
from coco_ros.systems.cartpole.physics import POLE_LENGTH

if TYPE_CHECKING:
    from collections.abc import Sequence

    from coco_ros.sim.stage import Stage

FLYER_LINK = "base_link"


class Link(NamedTuple):
    """A link's pose in its parent's frame. The rotation is a quaternion (x, y, z, w)."""

    name: str
    parent: str
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rotation: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)


def urdf(stage: Stage) -> str:
    """The robot's description; the flyer has its scene's radius."""
    robot = ElementTree.parse(resource_path("urdf", f"{stage.robot.name}.urdf")).getroot()
    if stage.scene is not None:
        # A robot that plans as a point is still drawn.
        for disc in robot.iter("cylinder"):
            disc.set("radius", str(max(float(stage.scene.robot.radius), 0.01)))
    return ElementTree.tostring(robot, "unicode")


def links(robot: Robot, state: Sequence[float], frame: str) -> list[Link]:
    """Every link of the URDF in this state, with the root in `frame`."""
    if isinstance(robot, Flyer):
        return [Link(FLYER_LINK, frame, (state[0], state[1], 0.0))]
    half = state[1] / 2
    return [
        Link("rail", frame),
        Link("cart", "rail", (state[0], 0.0, 0.0)),
        Link("pole", "cart", rotation=(0.0, -math.sin(half), 0.0, math.cos(half))),
        Link("tip", "pole", (0.0, 0.0, POLE_LENGTH)),
    ]
