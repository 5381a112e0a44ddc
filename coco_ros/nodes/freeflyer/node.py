"""The `freeflyer_planner` node: messages in, one controller step, messages out."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from coco_ros.nodes.common.base import run
from coco_ros.nodes.common.control import ControlNode
from coco_ros.nodes.common.frames import Array, Frames
from coco_ros.nodes.common.health import ERROR, OK, WARN
from coco_ros.nodes.freeflyer import messages
from coco_ros.nodes.freeflyer.display import Display
from coco_ros.nodes.freeflyer.goals import Goals
from coco_ros.nodes.freeflyer.motion import Body, Motion, Reading, read_odometry
from coco_ros.nodes.freeflyer.perception import Perception
from coco_ros.nodes.freeflyer.settings import FreeflyerSettings
from coco_ros.nodes.freeflyer.unpacking import BareOdometry, unpack_odometry
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.recorder import load_recording
from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.sensing.tracks import Shadows
from coco_ros.systems.freeflyer.sensing.twist import TwistCheck
from coco_ros.systems.freeflyer.tasks.heading import Heading
from coco_ros.systems.freeflyer.tasks.mission import Mission

_LEVELS = {
    **dict.fromkeys(Phase, WARN),
    **dict.fromkeys([Phase.NO_GOAL, Phase.ROUTING, Phase.FLYING, Phase.ARRIVED], OK),
    **dict.fromkeys([Phase.HELD, Phase.BAD_STATE], ERROR),
}
_FIXED = {"frame", "model", "occupied_threshold", "record_misses", "unknown_is_free"}
_COAST_PERIOD = 0.02  # Seconds between open-loop commands.
_GIL_TURN = 0.0005  # Seconds for which a worker may keep a state waiting.


class FreeflyerPlanner(ControlNode[FreeflyerSettings]):
    """Flies to the newest goal, clear of all that its inputs say is there."""

    live = frozenset(FreeflyerSettings.model_fields) - _FIXED

    def __init__(self) -> None:
        super().__init__("freeflyer_planner", FreeflyerSettings)
        self._goals = Goals(self)
        self._to_close = ExitStack()

    def configure(self) -> None:
        settings = self.settings
        self._obstacles, self._coasting = Shadows(), False
        self._overflows: dict[str, str] = {}
        self._unshown: tuple[Header, Body, Command] | None = None
        self._policy = load_recording(settings.model, settings.record_misses)
        self._tuned, self._controller = settings, self._new_controller()
        self._mission, self._heading = Mission(self._controller), Heading(settings.turning)
        self._frames, self._motion = Frames(self, settings.frame), Motion(settings.twist_frame)
        self._writer, self._wrenches = messages.TrajectoryWriter(), messages.WrenchWriter()
        self._display = Display(self)
        self._wrench = self.create_publisher(WrenchStamped, "cmd_wrench", 10)
        self._trajectory = self.create_publisher(MultiDOFJointTrajectory, "trajectory", 10)
        self._perception = Perception(self, self._frames, self._motion, self._refresh)
        self._to_close.callback(self._perception.close)
        self._goals.open(self._mission, self._frames)
        self._to_close.callback(self._goals.close)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._coast_timer = self.create_timer(_COAST_PERIOD, self._coast, clock=steady)
        self.subscribe_state(Odometry, "odom", unpack_odometry)
        self.retune()

    def cleanup(self) -> None:
        self._to_close.close()

    def retune(self) -> None:
        settings, before = self.settings, self._tuned
        # A new controller knows neither the plan nor the push, so most changes keep the old one.
        if settings.control != before.control:
            self._controller = self._new_controller()
            self._mission.hand_over(self._controller)
        self._controller.set_workspace(settings.workspace or None)
        if settings.twist_frame != before.twist_frame:
            self._motion.twist = TwistCheck(settings.twist_frame)
        self._heading.turning, self._frames.timeout = settings.turning, settings.transform_timeout
        for sensor in self._perception.sensors:
            sensor.limits, sensor.timeout = settings.sensing, settings.sensor_timeout
        if settings.on_state_loss == "stop":
            self._coast_timer.reset()
        else:
            self._coast_timer.cancel()
        self._tuned = settings

    def read(self, message: BareOdometry) -> Reading:
        return read_odometry(message, self._frames)

    def reset(self) -> None:
        self._controller.reset()
        for sensor in self._perception.sensors:
            sensor.restart()

    def on_time_jump(self) -> None:
        self._frames.forget()

    def step(self, state: Reading, stamp: Time, now: float) -> None:
        settings, source = self.settings, self._motion.twist.source
        body = self._motion.advance(state, now, self.now())
        if self._motion.twist.source != source:
            self._controller.reset()  # Its plan and its push came from a false velocity.
        self._frames.now, self._coasting = now, False
        self._heading.observe(now, body.yaw, body.yaw_rate)
        fault = self._update_controller()
        command = self._controller.step(body.state, now)
        self._push(command.force, self._heading.torque(self._mission.heading), stamp)
        # A force that nothing applies would seem to be resisted.
        obeyed = self._wrench.get_subscription_count() > 0
        self._controller.estimates_push = settings.estimate_push and obeyed
        header = Header(stamp=stamp, frame_id=settings.frame)
        if command.plan is not None:
            self._trajectory.publish(self._writer.write(header, command.plan, body))
        self._unshown = (header, body, command)
        self._report(command, now, fault)
        self._refresh(new_state=True)

    def stop(self) -> None:
        self._push(np.zeros(2), 0.0, self.get_clock().now().to_msg())
        self._unshown = None
        if not self.active:
            self._motion.body = None
            self._goals.finish("inactive", "the planner was stopped")
            self._goals.clear()

    def on_silence(self) -> None:
        if self.settings.on_state_loss == "stop":
            self._coasting = True
        else:
            self.stop()

    def tick(self) -> None:
        super().tick()
        for each in (*self._perception.inputs, *self._goals.inputs):
            each.match_publishers()
        self._perception.check_topics()
        self._refresh()
        if self._unshown is not None:
            (header, body, command), self._unshown = self._unshown, None
            self._goals.give_feedback(header, body)
            self._display.show_plan(header, body, command.plan)
            route = self._controller.route
            self._display.show_scene(header, body, self._mission.goal, route, self._obstacles)

    def _new_controller(self) -> Controller:
        controller = Controller(model=self._policy, **self.settings.control)
        controller.set_obstacles(self._obstacles.boxes)
        controller.set_shapes(self._obstacles.shapes)
        return controller

    def _refresh(self, new_state: bool = False) -> None:
        if self.configured:
            self._perception.refresh(new_state)
            self._goals.refresh(self._motion.body)
            self._update_controller()

    def _update_controller(self) -> str:
        """Give it the obstacles, and any reason to stop. Returns the reason if that is a fault."""
        perception, body = self._perception, self._motion.body
        boxes, shapes = perception.changes()
        if boxes is not None and self._offer(self._controller.set_obstacles, boxes):
            self._obstacles = self._obstacles._replace(boxes=boxes)
        if shapes is not None and self._offer(self._controller.set_shapes, shapes):
            self._obstacles = self._obstacles._replace(shapes=tuple(shapes))
        # The last transform and the odometry are still good enough to stop by.
        stale = self._frames.staleness(body.link) if body is not None else ""
        fault = (
            stale or next(iter(self._overflows.values()), "") or perception.hold or self._goals.hold
        )
        self._controller.hold(fault or perception.reading or None)
        self.health.set("hold", fault, ERROR)
        return fault

    def _offer(self, setter: Callable[[Any], None], obstacles: Any) -> bool:
        """Too many are refused until the next offer."""
        self._overflows.pop(setter.__name__, None)
        try:
            setter(obstacles)
        except ParameterError as error:
            self._overflows[setter.__name__] = f"refused {error}"
        return setter.__name__ not in self._overflows

    def _coast(self) -> None:
        body, clock = self._motion.body, self.now()
        if (
            not self.active
            or body is None
            or not (self._coasting or self._motion.is_overdue(clock))
        ):
            return
        self._coasting, time = True, self._motion.time_now(clock)
        force, torque = self._controller.coast(time), self._heading.coast(time)
        stamp = self.get_clock().now().to_msg()
        self._push(np.zeros(2) if force is None else force, torque or 0.0, stamp)

    def _push(self, force: Array, torque: float, stamp: Time) -> None:
        body, frame, pose = self._motion.body, self.settings.frame, None
        if self.settings.wrench_frame == "body" and body is not None:
            frame, pose = body.frame, body.turned_to(self._heading.yaw)
        self._wrench.publish(self._wrenches.write(stamp, frame, force, torque, pose))
        self._motion.acceleration = complex(*force) / self.settings.mass

    def _report(self, command: Command, now: float, fault: str) -> None:
        health, settings = self.health, self.settings
        health.set("twist", self._motion.twist.warning, WARN)
        health.set("controller", self._controller.warning, WARN)
        health.set("heading", settings.turning.warning, WARN)
        on_heading = self._heading.has_reached(self._mission.heading)
        state, reason, final = self._mission.judge(command, now, on_heading, settings.patience)
        if final:
            self._goals.end(state, reason)
        if command.phase is Phase.HELD and not fault:
            health.report(Phase.ROUTING.value, reason, OK, command.result)
        elif command.phase is Phase.NO_GOAL and self._goals.failure is not None:
            health.report(*self._goals.failure, WARN, command.result)
        else:
            health.report(state, reason, _LEVELS[command.phase], command.result)


def main() -> None:
    """Run the node."""
    sys.setswitchinterval(_GIL_TURN)
    run(FreeflyerPlanner)
