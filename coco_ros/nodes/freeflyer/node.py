"""The `freeflyer_planner` node: messages in, one controller step, messages out."""

import time
from functools import partial

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PointStamped, PoseStamped, Vector3, Wrench, WrenchStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rclpy.qos import DurabilityPolicy
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from coco_ros.action import FlyTo
from coco_ros.msg import ObstacleArray
from coco_ros.nodes.common.base import run
from coco_ros.nodes.common.control import ControlNode
from coco_ros.nodes.common.frames import Array, Frames, vector
from coco_ros.nodes.common.health import ERROR, OK, WARN
from coco_ros.nodes.common.inputs import Input
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.freeflyer import messages
from coco_ros.nodes.freeflyer.fly_to import FlyToServer
from coco_ros.nodes.freeflyer.messages import Body
from coco_ros.nodes.freeflyer.settings import FreeflyerSettings
from coco_ros.nodes.freeflyer.shapes import NO_BOXES, cover_map, cover_obstacles, unpack_obstacles
from coco_ros.nodes.freeflyer.surroundings import Surroundings
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.recorder import load_recording
from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.obstacles import as_coordinates

_LEVELS = {
    **dict.fromkeys(Phase, WARN),
    **dict.fromkeys([Phase.NO_GOAL, Phase.ROUTING, Phase.FLYING, Phase.ARRIVED], OK),
    **dict.fromkeys([Phase.HELD, Phase.BAD_STATE], ERROR),
}
_OUTLINE_PERIOD = 1.0  # Seconds.
_FIXED = {"frame", "model", "occupied_threshold", "record_misses", "unknown_is_free"}


