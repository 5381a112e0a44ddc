"""Goals and waypoints, from two topics and two actions. The newest wins."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PointStamped, PoseStamped
from nav_msgs.msg import Path
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from std_msgs.msg import Header

from coco_ros.action import FlyThrough, FlyTo
from coco_ros.nodes.common.base import CocoNode
from coco_ros.nodes.common.frames import Array, Frames, matrix
from coco_ros.nodes.common.health import WARN
from coco_ros.nodes.common.inputs import Input
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.freeflyer.motion import Body
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.sensing.poses import Drift
from coco_ros.systems.freeflyer.tasks.mission import Mission, Target

MAX_POSES = 10_000


class _Server(ActionServer):
    """Serves an action without a thread or a waiting task."""

    def __init__(self, node: Any, action: Any, name: str, begin: Callable[[Any], None]) -> None:
        super().__init__(
            node,
            action,
            name,
            execute_callback=lambda _: action.Result(),
            handle_accepted_callback=begin,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    def notify_execute(self, *_: Any) -> None:
        """Start no task yet: rclpy's executor would poll it at full speed for the whole flight."""

    def conclude(self, goal: ServerGoalHandle, result: Any) -> None:
        """End a goal with this result."""

        def execute(_: ServerGoalHandle) -> Any:
            if result.success:
                goal.succeed()
            elif goal.is_cancel_requested:
                goal.canceled()
            else:
                goal.abort()
            return result

        super().notify_execute(goal, execute)


