"""What only people need: the plan's curve and markers. It stays out of the control step."""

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

_PATH_POSES = 40
_OUTLINED = 200
_OUTLINE = (0.8, 0.8, 0.8)
_OUTLINE_PERIOD = 1.0  # Seconds.


class Display:
    """Publishes `path` and `markers`, each only while something listens."""

    def __init__(self, node: CocoNode[FreeflyerSettings]) -> None:
        self._node = node
        self._path = node.create_publisher(Path, "path", 1)
        self._markers = node.create_publisher(MarkerArray, "markers", 10)
        self._outlined = 0.0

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
        self, header: Header, body: Body, goal: Array | None, route: Array | None, boxes: Array
    ) -> None:
        """The robot's disc, the goal and the global route; now and then, the obstacles."""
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
        if time.monotonic() > self._outlined + _OUTLINE_PERIOD:
            self._outlined = time.monotonic()
            shown.append(_outlines(header, body, boxes, self._node.settings.workspace))
        self._markers.publish(MarkerArray(markers=shown))


def _outlines(header: Header, body: Body, boxes: Array, workspace: list[float]) -> Marker:
    """The workspace and the nearest boxes. Drawing a whole map would stall the control loop."""
    if len(boxes) > _OUTLINED:
        position = body.state[:2]
        gaps = np.hypot(*(position.clip(boxes[:, ::2], boxes[:, 1::2]) - position).T)
        boxes = boxes[np.argpartition(gaps, _OUTLINED)[:_OUTLINED]]
    rows = np.vstack([boxes, np.reshape(workspace, (-1, 4))])
    if not len(rows):
        return Marker(header=header, ns="obstacles", action=Marker.DELETE)
    edges = rows[:, [0, 2, 1, 2, 1, 2, 1, 3, 1, 3, 0, 3, 0, 3, 0, 2]].reshape(-1, 2).tolist()
    return marker(header, "obstacles", Marker.LINE_LIST, _OUTLINE, [0.02], points=edges)