class FreeflyerPlanner(ControlNode[FreeflyerSettings]):
    """Flies to the newest goal, from either `goal_pose` or `fly_to`."""

    live = frozenset(FreeflyerSettings.model_fields) - _FIXED

    def __init__(self) -> None:
        super().__init__("freeflyer_planner", FreeflyerSettings)
        self._inputs: list[Input] = []
        self._action = FlyToServer(self, self._take_action_goal)

    def configure(self) -> None:
        self._goal: Array | None = None
        self._failure: tuple[str, str] | None = None  # Why the last goal was given up.
        self._boxes, self._hold = NO_BOXES, ""
        self._body: Body | None = None
        self._unshown: tuple[Header, Body, Command] | None = None
        self._outlined = 0.0
        self._policy = load_recording(self.settings.model, self.settings.record_misses)
        self.retune()
        self._frames = Frames(self, self.settings.frame)
        self._surroundings = Surroundings(self._frames)
        self._writer = messages.TrajectoryWriter()
        self._wrench = self.create_publisher(WrenchStamped, "cmd_wrench", 10)
        self._trajectory = self.create_publisher(MultiDOFJointTrajectory, "trajectory", 10)
        self._path = self.create_publisher(Path, "path", 1)
        self._markers = self.create_publisher(MarkerArray, "markers", 10)
        latched = DurabilityPolicy.TRANSIENT_LOCAL
        self._inputs = [
            Input(self, OccupancyGrid, "map", self._take_map, durability=latched),
            Input(self, ObstacleArray, "obstacles", self._take_obstacles, raw=True),
            # Markers are changes rather than the whole set, so none may be skipped.
            Input(self, MarkerArray, "obstacle_markers", self._take_markers, depth=2000),
            Input(self, PoseStamped, "goal_pose", self._take_topic_goal),
        ]
        self.subscribe_state(Odometry, "odom")

    def cleanup(self) -> None:
        while self._inputs:
            self._inputs.pop().destroy()

    def retune(self) -> None:
        settings = self.settings
        controller = Controller(
            settings.robot,
            self._policy,
            replan_period=settings.replan_period,
            deadline=settings.deadline,
            goal_tolerance=settings.goal_tolerance,
            rest_speed=settings.rest_speed,
        )
        controller.set_workspace(settings.workspace or None)
        controller.set_obstacles(self._boxes)
        controller.set_goal(self._goal)
        controller.hold(self._hold or None)
        self._controller = controller

    def read(self, message: Odometry) -> Body:
        return messages.read_odometry(message, self._frames)

    def reset(self) -> None:
        self._controller.reset()

    def on_time_jump(self) -> None:
        self._frames.forget()

    def step(self, state: Body, stamp: Time, now: float) -> None:
        self._body = state
        self._update_obstacles()
        command = self._controller.step(state.state, now)
        header = Header(stamp=stamp, frame_id=self.settings.frame)
        self._push(command.force, stamp)
        if command.plan is not None:
            self._trajectory.publish(self._writer.write(header, command.plan, state))
        self._unshown = (header, state, command)

        phase = command.phase
        if phase is Phase.ARRIVED:
            self._action.finish(phase.value, command.reason)
        elif phase.goal_refused and self._action.goal is not None:
            self._give_up(phase.value, command.reason)
        if phase is Phase.NO_GOAL and self._failure is not None:
            self.health.report(*self._failure, WARN, command.result)
        else:
            self.health.report(phase.value, command.reason, _LEVELS[phase], command.result)

    def stop(self) -> None:
        self._push(np.zeros(2), self.get_clock().now().to_msg())
        self._unshown = None
        if not self.active:
            self._action.finish("inactive", "the planner was stopped")
            self._set_goal(None)

    def tick(self) -> None:
        super().tick()
        for each in self._inputs:
            each.match_publishers()
        self._surroundings.refresh(self.now())
        self._update_obstacles()
        if self._action.goal is not None and self._action.goal.is_cancel_requested:
            self._action.finish("canceled", "the goal was canceled; the robot stops")
            self._set_goal(None)
        if self._unshown is not None:
            self._show(*self._unshown)
            self._unshown = None

    def _push(self, force: Array, stamp: Time) -> None:
        frame = self.settings.frame
        if self.settings.wrench_frame == "body" and self._body is not None:
            force, frame = force @ self._body.pose[:2, :3], self._body.frame
        wrench = Wrench(force=xyz(Vector3, force))
        self._wrench.publish(
            WrenchStamped(header=Header(stamp=stamp, frame_id=frame), wrench=wrench)
        )

    def _show(self, header: Header, body: Body, command: Command) -> None:
        """What only people need, which stays out of the control step."""
        if self._action.goal is not None and self._goal is not None:
            feedback = FlyTo.Feedback(
                position=PointStamped(header=header, point=xyz(Point, body.pose[:3, 3])),
                distance=float(np.linalg.norm(self._goal - body.state[:2])),
                speed=float(np.linalg.norm(body.state[2:])),
                state=self.health.state,
            )
            self._action.goal.publish_feedback(feedback)
        if self._path.get_subscription_count():
            self._path.publish(messages.path(header, command.plan, body))
        if self._markers.get_subscription_count():
            radius, route = self.settings.radius, self._controller.route
            shown = messages.flight_markers(header, body, radius, self._goal, route)
            if time.monotonic() > self._outlined + _OUTLINE_PERIOD:
                self._outlined = time.monotonic()
                shown.append(messages.outlines(header, body, self._boxes, self.settings.workspace))
            self._markers.publish(MarkerArray(markers=shown))

    def _take_obstacles(self, data: bytes) -> None:
        header, rows = unpack_obstacles(data)
        self._surroundings.replace("obstacles", header, partial(cover_obstacles, rows))

    def _take_markers(self, message: MarkerArray) -> None:
        self._surroundings.apply_markers(message, self.now())

    def _take_map(self, message: OccupancyGrid) -> None:
        rule = (self.settings.occupied_threshold, self.settings.unknown_is_free)
        self._surroundings.replace("map", message.header, partial(cover_map, message, *rule))

    def _update_obstacles(self) -> None:
        if not self._surroundings.changed:
            return
        try:
            self._boxes, self._hold = self._surroundings.collect()
        except ParameterError as error:
            self._hold = f"refused {error}"
        self._controller.set_obstacles(self._boxes)
        self._controller.hold(self._hold or None)
        if self._hold:
            self.health.fault("obstacles", self._hold)
        else:
            self.health.clear("obstacles")

    def _take_topic_goal(self, goal: PoseStamped) -> None:
        self._action.finish("preempted", "a goal on goal_pose replaced this one")
        self._take_goal(goal)

    def _take_action_goal(self, goal: PoseStamped) -> None:
        if self.active:
            self._take_goal(goal)
        else:
            self._action.finish("inactive", "the planner is not active; activate it first")

    def _take_goal(self, goal: PoseStamped) -> None:
        try:
            position = as_coordinates(vector(goal.pose.position), "its position", 3)
            self._set_goal(self._frames.to_planning(goal.header)[:2] @ [*position, 1])
        except ParameterError as error:
            self._give_up("goal_refused", f"refused the goal: {error}")

    def _give_up(self, reason: str, message: str) -> None:
        self._action.finish(reason, message)
        self._set_goal(None)
        self._failure = (reason, message)
        self.health.report(reason, message, WARN)

    def _set_goal(self, goal: Array | None) -> None:
        self._controller.set_goal(goal)
        self._goal, self._failure = goal, None


def main() -> None:
    """Run the node."""
    run(FreeflyerPlanner)
