"""SDF worlds that load in both generations of Gazebo. The caller adds its own plugins."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.resources import resource_path
from coco_ros.runtime.storage.files import atomic_path
from coco_ros.sim.outlines import Outline, Part
from coco_ros.sim.plant import CartPole, Flyer, Robot
from coco_ros.sim.stage import OBSTACLE_HEIGHT

if TYPE_CHECKING:
    from collections.abc import Iterable
    from pathlib import Path

    from numpy.typing import NDArray

    from coco_ros.systems.cartpole.plant import CartpolePlant
    from coco_ros.systems.freeflyer.scene import Scene

MAX_BOXES = 5000  # Gazebo 11 takes about 0.4 MB for each
_CARRIAGE_SHARE = 1e-4
_TABLE, _OBSTACLE, _GOAL = "0.85 0.85 0.82 1", "0.95 0.5 0.1 1", "0.1 0.7 0.3 1"
_MOVER = "0.6 0.25 0.7 1"


class World:
    """One robot and what surrounds it. Raises ParameterError past MAX_BOXES."""

    def __init__(self, robot: Robot, scene: Scene | None = None) -> None:
        self.robot = robot
        self.origin = origin_of(scene)
        #: The model of each shape that moves, and its motion.
        self.movers: list[tuple[Element, Outline]] = []
        self._camera: list[float] = []
        self._root = _read("world")
        self.world = _child(self._root, "world")
        self.model = _child(_read(robot.name), "model")
        self.world.append(self.model)
        if isinstance(robot, CartPole):
            self._set_up_cart_pole(robot.plant)
        else:
            self._set_up_flyer(robot, scene)

    def write(self, path: Path) -> None:
        """Save as SDF."""
        ElementTree.indent(self._root)
        with atomic_path(path) as draft:
            ElementTree.ElementTree(self._root).write(draft, "utf-8", xml_declaration=True)

    def _set_up_cart_pole(self, plant: CartpolePlant) -> None:
        """The files are drawn for a pole of 1 m, and scale with it."""
        size, end = plant.pole_length, plant.rail_limit + 0.125 * plant.pole_length
        _scale(self.model, size)
        self._set_mass("cart", plant.cart_mass)
        self._set_mass("pole", plant.pole_mass)
        for moment in _child(self.model, "link[@name='pole']/inertial/inertia"):
            _multiply(moment, plant.pole_mass * size**2)
        _set(self.world, "gravity", -plant.gravity, place=2)
        _set(self.model, ".//limit/lower", -plant.rail_limit)
        _set(self.model, ".//limit/upper", plant.rail_limit)
        _set(self.model, ".//visual[@name='rail']//size", 2 * end)
        _set(self.model, ".//visual[@name='left_leg']/pose", -end)
        _set(self.model, ".//visual[@name='right_leg']/pose", end)
        for name, yaw in (("left_wall", math.pi), ("right_wall", 0.0)):
            wall = _wall(plant)
            wall.set("name", name)
            _add(wall, "pose", [0, 0, 0, 0, 0, yaw])
            self.world.append(wall)
        view = max(size, end / 1.025, plant.wall_distance)
        floor = [-1.5 * view, 1.5 * view, -0.6 * size, 0.6 * size]
        _add_box(self._scenery(), "floor", floor, -0.02, _TABLE)
        self._camera = [0.6 * view, -3.9 * view, 1.2 * size + 0.7 * view, 0, 0.17, 1.72]

    def _set_up_flyer(self, robot: Flyer, scene: Scene | None) -> None:
        self._set_mass("body", robot.mass)
        self._set_mass("carriage", robot.mass * _CARRIAGE_SHARE)
        if scene is None:
            return
        shapes = [(outline, outline.parts()) for outline in map(Outline, scene.shapes)]
        if (count := len(scene.boxes) + sum(len(parts) for _, parts in shapes)) > MAX_BOXES:
            raise ParameterError(f"Gazebo takes at most {MAX_BOXES} boxes, not {count}; use MuJoCo")
        shift = np.repeat(self.origin[:2], 2)
        for radius in self.model.iter("radius"):
            radius.text = str(max(float(scene.robot.radius), 1e-3))  # ODE refuses a point
        scenery = self._scenery()
        table = _extent(scene) - shift
        goal = np.repeat(scene.goal, 2) - shift + [-0.08, 0.08, -0.08, 0.08]
        _add_box(scenery, "table", table, -0.02, _TABLE)
        _add_box(scenery, "goal", goal, 0.005, _GOAL)
        for index, box in enumerate(scene.boxes - shift):
            _add_box(scenery, f"obstacle_{index}", box, OBSTACLE_HEIGHT, _OBSTACLE, solid=True)
        for index, (outline, parts) in enumerate(shapes):
            link, colour = scenery, _OBSTACLE
            if outline.top_speed:
                link, colour = self._scenery(name := f"mover_{len(self.movers)}"), _MOVER
                self.movers.append((_child(self.world, f"model[@name='{name}']"), outline))
            for number, part in enumerate(parts):
                placed = part._replace(centre=part.centre - self.origin[:2])
                _add_part(link, f"shape_{index}_{number}", placed, OBSTACLE_HEIGHT, colour, True)
        (x, y), size = table.reshape(2, 2).mean(axis=1), np.ptp(table.reshape(2, 2), axis=1).max()
        self._camera = [x, y - 0.85 * size, 1.05 * size, 0, 0.93, math.pi / 2]

    def aim_classic_camera(self) -> None:
        """Frame the scene in Gazebo 11's window. Modern Gazebo reads `gui` differently."""
        if self._camera:
            camera = SubElement(SubElement(self.world, "gui"), "camera", name="user_camera")
            _add(camera, "pose", self._camera)

    def _set_mass(self, link: str, mass: float) -> None:
        _child(self.model, f"link[@name='{link}']/inertial/mass").text = str(float(mass))

    def _scenery(self, name: str = "scenery") -> Element:
        model = SubElement(self.world, "model", name=name)
        SubElement(model, "static").text = "true"
        return SubElement(model, "link", name=name)


