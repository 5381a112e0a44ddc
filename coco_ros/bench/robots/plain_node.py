"""The least that an `rclpy` node can do to answer a joint state with a command."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coco_ros.nodes.common.qos import NEWEST


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("plain", namespace="plain")
    commands = node.create_publisher(Float64MultiArray, "commands", 10)

    def answer(message: JointState) -> None:
        commands.publish(Float64MultiArray(data=[message.position[0]]))

    node.create_subscription(JointState, "joint_states", answer, NEWEST)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
