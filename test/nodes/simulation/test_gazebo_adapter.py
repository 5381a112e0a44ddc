"""The adapter over DDS. MuJoCo stands in for modern Gazebo, on the topics of the bridge's file."""

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Twist, Vector3, Wrench, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, Header

from coco_ros.sim.gazebo.modern import prepare, velocity_topic
from coco_ros.sim.mujoco_plant import MujocoPlant
from coco_ros.sim.stage import read_stage


class Bridged:
    """Starts at Gazebo's origin and holds each joint's last force, as the stock plugins do."""

    def __init__(self, ros, system, folder, scene=""):
        self.ros, self.stage = ros, read_stage(system, scene)
        self.adapter = ros.start(
            "gazebo_adapter", system=system, **{"scene": scene} if scene else {}
        )
        self.plant = MujocoPlant(self.stage.robot)
        bridges = yaml.safe_load(prepare(self.stage, folder).bridge_config.read_text())
        topics = {bridge["gz_topic_name"]: bridge["ros_topic_name"] for bridge in bridges}
        self.states = ros.publisher(JointState, topics[f"/model/{system}/joint_state"])
        inputs = [topics[f"/model/{system}/joint/{j}/cmd_force"] for j in self.stage.robot.joints]
        self.heard = [ros.listen(Float64, topic) for topic in inputs]
        ros.wait(lambda: "active" in self.adapter.output)
        ros.wait(lambda: all(map(ros.node.count_publishers, inputs)))

    @property
    def forces(self):
        return [messages[-1].data if messages else 0.0 for messages in self.heard]

    def step(self):
        self.plant.advance(self.forces, 0.01)
        self.report()

    def report(self):
        header = Header(stamp=Time(seconds=self.plant.time).to_msg())
        positions, velocities = self.plant.state.reshape(2, 2)[:, ::-1].tolist()
        # Gazebo lists joints in an order of its own.
        names = self.stage.robot.joints[::-1]
        message = JointState(header=header, name=names, position=positions, velocity=velocities)
        self.states.publish(message)


def test_the_flyers_wrench_becomes_joint_forces_and_its_joints_odometry(ros, tmp_path):
    gazebo, odometry = Bridged(ros, "freeflyer", tmp_path), ros.listen(Odometry, "odom")
    wrench = WrenchStamped(wrench=Wrench(force=Vector3(x=2.0, y=-1.0)))
    commands = ros.publisher(WrenchStamped, "cmd_wrench")
    repeat = ros.node.create_timer(0.1, lambda: commands.publish(wrench))
    ros.wait(lambda: gazebo.forces == [2, -1])
    repeat.cancel()
    gazebo.states.publish(JointState(name=["x_joint", "y_joint"], position=[0.0, 0.0]))
    ros.node.create_timer(0.01, gazebo.step)
    ros.wait(lambda: len(odometry) > 30)

    last = odometry[-1]
    elapsed = last.header.stamp.sec + last.header.stamp.nanosec / 1e9
    velocity = np.array([2, -1]) / 16.72 * elapsed
    position = gazebo.stage.scene.start + velocity * elapsed / 2
    assert (last.pose.pose.position.x, last.pose.pose.position.y) == pytest.approx(position)
    assert (last.twist.twist.linear.x, last.twist.twist.linear.y) == pytest.approx(velocity)
    assert gazebo.adapter.stop() == 0
    ros.wait(lambda: gazebo.forces == [0, 0], "zero force")


def test_the_cart_pole_is_led_to_its_start_and_then_left_to_the_controller(ros, tmp_path):
    gazebo, joints = Bridged(ros, "cartpole", tmp_path), ros.listen(JointState, "joint_states")
    ros.publisher(Float64MultiArray, "commands").publish(Float64MultiArray(data=[1.25]))
    ros.node.create_timer(0.05, gazebo.report)  # States are best-effort, so one may be lost.
    while (held := gazebo.forces) != [1.25, 0]:
        gazebo.step()
        # A repeated state is answered with the same forces, so only new ones answer this step.
        ros.wait(lambda held=held: np.not_equal(gazebo.forces, held).all())
        assert gazebo.plant.time < 10
    assert gazebo.plant.state == pytest.approx(gazebo.stage.start, abs=0.01)
    assert joints[-1].name == ["cart_joint", "pole_joint"]


def test_moving_shapes_get_their_velocities_from_the_first_command_on(ros, tmp_path):
    gazebo = Bridged(ros, "freeflyer", tmp_path, "traffic")
    velocities, odometry = ros.listen(Twist, velocity_topic(5)), ros.listen(Odometry, "odom")
    ros.node.create_timer(0.01, gazebo.step)
    ros.wait(lambda: len(odometry) > 20)
    assert not velocities
    commands = ros.publisher(WrenchStamped, "cmd_wrench")
    ros.node.create_timer(0.1, lambda: commands.publish(WrenchStamped()))
    assert ros.wait(lambda: velocities)[0].linear.y == pytest.approx(-1.5 / 8)
