"""Time the free-flyer planner from outside: state published to command and trajectory received."""

import itertools
import mmap
import struct
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Vector3, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from trajectory_msgs.msg import MultiDOFJointTrajectory

from coco_ros.bench.robots.load import Load
from coco_ros.msg import ObstacleArray
from coco_ros.nodes.bringup.description import describe
from coco_ros.nodes.bringup.graph import Graph
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.nodes.simulation.scenery import obstacle_messages
from coco_ros.systems.freeflyer.scene import Scene

_RATE, _BURST_RATE = 50, 500  # Hz
_CYCLE, _BURST = 5.0, 1.0  # Seconds; each cycle ends with a burst.
_LOADING = 3.0  # Seconds for the map and the first sweeps to arrive.


class Interval(NamedTuple):
    """What one stretch of the run showed."""

    states: int
    commands: list[float]  # Seconds of delay, one for each command.
    plans: list[float]  # The same for each trajectory.
    memory: int  # The planner's resident bytes at the end.


class _Shuttle(threading.Thread):
    """A point mass that obeys cmd_wrench and is sent back and forth across the scene."""

    def __init__(self, graph: Graph, scene: Scene, bursts: bool) -> None:
        super().__init__()
        self._scene, self._bursts = scene, bursts
        self._force = np.zeros(2)
        #: Where the sensors' process finds it, as a driver is not woken by odometry.
        self.place = np.memmap(graph.folder / "place", np.float64, "w+", shape=3)
        self.sent = 0
        self.delays: list[float] = []
        self.finished = threading.Event()
        graph.node.create_subscription(WrenchStamped, "cmd_wrench", self._obey, 1, raw=True)
        self._odometry = graph.publisher(Odometry, "odom", 1)
        self._goal = graph.publisher(PoseStamped, "goal_pose", LATCHED)
        obstacles = graph.publisher(ObstacleArray, "obstacles", LATCHED)
        obstacles.publish(ObstacleArray(obstacles=obstacle_messages(scene)))

    def run(self) -> None:
        position, velocity, message = self._scene.start.copy(), np.zeros(2), Odometry()
        goals, goal = itertools.cycle([self._scene.goal, self._scene.start]), position
        began = due = last = time.monotonic()
        while not self.finished.wait(max(due - time.monotonic(), 0)):
            now = time.monotonic()
            velocity = velocity + self._force / self._scene.robot.mass * (now - last)
            position, last = position + velocity * (now - last), now
            if np.hypot(*(position - goal)) < 0.1:
                goal = next(goals)
                self._goal.publish(PoseStamped(pose=Pose(position=xyz(Point, goal))))
            self.place[:] = time.time(), *position
            message.pose.pose.position = xyz(Point, position)
            message.twist.twist.linear = xyz(Vector3, velocity)
            message.header.stamp = Time(nanoseconds=time.time_ns()).to_msg()
            self._odometry.publish(message)
            self.sent += 1
            bursting = self._bursts and (now - began) % _CYCLE > _CYCLE - _BURST
            due = max(due, now - 0.02) + 1 / (_BURST_RATE if bursting else _RATE)

    def _obey(self, data: bytes) -> None:
        self.delays.append(_age(data))
        message = deserialize_message(data, WrenchStamped)
        self._force = np.array([message.wrench.force.x, message.wrench.force.y])


def _age(data: bytes) -> float:
    """Of a serialised message's stamp. Unpacking it all would take a core from the node."""
    sec, nanosec = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return float(time.time() - sec - 1e-9 * nanosec)


def measure(
    graph: Graph, length: float, count: int, bursts: bool, load: Load
) -> Iterator[Interval]:
    """Fly the demo scene, with a new plan for every state, for `count` times `length` seconds."""
    planner, _, stage = describe("freeflyer", "mujoco")
    assert stage is not None and stage.scene is not None
    parameters = planner.parameters | {"use_sim_time": False}
    process = graph.start(planner.executable, **parameters)
    delays: list[float] = []
    graph.node.create_subscription(
        MultiDOFJointTrajectory,
        "trajectory",
        lambda data: delays.append(_age(data)),
        1,
        raw=True,
    )
    shuttle = _Shuttle(graph, stage.scene, bursts)
    if any(load):
        graph.run("load", load.command(graph.folder / "place"))
    shuttle.start()
    try:
        graph.wait(lambda: delays, "a trajectory")
        if any(load):
            graph.spin(_LOADING)
        for _ in range(count):
            delays.clear()
            shuttle.delays.clear()
            before = shuttle.sent
            graph.spin(length)
            pages = int(Path(f"/proc/{process.popen.pid}/statm").read_text().split()[1])
            yield Interval(
                shuttle.sent - before, shuttle.delays[:], delays[:], pages * mmap.PAGESIZE
            )
    finally:
        shuttle.finished.set()
        shuttle.join()
