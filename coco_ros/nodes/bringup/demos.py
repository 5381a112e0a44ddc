"""Run a system's real nodes as separate processes, and judge the run from their messages."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

import coco_ros
from coco_ros.msg import PlanStatus
from coco_ros.nodes.bringup.description import BringUp
from coco_ros.nodes.bringup.graph import Graph
from coco_ros.nodes.common.frames import Array, vector
from coco_ros.nodes.common.stamps import seconds
from coco_ros.sim.freeflyer import GOAL_DISTANCE, REST_SPEED
from coco_ros.sim.plant import CartPole
from coco_ros.srv import PlanGrasp

#: Takes the share of the job that is done, and a few words about it.
Progress = Callable[[float, str], None]

_DISCOVERY_TIME = 0.5  # Seconds for new topics to connect, so that the whole run is recorded.
_GRASP_WEIGHTS = [0.15, 0.0, 0.15, 0.0, 0.0, 0.4, 0.1, 0.0, 0.0, 0.0, 0.0, 0.2]


class Outcome(NamedTuple):
    """How a demo ended."""

    success: bool
    summary: str


class _Track:
    """A robot's states from its first command on, with the force that acted on each."""

    def __init__(self) -> None:
        self.force: list[float] | None = None
        self.times: list[float] = []
        self.states: list[list[float]] = []
        self.forces: list[list[float]] = []
        self._first = 0.0

    def push(self, force: list[float]) -> None:
        self.force = force

    def add(self, header: Any, state: list[float]) -> None:
        if self.force is not None:
            if not self.times:
                self._first = seconds(header.stamp)
            self.times.append(seconds(header.stamp) - self._first)
            self.states.append(state)
            self.forces.append(self.force)

    def arrays(self) -> tuple[Array, Array, Array]:
        return np.array(self.times), np.array(self.states), np.array(self.forces)

    def follow(
        self,
        graph: Graph,
        statuses: list[PlanStatus],
        judge: Callable[[float, list[float]], Outcome | None],
    ) -> Outcome:
        """Start the robot, and spin until `judge` gives an outcome for its time and state."""
        graph.transition(graph.processes[-1], "configure")
        _wait_for_planner(graph, statuses)
        graph.spin(_DISCOVERY_TIME)
        graph.transition(graph.processes[-1], "activate")
        graph.wait(lambda: self.times, "the first command")
        outcome = graph.wait(lambda: judge(self.times[-1], self.states[-1]), "the end", 3600)
        assert outcome is not None
        return outcome


def fly(
    graph: Graph, bring_up: BringUp, statuses: list[PlanStatus], picture: Path, show: Progress
) -> Outcome:
    """Succeeds when the flyer rests at its goal without having touched anything."""
    from coco_ros.systems.freeflyer.plot import save_picture

    assert bring_up.stage is not None and bring_up.stage.scene is not None
    scene, track = bring_up.stage.scene, _Track()
    whole_way = max(math.dist(scene.start, scene.goal), 1e-9)
    allowed = 60 + 10 * (scene.route_length or whole_way) / scene.robot.speed_limit
    simulator = graph.listen(PlanStatus, "simulator/status")

    def on_odometry(message: Odometry) -> None:
        position, velocity = message.pose.pose.position, message.twist.twist.linear
        track.add(message.header, [position.x, position.y, velocity.x, velocity.y])

    def on_wrench(message: WrenchStamped) -> None:
        track.push([message.wrench.force.x, message.wrench.force.y])

    def judge(time: float, state: list[float]) -> Outcome | None:
        left = math.dist(state[:2], scene.goal)
        show(1 - left / whole_way, f"{time:4.1f} s, {left:.2f} m to go")
        if simulator and simulator[-1].level == PlanStatus.ERROR:
            return Outcome(False, simulator[-1].message)
        if statuses and statuses[-1].state.startswith("goal_"):
            return Outcome(False, statuses[-1].message)
        if left < GOAL_DISTANCE and math.hypot(*state[2:]) < REST_SPEED:
            return Outcome(True, f"reached the goal in {time:.1f} s without a collision")
        return Outcome(False, f"still {left:.2f} m from the goal") if time > allowed else None

    graph.node.create_subscription(Odometry, "odom", on_odometry, 1000)
    graph.node.create_subscription(WrenchStamped, "cmd_wrench", on_wrench, 1000)
    outcome = track.follow(graph, statuses, judge)
    graph.stop_all()
    save_picture(picture, scene, *track.arrays())
    return outcome


def balance(
    graph: Graph, bring_up: BringUp, statuses: list[PlanStatus], picture: Path, show: Progress
) -> Outcome:
    """Succeeds when the cart-pole comes to rest upright in the middle."""
    from coco_ros.systems.cartpole.plot import plot_run
    from coco_ros.systems.cartpole.runs import is_settled, time_allowed

    assert bring_up.stage is not None and isinstance(bring_up.stage.robot, CartPole)
    plant, track = bring_up.stage.robot.plant, _Track()
    allowed = time_allowed(plant)

    def on_joints(message: JointState) -> None:
        track.add(message.header, [*message.position, *message.velocity])

    def judge(time: float, state: list[float]) -> Outcome | None:
        show(time / allowed, f"{time:4.1f} s, pole at {math.degrees(state[1]):+5.1f}°")
        if is_settled(state, plant):
            return Outcome(True, f"balanced in {time:.1f} s")
        late = time > allowed
        return Outcome(False, f"not balanced after {allowed:g} s") if late else None

    graph.node.create_subscription(JointState, "joint_states", on_joints, 1000)
    graph.node.create_subscription(
        Float64MultiArray, "commands", lambda message: track.push(list(message.data)), 1000
    )
    outcome = track.follow(graph, statuses, judge)
    graph.stop_all()
    plot_run(*track.arrays(), picture, plant=plant)
    return outcome


def grasp(
    graph: Graph, bring_up: BringUp, statuses: list[PlanStatus], picture: Path, show: Progress
) -> Outcome:
    """Succeeds when the planner returns a grasp for a lift and twist."""
    from coco_ros.systems.grasp.objects import GraspObject
    from coco_ros.systems.grasp.plot import plot_grasp

    _wait_for_planner(graph, statuses)
    show(0.5, "asking for a grasp")
    reply = graph.call(PlanGrasp, "plan_grasp", weights=_GRASP_WEIGHTS)
    if not reply.success:
        return Outcome(False, reply.message)
    graph.wait(lambda: any(status.solve_status for status in statuses), "the planner's status")
    policy = coco_ros.load(bring_up.planner.parameters.get("model", "grasp-paper"))
    contacts = list(reply.contacts)
    forces = np.reshape([vector(force) for force in reply.forces], (12, len(contacts), 3))
    shape = GraspObject.from_metadata(policy.program.metadata)
    plot_grasp(shape, contacts, forces, np.array(_GRASP_WEIGHTS), picture)
    return Outcome(True, f"chose contacts {contacts}, with quality {reply.quality:.3f}")


def _wait_for_planner(graph: Graph, statuses: list[PlanStatus]) -> None:
    # Without `coco precompile` it compiles first, which takes minutes on a small computer.
    graph.wait(lambda: statuses and statuses[-1].state != "unconfigured", "the planner", 900)


DEMOS = {"freeflyer": fly, "cartpole": balance, "grasp": grasp}
