"""What only people need: the plan's curve and markers. It stays out of the control step."""

import heapq
import math
import time

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros.nodes.common.base import CocoNode
from coco_ros.nodes.common.frames import Array
from coco_ros.nodes.common.markers import BLUE, GREY, ORANGE, marker, xyz
from coco_ros.nodes.freeflyer.messages import orientation
from coco_ros.nodes.freeflyer.motion import Body
from coco_ros.nodes.freeflyer.settings import FreeflyerSettings
from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.robot import HORIZON
from coco_ros.systems.freeflyer.sensing.tracks import Shadows
from coco_ros.systems.freeflyer.shapes import Shape

_PATH_POSES = 40
_OUTLINED, _OUTLINED_SHAPES, _PREDICTED = 200, 40, 12
_RIM_SIDES, _PREDICTION_POINTS = 12, 7
_PURPLE = (0.56, 0.27, 0.68)
_OUTLINE = (0.8, 0.8, 0.8)
_OUTLINE_PERIOD = 1.0  # Seconds.


class Display:
    """Publishes `path` and `markers`, each only while something listens."""

    def __init__(self, node: CocoNode[FreeflyerSettings]) -> None:
        self._node = node
        self._path = node.create_publisher(Path, "path", 1)
        self._markers = node.create_publisher(MarkerArray, "markers", 10)
        self._outlined, self._showed_traffic = 0.0, False

    def show_plan(self, header: Header, body: Body, plan: Plan | None) -> None:
        """The curve through the plan's knots; empty when there is no plan."""
        if not self._path.get_subscription_count():
            return
        path, heading = Path(header=header), orientation(body)
        if plan is not None:
            for x, y in plan.sample(np.linspace(0, plan.times[-1], _PATH_POSES))[:, :2]:
                pose = Pose(position=xyz(Point, [x, y, body.pose[2, 3]]), orientation=heading)
                path.poses.append(PoseStamped(header=header, pose=pose))
        self._path.publish(path)

    def show_scene(
        self, header: Header, body: Body, goal: Array | None, route: Array | None, seen: Shadows
    ) -> None:
        """The robot's disc, the goal, the route and traffic; now and then, the still obstacles."""
        if not self._markers.get_subscription_count():
            return
        width = 2 * self._node.settings.radius
        place = body.pose[:3, 3]
        shown = [
            marker(header, "robot", Marker.CYLINDER, BLUE, (width, width, 0.05), position=place),
            Marker(header=header, ns="goal", action=Marker.DELETE)
            if goal is None
            else marker(header, "goal", Marker.SPHERE, ORANGE, [0.1] * 3, position=goal),
            Marker(header=header, ns="route", action=Marker.DELETE)
            if route is None
            else marker(header, "route", Marker.LINE_STRIP, GREY, [0.01], points=route),
        ]
        if (moving := [shape for shape in seen.shapes if shape.moves]) or self._showed_traffic:
            self._showed_traffic = bool(moving)
            shown += _traffic(header, body, moving, HORIZON * self._node.settings.robot.scale.step)
        if time.monotonic() > self._outlined + _OUTLINE_PERIOD:
            self._outlined = time.monotonic()
            shown.append(_outlines(header, body, seen, self._node.settings.workspace))
        self._markers.publish(MarkerArray(markers=shown))


def _traffic(header: Header, body: Body, shapes: list[Shape], horizon: float) -> list[Marker]:
    """Where the nearest moving shapes are, and where they are expected while a plan lasts."""
    rims, paths = [], []
    for shape in _nearest(shapes, body, _PREDICTED):
        age = 0.0 if shape.time is None else body.time - shape.time
        shifts = shape.shifts(age + np.linspace(0, horizon, _PREDICTION_POINTS))
        rims += _edges(shape.rim(_RIM_SIDES) + shifts[0])
        paths += _edges(shape.points.mean(axis=0) + shifts)[:-2]
    return [_lines(header, "traffic", _PURPLE, rims), _lines(header, "predictions", _PURPLE, paths)]


def _outlines(header: Header, body: Body, seen: Shadows, workspace: list[float]) -> Marker:
    """The workspace and the nearest obstacles. Drawing a whole map would stall the control loop."""
    boxes, still = seen.boxes, [shape for shape in seen.shapes if not shape.moves]
    if len(boxes) > _OUTLINED:
        position = body.state[:2]
        gaps = np.hypot(*(position.clip(boxes[:, ::2], boxes[:, 1::2]) - position).T)
        boxes = boxes[np.argpartition(gaps, _OUTLINED)[:_OUTLINED]]
    rows = np.vstack([boxes, np.reshape(workspace, (-1, 4))])
    edges = rows[:, [0, 2, 1, 2, 1, 2, 1, 3, 1, 3, 0, 3, 0, 3, 0, 2]].reshape(-1, 2).tolist()
    for shape in _nearest(still, body, _OUTLINED_SHAPES):
        edges += _edges(shape.rim(_RIM_SIDES))
    return _lines(header, "obstacles", _OUTLINE, edges)


def _nearest(shapes: list[Shape], body: Body, count: int) -> list[Shape]:
    place = body.state[:2].tolist()
    return heapq.nsmallest(count, shapes, lambda shape: math.dist(place, shape.points[0].tolist()))


def _edges(corners: Array) -> list[list[float]]:
    """Both ends of each side of a closed polygon."""
    return list(np.roll(corners.repeat(2, axis=0), -1, axis=0).tolist())


def _lines(header: Header, ns: str, colour: tuple[float, ...], ends: list[list[float]]) -> Marker:
    if not ends:
        return Marker(header=header, ns=ns, action=Marker.DELETE)
    return marker(header, ns, Marker.LINE_LIST, colour, [0.02], points=ends)
