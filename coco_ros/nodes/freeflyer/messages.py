"""The free-flyer's commands and plan as standard messages."""

import math

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, Transform, Twist, WrenchStamped
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from coco_ros.nodes.common.frames import Array
from coco_ros.nodes.common.stamps import set_time
from coco_ros.nodes.freeflyer.motion import Body
from coco_ros.systems.freeflyer.mpc.plan import Plan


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
        points, heading = self._points[: len(plan.times)], orientation(body)
        height = body.pose[2, 3]
        rows = np.column_stack([plan.times, plan.states, plan.accelerations]).tolist()
        for point, (time, x, y, vx, vy, ax, ay) in zip(points, rows, strict=True):
            place, offset = point.transforms[0].translation, point.time_from_start
            velocity, acceleration = point.velocities[0].linear, point.accelerations[0].linear
            place.x, place.y, place.z = x, y, float(height)
            velocity.x, velocity.y, acceleration.x, acceleration.y = vx, vy, ax, ay
            set_time(offset, round(1e9 * time))
            point.transforms[0].rotation = heading
        return MultiDOFJointTrajectory(header=header, joint_names=[body.frame], points=points)


class WrenchWriter:
    """Refills one message, because the robot is waiting for it."""

    def __init__(self) -> None:
        self._message = WrenchStamped()

    def write(
        self, stamp: Time, frame: str, force: Array, torque: float, pose: Array | None
    ) -> WrenchStamped:
        """A force in the plane and a torque about its normal; in the axes of `pose`, if given."""
        message, both = self._message, [[*force.tolist(), 0.0], [0.0, 0.0, float(torque)]]
        if pose is not None:
            both = (np.array(both) @ pose[:3, :3]).tolist()
        message.header.stamp, message.header.frame_id = stamp, frame
        push, turn = message.wrench.force, message.wrench.torque
        (push.x, push.y, push.z), (turn.x, turn.y, turn.z) = both
        return message


def orientation(body: Body) -> Quaternion:
    """The robot's heading, level."""
    return Quaternion(z=math.sin(body.yaw / 2), w=math.cos(body.yaw / 2))
