"""The topics of a simulated robot, which are the same whichever simulator moves it."""

import math
from typing import Any, Literal, TypeVar

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Vector3, WrenchStamped
from nav_msgs.msg import Odometry
from numpy.typing import NDArray
from pydantic import Field
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Header

from coco_ros.msg import ObstacleArray, TrackedObstacleArray
from coco_ros.nodes.common.base import CocoNode
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.common.parameters import NodeSettings
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.nodes.common.stamps import seconds
from coco_ros.nodes.simulation.appearance import Appearance
from coco_ros.nodes.simulation.scenery import is_tracked, obstacle_messages, tracked_message
from coco_ros.sim.outlines import Outline
from coco_ros.sim.plant import TICK, CartPole
from coco_ros.sim.stage import read_stage
from coco_ros.sim.urdf import FLYER_LINK
from coco_ros.systems.cartpole.scales import scales_of
from coco_ros.systems.freeflyer.scene import Scene

_PERIOD, _TRACKING_PERIOD = 0.01, 0.1
_LARGEST_FORCE = 1e6  # N; beyond it a physics engine gives up


class RobotSettings(NodeSettings):
    system: Literal["freeflyer", "cartpole"] = Field("freeflyer", description="The robot")
    model: str = Field("", description="The cart-pole's model, for its plant; empty if shipped")
    scene: str = Field("", description="A file of runs; empty for the demo's")
    run: int = Field(1, ge=1, description="Which of the file's runs")
    start: list[float] = Field([], description="Replaces the flyer's start (x, y), in metres")
    goal: list[float] = Field([], description="Replaces the flyer's goal (x, y), in metres")
    mass: float = Field(0.0, ge=0, description="The flyer's true mass (kg); 0 for the scene's")
    send_goal: bool = Field(True, description="Publish the scene's goal")


_SettingsT = TypeVar("_SettingsT", bound=RobotSettings)


class SimulatedRobot(CocoNode[_SettingsT]):
    """Keeps the last command in `force`, and publishes the scene and what `publish_state` gets."""

    status_topic = "~/status"

    def configure(self) -> None:
        chosen = self.settings.model_dump(
            include={"scene", "run", "start", "goal", "mass", "model"}
        )
        self.stage = read_stage(self.settings.system, **chosen)
        #: Holds until the next command, as an effort controller's does; None before the first.
        self.force: NDArray[np.float64] | None = None
        #: Seconds between two states, which is at most half of the controller's period.
        self.period = _PERIOD
        if isinstance(robot := self.stage.robot, CartPole):
            self.period = min(_PERIOD, max(round(scales_of(robot.plant).period / 2, 3), TICK))
        self._appearance = Appearance(self, self.stage)
        #: Seconds for which the scene's shapes have moved. They wait for the first command too.
        self.scene_time = 0.0
        self._has_moved = False
        self._listeners: dict[Any, int] = {}
        if self.stage.scene is None:
            self._state = self.create_publisher(JointState, "joint_states", 10)
            self.create_subscription(Float64MultiArray, "commands", self._on_commands, 1)
        else:
            self._state = self.create_publisher(Odometry, "odom", 10)
            self._obstacles = self.create_publisher(ObstacleArray, "obstacles", LATCHED)
            self._tracks = self.create_publisher(TrackedObstacleArray, "tracked_obstacles", LATCHED)
            shapes = filter(is_tracked, self.stage.scene.shapes)
            self._tracked, self._tracked_at = [(each, Outline(each)) for each in shapes], -math.inf
            self._goal = self.create_publisher(PoseStamped, "goal_pose", LATCHED)
            self.create_subscription(WrenchStamped, "cmd_wrench", self._on_wrench, 1)

    def on_command(self) -> None:
        """Called when `force` has been replaced."""

    def publish_state(self, state: NDArray[np.float64], stamp: Time) -> None:
        """Send odometry or joint states, and then the transforms."""
        header, values = Header(stamp=stamp, frame_id=self.settings.frame), state.tolist()
        if self.stage.scene is None:
            joints = {"name": self.stage.robot.joints, "position": values[:2]}
            self._state.publish(JointState(header=header, velocity=values[2:], **joints))
        else:
            self._publish_flyer(self.stage.scene, values, header)
        self._appearance.move(values, header)

    def _publish_flyer(self, scene: Scene, values: list[float], header: Header) -> None:
        """The odometry, after the scene for whoever has just subscribed."""
        if self._has_new_listener(self._obstacles):
            self._obstacles.publish(
                ObstacleArray(header=header, obstacles=obstacle_messages(scene))
            )
        if (
            self._tracked
            and abs(seconds(header.stamp) - self._tracked_at) > 0.95 * _TRACKING_PERIOD
        ):
            self._tracked_at = seconds(header.stamp)
            obstacles = [tracked_message(*each, self.scene_time) for each in self._tracked]
            self._tracks.publish(TrackedObstacleArray(header=header, obstacles=obstacles))
        # A goal sent again in flight would replace one that the user has given since.
        if self.settings.send_goal and not self._has_moved and self._has_new_listener(self._goal):
            self._goal.publish(PoseStamped(header=header, pose=_pose(*scene.goal)))
        self._has_moved |= bool(np.abs(scene.start - values[:2]).max() > 0.1)
        # The flyer never turns, so its body frame's axes are the world's.
        odometry = Odometry(header=header, child_frame_id=FLYER_LINK)
        odometry.pose.pose = _pose(*values[:2])
        odometry.twist.twist.linear = Vector3(x=values[2], y=values[3])
        self._state.publish(odometry)

    def _has_new_listener(self, publisher: Any) -> bool:
        """True the first time too. Latching alone would miss subscribers that do not ask for it."""
        before = self._listeners.get(publisher, -1)
        self._listeners[publisher] = publisher.get_subscription_count()
        return bool(self._listeners[publisher] > before)

    def _on_wrench(self, message: WrenchStamped) -> None:
        self._take([message.wrench.force.x, message.wrench.force.y], 2)

    def _on_commands(self, message: Float64MultiArray) -> None:
        self._take(list(message.data), 1)

    def _take(self, force: list[float], size: int) -> None:
        if len(force) == size and all(abs(value) <= _LARGEST_FORCE for value in force):
            self.force = np.array(force)
            self.on_command()
        else:
            complaint = f"ignored the command {force[:4]}; send {size} finite force(s) in newtons"
            self.health.fault("command", complaint, lasts=2.0)


def _pose(x: float, y: float) -> Pose:
    return Pose(position=xyz(Point, (x, y)))
