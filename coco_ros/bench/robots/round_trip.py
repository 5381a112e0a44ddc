"""Time `model_planner` beside a plain `rclpy` node, while it drives the gallery's `walls`."""

import runpy
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

import coco_ros
from coco_ros.bench.suite.problems import find_entries
from coco_ros.msg import PlanStatus
from coco_ros.nodes.bringup.graph import Graph
from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.policy import Policy
from coco_ros.runtime.program import Floats

STEPS = 100
_RECOVERY_STEPS = 30


class Run(NamedTuple):
    """One closed loop. The lists have the seconds of each step."""

    states: list[Floats]
    plain: list[float]
    planner: list[float]
    solves: list[float]


class _Line:
    """A state out, and the command that answers it."""

    def __init__(self, graph: Graph, namespace: str) -> None:
        self._graph, self._answers = graph, list[tuple[float, float]]()
        graph.node.create_subscription(Float64MultiArray, f"{namespace}/commands", self._hear, 10)
        self._states = graph.publisher(JointState, f"{namespace}/joint_states")
        # Discovery loses the first messages.
        timer = graph.node.create_timer(0.2, lambda: self._send(np.zeros(4)))
        graph.wait(lambda: self._answers, f"a command in {namespace}", 900)
        graph.node.destroy_timer(timer)
        graph.spin(0.2)

    def ask(self, state: Floats) -> tuple[float, float]:
        """The force, and the seconds until it came."""
        self._answers.clear()
        sent = self._send(state)
        force, heard = self._graph.wait(lambda: self._answers, "a command", 60)[0]
        return force, heard - sent

    def _send(self, state: Floats) -> float:
        values = state.tolist()
        message = JointState(
            name=["cart_joint", "pole_joint"], position=values[:2], velocity=values[2:]
        )
        message.header.stamp = self._graph.node.get_clock().now().to_msg()
        sent = time.perf_counter()
        self._states.publish(message)
        return sent

    def _hear(self, message: Float64MultiArray) -> None:
        self._answers.append((message.data[0], time.perf_counter()))


def quick_model(folder: Path) -> Path:
    """A model of `walls`, trained in about a minute."""
    coco_ros.generate(_source(), folder / "data", cases=2000, solver="search")
    coco_ros.train(folder / "data", folder / "walls.coco", steps=2000)
    return folder / "walls.coco"


def drive(graph: Graph, model: Path, runs: int, pause: float, **parameters: Any) -> Iterator[Run]:
    """Step the problem's own plant once for each command, from starts that can be saved.

    The two nodes take turns, `pause` seconds apart. `parameters` override those of walls.yaml.
    """
    source = _source()
    walls, policy = runpy.run_path(str(source)), coco_ros.load(model)
    if policy.parameters != {"x0": (4,)}:
        raise ParameterError(f"{model} is not a model of {source}; train one on that file")
    arguments = ["-r", "__ns:=/planner", "--params-file", str(source.with_suffix(".yaml"))]
    graph.start("model_planner", *arguments, model=model, state_timeout=60, **parameters)
    graph.run("plain", [sys.executable, "-m", "coco_ros.bench.robots.plain_node"])
    plain, planner = _Line(graph, "plain"), _Line(graph, "planner")
    # The probe serves its subscriptions in order, so an earlier one would delay the commands.
    statuses = graph.listen(PlanStatus, "planner/status")
    rng = np.random.default_rng(1)
    for _ in range(runs):
        while not _can_be_saved(policy, walls["step"], start := walls["sample"](rng)["x0"]):
            pass
        run = Run([start], [], [], [])
        statuses.clear()
        for _ in range(STEPS):
            for line, times in ((plain, run.plain), (planner, run.planner)):
                force, seconds = line.ask(run.states[-1])
                times.append(seconds)
                graph.spin(pause)
            run.states.append(walls["step"](run.states[-1], force))
        run.solves.extend(status.solve_seconds for status in statuses if status.solve_status)
        yield run


def _can_be_saved(policy: Policy, step: Callable[[Floats, float], Floats], state: Floats) -> bool:
    """The problem has no terminal set, so a feasible start may lead to an infeasible state."""
    for _ in range(_RECOVERY_STEPS):
        if not (result := policy.solve(x0=state)).solved:
            return False
        state = step(state, result["u"][0, 0])
    return True


def _source() -> Path:
    return find_entries(["walls"])[0].path
