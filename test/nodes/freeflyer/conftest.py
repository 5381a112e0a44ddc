"""The real freeflyer_planner in its own process, and a robot that flies in lockstep with it."""

import math
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Vector3, WrenchStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from coco_ros.msg import Obstacle, ObstacleArray, PlanStatus
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.freeflyer.settings import FreeflyerSettings

# A loaded machine must not trip the time-out or the deadline, except where a test asks for it.
PATIENT = {"use_sim_time": True, "state_timeout": 60.0, "deadline": 0.5}
STEP = 0.05
MASS = 16.72


class Flyer:
    """A point mass. It sends its state best-effort, and moves when the answer has come."""

    def __init__(self, ros, process):
        self.ros, self.process = ros, process
        self.wrenches = ros.listen(WrenchStamped, "cmd_wrench")
        self.trajectories = ros.listen(MultiDOFJointTrajectory, "trajectory")
        self.statuses = ros.listen(PlanStatus, "status")
        self.diagnostics = ros.listen(DiagnosticArray, "/diagnostics")
        self.clock = ros.node.create_publisher(Clock, "/clock", 1)
        self.odom = ros.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self.publishers, self.clients = {}, {}
        self.time = 100.0
        self.place(0, 0)

    def place(self, x, y, vx=0, vy=0, yaw=0):
        self.state, self.yaw, self.track = np.array([x, y, vx, vy], float), yaw, []
        self.push = np.zeros(2)
        #: Each of these may change a state's message, or send others, before it goes.
        self.hooks = []

    def restart(self, **parameters):
        """A clean node, through its lifecycle, which is much quicker than a new process."""
        self.transition("deactivate", "cleanup")
        while self.publishers:
            self.ros.node.destroy_publisher(self.publishers.popitem()[1])
        assert self.set(**FreeflyerSettings().model_dump() | PATIENT | parameters).successful
        self.transition("configure", "activate")
        self.time += 1000
        self.place(0, 0)
        self.ros.wait(lambda: self.statuses[-1].state == "waiting", "activation")
        for messages in (self.wrenches, self.trajectories, self.diagnostics):
            messages.clear()
        del self.statuses[:-1]

    def transition(self, *labels):
        self.ros.transition(self.process, *labels)

    def set(self, **values):
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        service = "freeflyer_planner/set_parameters_atomically"
        return self.ros.call(SetParametersAtomically, service, parameters=parameters).result

    @staticmethod
    def pose(x, y, yaw=0.0):
        turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
        return Pose(position=xyz(Point, [x, y]), orientation=turn)

    def send(self, topic, message):
        if topic in self.publishers:
            self.publishers[topic].publish(message)
            return
        publisher = self.publishers[topic] = self.ros.publisher(type(message), topic)
        publisher.publish(message)
        # The first message waits for discovery, and could be overtaken on another topic.
        publisher.wait_for_all_acked(Duration(seconds=30))

    def send_goal(self, x, y, frame="map"):
        self.send("goal_pose", PoseStamped(header=Header(frame_id=frame), pose=self.pose(x, y)))

    def send_boxes(self, *boxes, frame="map"):
        obstacles = [
            Obstacle(pose=self.pose((a + b) / 2, (c + d) / 2), size=xyz(Vector3, [b - a, d - c, 1]))
            for a, b, c, d in boxes
        ]
        self.send("obstacles", ObstacleArray(header=Header(frame_id=frame), obstacles=obstacles))

    def grid(self, boxes, value=100, frame="map", rest=0):
        """4 m a side round the origin, in cells of 0.1 m."""
        cells = np.full((40, 40), rest, np.int8)
        for box in boxes:
            left, right, bottom, top = (round(10 * side) + 20 for side in box)
            cells[bottom:top, left:right] = value
        grid = OccupancyGrid(header=Header(frame_id=frame), data=cells.ravel().tolist())
        grid.info.height, grid.info.width, grid.info.resolution = 40, 40, 0.1
        grid.info.origin = self.pose(-2, -2)
        return grid

    def act(self, action, name, feedback=None, **goal):
        """Start an action, and return the future of its result."""
        client = self.clients.get(name) or ActionClient(self.ros.node, action, name)
        self.clients[name] = client
        self.ros.wait(client.server_is_ready)
        sent = client.send_goal_async(action.Goal(**goal), feedback)
        return self.ros.result(sent).get_result_async()

    def settle(self, state, words=""):
        """Stay in place, with the clock running, until the status has this state and words."""
        end = time.monotonic() + 20
        while self.statuses[-1].state != state or words not in self.statuses[-1].message:
            assert time.monotonic() < end, self.statuses[-1]
            self.ask()

    def odometry(self):
        x, y, vx, vy = self.state
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        stamp = Time(nanoseconds=round(1e9 * self.time)).to_msg()
        message = Odometry(header=Header(stamp=stamp, frame_id="map"), child_frame_id="body")
        message.pose.pose = self.pose(x, y, self.yaw)
        message.twist.twist.linear = xyz(Vector3, [cos * vx + sin * vy, cos * vy - sin * vx])
        for hook in self.hooks:
            hook(message)
        return message

    def repeat(self, message, until, tick=True):
        """Publish a state again and again, since best effort may lose it."""
        due = 0.0

        def poll():
            nonlocal due
            if time.monotonic() > due:
                due = time.monotonic() + 0.1
                if tick:
                    self.clock.publish(Clock(clock=message.header.stamp))
                self.odom.publish(message)
            return until()

        return self.ros.wait(poll, "an answer to a state")

    def ask(self, tick=True):
        """The force that answers the present state, a step later in time."""
        self.time += STEP
        message, seen = self.odometry(), len(self.wrenches)

        def answers():
            return [w for w in self.wrenches[seen:] if w.header.stamp == message.header.stamp]

        force = self.repeat(message, answers, tick)[0].wrench.force
        return np.array([force.x, force.y])

    def move(self, force):
        acceleration = (force + self.push) / MASS
        self.state[:2] += self.state[2:] * STEP + acceleration * STEP**2 / 2
        self.state[2:] += acceleration * STEP
        self.track.append(self.state[:2].copy())

    def fly(self, until=None, seconds=60.0):
        """Fly until the state word or condition `until`, or with none for all of `seconds`."""
        done = (lambda: self.statuses[-1].state == until) if isinstance(until, str) else until
        for _ in range(round(seconds / STEP)):
            self.move(self.ask())
            if done is not None and done():
                return
        assert done is None, self.statuses[-1]

    def reach(self, x, y):
        """Fly until at rest on this point."""
        self.fly(lambda: math.dist(self.state[:2], (x, y)) < 0.05 and self.speed < 0.02)

    @property
    def speed(self):
        return math.hypot(*self.state[2:])

    def diagnosis(self, *words):
        """The first entry on /diagnostics that holds all these words, if any."""
        entries = (array.status[0] for array in self.diagnostics)
        return next((e for e in entries if all(word in e.message for word in words)), None)

    def says(self, *words):
        """Wait for a status that holds all these words."""
        return self.ros.wait(lambda: self.said(*words), f"a status with {words}", timeout=60)

    def said(self, *words):
        """The first status that holds all these words, if any."""
        return next((s for s in self.statuses if all(word in s.message for word in words)), None)


@pytest.fixture(scope="module")
def shared_flyer(shared_ros):
    flyer = Flyer(shared_ros, shared_ros.start("freeflyer_planner", **PATIENT))
    shared_ros.wait(lambda: flyer.statuses, "the planner", timeout=600)
    return flyer


@pytest.fixture
def flyer(shared_flyer):
    """A robot at rest at the origin, with a planner that knows nothing yet."""
    shared_flyer.restart()
    return shared_flyer


@pytest.fixture
def new_flyer(ros):
    """Starts a planner process of the test's own, with the given parameters."""
    return lambda *ros_args, **parameters: Flyer(
        ros, ros.start("freeflyer_planner", *ros_args, **parameters)
    )
