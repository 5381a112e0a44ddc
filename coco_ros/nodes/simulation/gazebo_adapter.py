"""The `gazebo_adapter` node: makes modern Gazebo's bridged topics look like `simulator`'s."""

import time

import numpy as np
from geometry_msgs.msg import Twist, Vector3
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from coco_ros.nodes.common.base import run
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.common.qos import NEWEST
from coco_ros.nodes.common.stamps import seconds
from coco_ros.nodes.simulation.simulated_robot import RobotSettings, SimulatedRobot
from coco_ros.sim.gazebo.lead_in import LeadIn
from coco_ros.sim.gazebo.modern import JOINT_STATES_TOPIC, force_topic, velocity_topic
from coco_ros.sim.gazebo.world import origin_of
from coco_ros.sim.plant import CartPole

_SILENCE = 5.0  # s


class GazeboAdapter(SimulatedRobot[RobotSettings]):
    """Gazebo holds the last force for ever, so zero goes out on the way down."""

    def __init__(self) -> None:
        super().__init__("gazebo_adapter", RobotSettings)

    def configure(self) -> None:
        super().configure()
        stage = self.stage
        self._origin = origin_of(stage.scene)
        self._lead_in = None
        if isinstance(stage.robot, CartPole):
            self._lead_in = LeadIn(stage.start, stage.robot.plant)
        self._published = -np.inf
        self._began: float | None = None  # When the scene's time would have been 0.
        self._heard = time.monotonic()
        self._forces = [
            self.create_publisher(Float64, force_topic(joint), 1) for joint in stage.robot.joints
        ]
        self._velocities = [
            self.create_publisher(Twist, velocity_topic(index), 1)
            for index in range(len(stage.movers))
        ]
        self.create_subscription(JointState, JOINT_STATES_TOPIC, self._on_joints, NEWEST)

    def stop(self) -> None:
        self.force = None
        self._send(np.zeros(2))
        self._began = None
        for publisher in self._velocities:
            publisher.publish(Twist())

    def tick(self) -> None:
        if self.active and time.monotonic() - self._heard > _SILENCE:
            self.health.fault(
                "gazebo",
                f"no state of {' and '.join(self.stage.robot.joints)} on {JOINT_STATES_TOPIC}; "
                "unpause Gazebo, and run ros_gz_bridge in this node's namespace",
            )

    def on_command(self) -> None:
        if self.active and self._lead_in is None and self.force is not None:
            self._send(self.force)

    def _on_joints(self, message: JointState) -> None:
        try:
            order = [message.name.index(joint) for joint in self.stage.robot.joints]
            state = np.array([message.position, message.velocity])[:, order].ravel() + self._origin
        except (ValueError, IndexError):
            return
        if not self.active or not np.isfinite(state).all():
            return
        self._heard = time.monotonic()
        self.health.clear("gazebo")
        now = seconds(message.header.stamp)
        if self._lead_in is not None:
            forces = self._lead_in.forces(state, now, release=self.force is not None)
            if forces is None:
                self._lead_in = None
                self.on_command()
            else:
                self._send(forces)
        # Gazebo may report every millisecond.
        if abs(now - self._published) >= 0.95 * self.period:
            self._published = now
            if self.force is not None:
                self._move_shapes(now)
            self.publish_state(state, message.header.stamp)

    def _move_shapes(self, now: float) -> None:
        self._began = now - self.scene_time if self._began is None else self._began
        self.scene_time = now - self._began
        for publisher, mover in zip(self._velocities, self.stage.movers, strict=True):
            velocity = mover.velocity_at(self.scene_time, self.period)
            publisher.publish(Twist(linear=xyz(Vector3, velocity)))

    def _send(self, forces: np.ndarray) -> None:
        """A joint that `forces` leaves out gets zero."""
        for publisher, force in zip(self._forces, [*forces, 0.0], strict=False):
            publisher.publish(Float64(data=float(force)))


def main() -> None:
    run(GazeboAdapter)