def origin_of(scene: Scene | None) -> NDArray[np.float64]:
    """What to add to Gazebo's joint states to get the robot's state.

    The flyer's start is Gazebo's origin, so that a scene far out in the plane keeps its precision.
    """
    return np.zeros(4) if scene is None else np.concatenate([scene.start, [0, 0]])


def add_plugin(parent: Element, filename: str, name: str, *settings: tuple[str, str]) -> None:
    """Attach a plugin to a world or a model; each setting is an element's tag and text."""
    plugin = SubElement(parent, "plugin", filename=filename, name=name)
    for tag, text in settings:
        SubElement(plugin, tag).text = text


def _wall(plant: CartpolePlant) -> Element:
    wall = _child(_read("wall"), "model")
    _scale(wall, plant.pole_length)
    # The tip's radius and half of the plate lie between the wall's place and the plate's centre.
    _set(wall, "link[@name='plate']/pose", plant.wall_distance + 0.15 * plant.pole_length)
    _multiply(_child(wall, ".//mass"), plant.pole_mass)
    _set(wall, ".//spring_stiffness", plant.wall_stiffness)
    _set(wall, ".//damping", plant.wall_damping)
    return wall


def _scale(model: Element, factor: float) -> None:
    """Every length; no pose in these files has a rotation."""
    for part in model.iter():
        if part.tag in ("pose", "size", "radius", "length"):
            _multiply(part, factor)


def _multiply(part: Element, factor: float) -> None:
    part.text = " ".join(f"{float(word) * factor:.12g}" for word in (part.text or "").split())


def _set(parent: Element, path: str, number: float, place: int = 0) -> None:
    """Replace one of an element's numbers."""
    part = _child(parent, path)
    words = (part.text or "").split()
    words[place] = f"{number:.12g}"
    part.text = " ".join(words)


def _extent(scene: Scene) -> NDArray[np.float64]:
    """The workspace or, with none, a box around everything."""
    if scene.workspace is not None:
        return np.asarray(scene.workspace)
    corners = np.reshape(scene.obstacles, (-1, 2, 2)).transpose(0, 2, 1).reshape(-1, 2)
    points = np.vstack([scene.start, scene.goal, corners])
    return np.column_stack([points.min(axis=0) - 1, points.max(axis=0) + 1]).ravel()


def _add_box(
    link: Element, name: str, box: Iterable[float], height: float, colour: str, solid: bool = False
) -> None:
    """A box (xmin, xmax, ymin, ymax) that stands on the floor, or hangs below it."""
    left, right, near, far = box
    centre = np.array([left + right, near + far]) / 2
    _add_part(link, name, Part(False, centre, (right - left, far - near)), height, colour, solid)


def _add_part(
    link: Element, name: str, part: Part, height: float, colour: str, solid: bool
) -> None:
    size = [max(side, 1e-4) for side in (*part.size, abs(height))]
    for kind in ("visual", "collision") if solid else ("visual",):
        shape = SubElement(link, kind, name=f"{name}_{kind}")
        _add(shape, "pose", [*part.centre, height / 2, 0, 0, part.yaw])
        geometry = SubElement(shape, "geometry")
        if not part.is_round:
            _add(SubElement(geometry, "box"), "size", size)
        elif kind == "collision":  # ODE gives NaN when two upright cylinders touch.
            _add(SubElement(geometry, "sphere"), "radius", [size[0] / 2])
        else:
            _add(cylinder := SubElement(geometry, "cylinder"), "radius", [size[0] / 2])
            _add(cylinder, "length", size[2:])
        if kind == "visual":
            material = SubElement(shape, "material")
            SubElement(material, "ambient").text = SubElement(material, "diffuse").text = colour


def _add(parent: Element, tag: str, numbers: Iterable[float]) -> None:
    SubElement(parent, tag).text = " ".join(f"{number:.12g}" for number in numbers)


def _read(name: str) -> Element:
    return ElementTree.parse(resource_path("gazebo", f"{name}.sdf")).getroot()


def _child(parent: Element, path: str) -> Element:
    return next(parent.iterfind(path))
