"""What RViz needs to draw a simulated robot: `robot_description` and `tf`."""

from collections.abc import Sequence

from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
from rclpy.node import Node
from std_msgs.msg import Header, String

from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.sim.stage import Stage
from coco_ros.sim.urdf import links, urdf


class Appearance:
    """Publishes the URDF at once, and transforms where `tf2_msgs` is installed."""

    def __init__(self, node: Node, stage: Stage) -> None:
        self._robot = stage.robot
        node.create_publisher(String, "robot_description", LATCHED).publish(
            String(data=urdf(stage))
        )
        self._tf = None
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            return
        # Relative, unlike tf2's own broadcaster: each namespace has its own clock, so its own tree.
        self._tf = node.create_publisher(TFMessage, "tf", 100)

    def move(self, state: Sequence[float], header: Header) -> None:
        """Send every link's transform, with the root in the header's frame."""
        if self._tf is None or not self._tf.get_subscription_count():
            return
        transforms = [
            TransformStamped(
                header=Header(stamp=header.stamp, frame_id=link.parent),
                child_frame_id=link.name,
                transform=Transform(
                    translation=xyz(Vector3, link.position),
                    rotation=Quaternion(**dict(zip("xyzw", link.rotation, strict=True))),
                ),
            )
            for link in links(self._robot, state, header.frame_id.lstrip("/"))
        ]
        self._tf.publish(self._tf.msg_type(transforms=transforms))
