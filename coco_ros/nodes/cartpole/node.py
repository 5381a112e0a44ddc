"""The `cartpole_controller` node: joint states in, one controller step, a force out."""

from builtin_interfaces.msg import Time
from pydantic import Field, field_validator, model_validator
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from coco_ros.nodes.cartpole.messages import JointReader, Joints, scene_markers, trajectory
from coco_ros.nodes.common.base import run
from coco_ros.nodes.common.control import ControlNode, ControlSettings
from coco_ros.nodes.common.health import ERROR, OK, WARN
from coco_ros.runtime.recorder import load_recording
from coco_ros.systems.cartpole.controller import MAX_DELAY, CartpoleController, Command
from coco_ros.systems.cartpole.physics import Array
from coco_ros.systems.cartpole.scales import scales_of

_RECOVERING = ("recovering", "", OK)
_REPORTS = {
    "lqr": ("balancing", "", OK),
    "fallback": ("fallback", "no plan was found in time; the force is saturated LQR's", WARN),
    "fallen": ("fallen", "the pole is below level; stand it up, or check pole_offset", ERROR),
}


class CartpoleSettings(ControlSettings):
    model: str = Field("cartpole", min_length=1, description="A shipped model's name, or a file")
    cart_joint: str = Field("cart_joint", min_length=1, description="The cart's prismatic joint")
    pole_joint: str = Field("pole_joint", min_length=1, description="The pole's revolute joint")
    cart_sign: float = Field(1.0, description="1, or -1 to reverse the cart's position and force")
    pole_sign: float = Field(
        1.0, description="1 if a positive angle tips the pole towards negative positions, else -1"
    )
    cart_offset: float = Field(0.0, description="The joint's reading midway between the walls (m)")
    pole_offset: float = Field(0.0, description="The joint's reading when upright (rad)")
    deadline: float = Field(0.005, gt=0, le=1, description="Seconds allowed for one solve")
    delay: float = Field(
        0.0, ge=0, le=MAX_DELAY, description="Seconds from a state's stamp until its command acts"
    )
    estimate_push: bool = Field(True, description="Estimate a steady outside force, and cancel it")
    record_misses: str = Field("", description="A JSON Lines file for cases that learning missed")

    @field_validator("cart_sign", "pole_sign")
    @classmethod
    def _is_a_sign(cls, value: float) -> float:
        if abs(value) != 1:
            raise ValueError("must be 1 or -1")
        return value

    @model_validator(mode="after")
    def _joints_differ(self) -> "CartpoleSettings":
        if self.cart_joint == self.pole_joint:
            raise ValueError("cart_joint and pole_joint must name different joints")
        return self


class CartpoleNode(ControlNode[CartpoleSettings]):
    """Answers each joint state with a force on the cart."""

    live = frozenset(
        {"cart_offset", "deadline", "delay", "estimate_push", "pole_offset", "state_timeout"}
    )

    def __init__(self) -> None:
        super().__init__("cartpole_controller", CartpoleSettings)

    def configure(self) -> None:
        self._unshown: tuple[Header, Array, Command] | None = None
        self._policy = load_recording(self.settings.model, self.settings.record_misses)
        self.retune()
        self._commands = self.create_publisher(Float64MultiArray, "commands", 10)
        self._trajectory = self.create_publisher(JointTrajectory, "trajectory", 10)
        self._markers = self.create_publisher(MarkerArray, "markers", 10)
        self.subscribe_state(JointState, "joint_states")

    def retune(self) -> None:
        settings = self.settings
        self._controller = CartpoleController(self._policy, settings.deadline, settings.delay)
        self._joints = Joints(
            names=(settings.cart_joint, settings.pole_joint),
            signs=(settings.cart_sign, settings.pole_sign),
            offsets=(settings.cart_offset, settings.pole_offset),
        )
        self._reader = JointReader(self._joints)

    def read(self, message: JointState) -> Array:
        state = self._reader.read(message, self.now())
        if self._reader.notice:
            self.health.fault("velocity", self._reader.notice, WARN, lasts=1.0)
        return state

    def reset(self) -> None:
        self._controller.reset()

    def step(self, state: Array, stamp: Time, now: float) -> None:
        # A force that nothing applies would seem to be resisted.
        obeyed = self._commands.get_subscription_count() > 0
        self._controller.estimates_push = self.settings.estimate_push and obeyed
        command = self._controller.step(state, now)
        self._commands.publish(Float64MultiArray(data=[self.settings.cart_sign * command.force]))
        header = Header(stamp=stamp, frame_id=self.settings.frame)
        if command.plan is not None and self._trajectory.get_subscription_count():
            step = scales_of(self._controller.plant).step
            plan = trajectory(header, self._joints, command.plan, self.settings.delay, step)
            self._trajectory.publish(plan)
        self._unshown = (header, state, command)
        self.health.set("push", self._controller.warning, WARN)
        self.health.report(*_REPORTS.get(command.source, _RECOVERING), command.result)

    def stop(self) -> None:
        self._commands.publish(Float64MultiArray(data=[0.0]))

    def tick(self) -> None:
        super().tick()
        if self._unshown is not None and self._markers.get_subscription_count():
            self._markers.publish(scene_markers(self._controller.plant, *self._unshown))
        self._unshown = None


def main() -> None:
    """Run the node."""
    run(CartpoleNode)
