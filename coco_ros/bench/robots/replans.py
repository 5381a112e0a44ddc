"""How long a replan takes, and what the classifier adds to the search."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coco_ros.bench.tables import SPREAD, duration, spread, table
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.controller import REPLAN_PERIOD, Controller
from coco_ros.systems.freeflyer.mpc.slots import REACH
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.world.geometry import bounds_of

Parameters = dict[str, Array]

#: A plan is good if its cost is within this share of the optimum after this many seconds.
GOOD_GAP, GOOD_WITHIN = 0.01, 0.002
_LONGEST_FLIGHT = 600.0


class Replans(NamedTuple):
    """Wall seconds of whole control steps that replanned, and the problems that they posed."""

    seconds: list[float]
    #: The same flights with ten times the obstacles, the added ones all out of reach.
    crowded_seconds: list[float]
    problems: list[Parameters]


class Quality(NamedTuple):
    """One method on a set of problems."""

    good_share: float
    median_seconds: float
    p99_seconds: float


def report_replans(scenes: Sequence[Scene], learned: Policy) -> str:
    """Two tables: the time of a replan, and its quality with and without the classifier."""
    replans, search = time_replans(scenes, learned), Policy(Model(learned.program))
    flights = {"as given": replans.seconds, "ten times": replans.crowded_seconds}
    times = [[name, str(len(seconds)), *spread(seconds)] for name, seconds in flights.items()]
    optima, solves = solve_exactly(replans.problems, search)
    proven, plans = np.isfinite(optima), []
    for name, chosen in (("all", proven), ("that branch", proven & (solves > 1))):
        problems = [replans.problems[index] for index in np.flatnonzero(chosen)]
        for mode in ("fast", "exact") if problems else ():
            for label, policy in (("with", learned), ("without", search)):
                share, *spent = judge(problems, optima[chosen], policy, mode)
                plans.append(
                    [f"{len(problems)} {name}", mode, label, f"{share:.2%}", *map(duration, spent)]
                )
    parts = (
        table(["Obstacles", "Replans", *SPREAD], times),
        table(["Replans", "Mode", "Classifier", "Within 1% at 2 ms", *SPREAD[:2]], plans),
        f"{(~proven).sum()} replans had no proven optimum to judge by",
    )
    return "\n\n".join(parts)


def time_replans(scenes: Sequence[Scene], policy: Policy) -> Replans:
    """Fly each scene twice, exactly along its plans. Route searches count as part of a replan."""
    replans = Replans([], [], [])
    for scene in scenes:
        for command, problem in _flight(scene, policy):
            replans.seconds.append(command.seconds)
            if command.result is not None:
                replans.problems.append(problem)
        replans.crowded_seconds.extend(step.seconds for step, _ in _flight(crowded(scene), policy))
    return replans


def crowded(scene: Scene) -> Scene:
    """The scene with nine more copies of its obstacles, in a row beyond any plan's reach."""
    places = np.vstack([scene.start, scene.goal, scene.obstacles[:, ::2], scene.obstacles[:, 1::2]])
    left, right, _, _ = bounds_of(places, REACH * scene.robot.length_unit)
    copies = [
        scene.obstacles + copy * (right - left) * np.array([1, 1, 0, 0]) for copy in range(10)
    ]
    return replace(scene, obstacles=np.vstack(copies))


def solve_exactly(problems: Sequence[Parameters], search: Policy) -> tuple[Array, Array]:
    """Each problem's proven optimum, or NaN, and the convex solves that the search took."""
    results = [search.solve(**problem, mode="exact", deadline=1.0) for problem in problems]
    optima = [result.cost if result.status == "optimal" else math.nan for result in results]
    return np.array(optima), np.array([result.convex_solves for result in results])


def judge(problems: Sequence[Parameters], optima: Array, policy: Policy, mode: str) -> Quality:
    """The share of `problems` for which `policy` has a good plan in time, and its solve times."""
    results = [policy.solve(**problem, mode=mode, deadline=GOOD_WITHIN) for problem in problems]
    good = [
        result.solved and result.cost <= optimum * (1 + GOOD_GAP) + 1e-9
        for result, optimum in zip(results, optima, strict=True)
    ]
    median, p99 = np.percentile([result.seconds for result in results], [50, 99])
    return Quality(float(np.mean(good)), median, p99)


def _flight(scene: Scene, policy: Policy) -> Iterator[tuple[Command, Parameters]]:
    controller = Controller.for_scene(scene, model=policy)
    state = np.append(scene.start, scene.start_velocity)
    for time in np.arange(0, _LONGEST_FLIGHT, REPLAN_PERIOD).tolist():
        command = controller.step(state, time)
        yield command, controller.planner.parameters
        if command.phase is Phase.ARRIVED or command.phase.goal_refused:
            return
        if command.plan is not None:
            state = command.plan.sample(REPLAN_PERIOD)[0]
