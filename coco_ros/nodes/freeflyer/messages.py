"""The free-flyer's state from odometry, and its plan as standard messages."""

from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Twist
from nav_msgs.msg import Odometry, Path
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint
from visualization_msgs.msg import Marker

from coco_ros.nodes.common.frames import Array, Frames, matrix, vector
from coco_ros.nodes.common.markers import BLUE, GREY, ORANGE, marker, xyz
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.mpc.plan import Plan

_PATH_POSES = 40
_OUTLINED = 200
_OUTLINE = (0.8, 0.8, 0.8)


class Body(NamedTuple):
    """The robot in the planning frame."""

    state: Array  # x, y, vx, vy
    pose: Array  # 4x4
    frame: str


def read_odometry(message: Odometry, frames: Frames) -> Body:
    """Raises ParameterError if the message is unusable."""
    position, turn = message.pose.pose.position, message.pose.pose.orientation
    if max(abs(turn.x), abs(turn.y), abs(turn.z), abs(turn.w)) < 1e-6:
        raise ParameterError("its orientation is a zero quaternion; set w to 1 for no rotation")
    pose = frames.to_planning(message.header) @ matrix(position, turn)
    velocity = vector(message.twist.twist.linear)
    if not np.isfinite(velocity).all():
        raise ParameterError("its velocity is not finite")
    state = np.concatenate([pose[:2, 3], pose[:2, :3] @ velocity])
    return Body(state, pose, message.child_frame_id or "base_link")


class TrajectoryWriter:
    """Refills one message, because making its hundreds of parts costs more than a solve."""

    def __init__(self) -> None:
        self._points: list[MultiDOFJointTrajectoryPoint] = []

    def write(self, header: Header, plan: Plan, body: Body) -> MultiDOFJointTrajectory:
        """The plan at the robot's present height and heading. Valid until the next call."""
        while len(self._points) < len(plan.times):
            self._points.append(
                MultiDOFJointTrajectoryPoint(
                    transforms=[Transform()], velocities=[Twist()], accelerations=[Twist()]
                )
            )
        points, heading, height = self._points[: len(plan.times)], _heading(body), body.pose[2, 3]
        rows = np.column_stack([plan.times, plan.states, plan.accelerations]).tolist()
        for point, (time, x, y, vx, vy, ax, ay) in zip(points, rows, strict=True):
            place, offset = point.transforms[0].translation, point.time_from_start
            velocity, acceleration = point.velocities[0].linear, point.accelerations[0].linear
            place.x, place.y, place.z = x, y, float(height)
            velocity.x, velocity.y, acceleration.x, acceleration.y = vx, vy, ax, ay
            offset.sec, offset.nanosec = divmod(round(1e9 * time), 10**9)
            point.transforms[0].rotation = heading
        return MultiDOFJointTrajectory(header=header, joint_names=[body.frame], points=points)


def path(header: Header, plan: Plan | None, body: Body) -> Path:
    """The curve through the plan's knots; empty when there is no plan."""
    if plan is None:
        return Path(header=header)
    positions = plan.sample(np.linspace(0, plan.times[-1], _PATH_POSES))[:, :2]
    heading, height = _heading(body), body.pose[2, 3]
    poses = [Pose(position=xyz(Point, [x, y, height]), orientation=heading) for x, y in positions]
    return Path(header=header, poses=[PoseStamped(header=header, pose=pose) for pose in poses])


def flight_markers(
    header: Header, body: Body, radius: float, goal: Array | None, route: Array | None
) -> list[Marker]:
    """The robot's disc, the goal and the global route."""
    disc = (2 * radius, 2 * radius, 0.05)
    return [
        marker(header, "robot", Marker.CYLINDER, BLUE, disc, position=body.pose[:3, 3]),
        Marker(header=header, ns="goal", action=Marker.DELETE)
        if goal is None
        else marker(header, "goal", Marker.SPHERE, ORANGE, [0.1] * 3, position=goal),
        Marker(header=header, ns="route", action=Marker.DELETE)
        if route is None
        else marker(header, "route", Marker.LINE_STRIP, GREY, [0.01], points=route),
    ]


def outlines(header: Header, body: Body, boxes: Array, workspace: list[float]) -> Marker:
    """The workspace and the nearest boxes. Drawing a whole map would stall the control loop."""
    position = body.state[:2]
    gaps = np.hypot(*(position.clip(boxes[:, ::2], boxes[:, 1::2]) - position).T)
    rows = np.vstack([boxes[np.argsort(gaps)[:_OUTLINED]], np.reshape(workspace, (-1, 4))])
    if not len(rows):
        return Marker(header=header, ns="obstacles", action=Marker.DELETE)
    edges = rows[:, [0, 2, 1, 2, 1, 2, 1, 3, 1, 3, 0, 3, 0, 3, 0, 2]].reshape(-1, 2).tolist()
    return marker(header, "obstacles", Marker.LINE_LIST, _OUTLINE, [0.02], points=edges)


def _heading(body: Body) -> Quaternion:
    half_yaw = np.arctan2(body.pose[1, 0], body.pose[0, 0]) / 2
    return Quaternion(z=float(np.sin(half_yaw)), w=float(np.cos(half_yaw)))