class Goals:
    """The actions exist for the node's whole life; the rest lasts from `open` to `close`."""

    def __init__(self, node: CocoNode[Any]) -> None:
        self._node = node
        self._fly_to = _Server(node, FlyTo, "fly_to", self._begin)
        self._fly_through = _Server(node, FlyThrough, "fly_through", self._begin)
        self._action: ServerGoalHandle | None = None
        self._closed_at = 0
        self.inputs: list[Input] = []

    def open(self, mission: Mission, frames: Frames) -> None:
        """Subscribe. What was latched before the last `close` is no longer wanted."""
        self._mission, self._frames = mission, frames
        self.clear()
        self.inputs = [
            Input(self._node, kind, name, partial(self._hear, name), latched_after=self._closed_at)
            for kind, name in ((PoseStamped, "goal_pose"), (Path, "waypoints"))
        ]

    def close(self) -> None:
        """Unsubscribe."""
        while self.inputs:
            # A sender's clock may be ahead of ours.
            self._closed_at = max(self._closed_at, time.time_ns(), self.inputs[-1].sent)
            self.inputs.pop().destroy()

    def clear(self) -> None:
        """Have no goal."""
        self._mission.clear()
        #: The word and the message with which the last goal was given up.
        self.failure: tuple[str, str] | None = None
        #: Why the robot must wait for its goal's frame, or "".
        self.hold = ""
        self._anchor: tuple[str, Target, Array] | None = (
            None  # A frame, the target in it, its pose.
        )

    def end(self, reason: str, message: str) -> None:
        """The goal is reached or out of reach. Only an action gives up; a topic's goal stays."""
        if reason == "arrived":
            self.finish(reason, message)
        elif self._action is not None:
            self._give_up(reason, message)

    def finish(self, reason: str, message: str) -> None:
        """End the current action, if there is one. The reason "arrived" is success."""
        goal, self._action = self._action, None
        if goal is None:
            return
        outcome = {"success": reason == "arrived", "reason": reason, "message": message}
        if isinstance(goal.request, FlyTo.Goal):
            self._fly_to.conclude(goal, FlyTo.Result(**outcome))
        else:
            passed = self._mission.passed + (reason == "arrived") if self._node.configured else 0
            self._fly_through.conclude(goal, FlyThrough.Result(passed=passed, **outcome))

    def refresh(self, body: Body | None) -> None:
        """Heed a cancellation, and follow the goal's frame unless the robot carries it."""
        if self._action is not None and self._action.is_cancel_requested:
            self.finish("canceled", "the goal was canceled; the robot stops")
            self.clear()
        if self._anchor is None or body is None:
            return
        frame, target, placed = self._anchor
        try:
            link = self._frames.link(frame)
            self.hold = self._frames.staleness(link)
            drift = Drift.between(placed, link.pose, body.pose[:3, 3])
            if self.hold or drift.turned or drift.slipped():
                if self._frames.rides_on(frame, body.frame):
                    self._anchor, self.hold = None, ""
                else:
                    self._mission.move(target.transformed(link.pose))
                    self._anchor = (frame, target, link.pose)
        except ParameterError as error:
            self.hold = f"lost the goal: {error}"

    def give_feedback(self, header: Header, body: Body) -> None:
        """Tell the action's client, if there is one, how it goes."""
        if self._action is None:
            return
        news = {
            "position": PointStamped(header=header, point=xyz(Point, body.pose[:3, 3])),
            "distance": self._mission.distance(body.state[:2]),
            "speed": math.hypot(*body.state[2:]),
            "state": self._node.health.state,
        }
        if isinstance(self._action.request, FlyTo.Goal):
            self._action.publish_feedback(FlyTo.Feedback(**news))
        else:
            self._action.publish_feedback(FlyThrough.Feedback(passed=self._mission.passed, **news))

    def _hear(self, topic: str, message: PoseStamped | Path) -> None:
        self.finish("preempted", f"a goal on {topic} replaced this one")
        self._take(message)

    def _begin(self, goal: ServerGoalHandle) -> None:
        self.finish("preempted", "a newer goal replaced this one")
        self._action = goal
        goal.execute()
        if not self._node.active:
            self.finish("inactive", "the planner is not active; activate it first")
        elif isinstance(goal.request, FlyTo.Goal):
            self._take(goal.request.pose)
        elif goal.request.path.poses:
            self.clear()  # Each call flies its whole list, even the same one again.
            self._take(goal.request.path)
        else:
            self.clear()
            self._give_up("goal_refused", "refused the goal: its path has no poses; give one")

    def _take(self, message: PoseStamped | Path) -> None:
        poses = message.poses if isinstance(message, Path) else [message]
        if not poses:
            self.clear()
            return
        try:
            header, target = self._read(message.header, poses)
            pose = self._frames.to_planning(header)
            self._mission.start(target.transformed(pose))
        except ParameterError as error:
            self._give_up("goal_refused", f"refused the goal: {error}")
            return
        self.failure, self.hold = None, ""
        self._anchor = (header.frame_id, target, pose) if self._frames.is_foreign(header) else None

    def _read(self, whole: Header, poses: list[PoseStamped]) -> tuple[Header, Target]:
        """The target in the poses' frame, or in the planning frame if they have several."""
        if len(poses) > MAX_POSES:
            raise ParameterError(f"{len(poses)} poses are over the limit of {MAX_POSES}; thin them")
        headers = [pose.header if pose.header.frame_id else whole for pose in poses]
        places = (pose.pose.position for pose in poses)
        points, turn = np.array([(p.x, p.y, p.z) for p in places]), poses[-1].pose.orientation
        facing = None
        parts = (turn.x, turn.y, turn.z, turn.w)
        if all(map(math.isfinite, parts)) and max(map(abs, parts)) > 1e-6:
            facing = matrix(Point(), turn)[:3, 0]
        elif any(parts) and self._node.settings.turning.enabled:
            raise ParameterError("its orientation is not finite; send zeros for any heading")
        frames = {header.frame_id: header for header in headers}
        if len(frames) == 1:
            return headers[-1], Target(points, facing)
        links = {name: self._frames.to_planning(header) for name, header in frames.items()}
        each = [
            Target(point[None], facing).transformed(links[header.frame_id])
            for point, header in zip(points, headers, strict=True)
        ]
        return Header(), Target(np.vstack([one.points for one in each]), each[-1].facing)

    def _give_up(self, reason: str, message: str) -> None:
        self.finish(reason, message)
        self.clear()
        self.failure = (reason, message)
        self._node.health.report(reason, message, WARN)
