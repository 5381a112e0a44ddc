"""How long a replan takes, and what learning and the last plan each add to the search."""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coco_ros.bench.tables import SPREAD, duration, format_share, spread, table
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy
from coco_ros.systems.freeflyer.command import Command, Phase
from coco_ros.systems.freeflyer.controller import DEADLINE, REPLAN_PERIOD, Controller
from coco_ros.systems.freeflyer.mpc.planner import Planner
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.robot import REACH
from coco_ros.systems.freeflyer.scene import Scene

#: A plan is good if its cost is within this share of the optimum.
GOOD_GAP = 0.01
#: Seconds after which each method's plans are judged.
DEADLINES = (0.0005, DEADLINE)
#: How many replans, evenly spread, the methods are compared on; and how many go to Gurobi.
_COMPARED, _FOR_GUROBI = 3000, 200
_KEPT = 7  # One replan in this many is recorded.
_LONGEST_FLIGHT = 600.0


class Case(NamedTuple):
    """What a replan asked of the model, and the last plan as a guess."""

    parameters: dict[str, Any]
    guess: dict[str, Array]
    optimum: float = math.nan


def report_replans(scenes: Sequence[Scene], learned: Policy) -> str:
    """Two tables: the time of a replan, and the methods on the replans that need a choice."""
    flights, cases = {"as given": list[float](), "ten times the boxes": []}, list[Case]()
    for scene in scenes:
        for count, (step, planner) in enumerate(_flight(scene, learned)):
            flights["as given"].append(step.seconds)
            if step.result is not None and count % _KEPT == 0:
                cases.append(deepcopy(Case(planner.parameters, planner.guess)))
        flights["ten times the boxes"] += [s.seconds for s, _ in _flight(crowded(scene), learned)]
    times = [[name, str(len(seconds)), *spread(seconds)] for name, seconds in flights.items()]
    search = Policy(Model(learned.program, effort=learned.model.effort))
    drawn = _spread_over(cases, _COMPARED)
    hard = that_branch(drawn, search)
    rows = [
        [name, str(len(hard)), *_quality(hard, policy, guesses)]
        for name, policy, guesses in (
            ("Search alone", search, False),
            ("With learning", learned, False),
            ("With the last plan", search, True),
            ("With both", learned, True),
        )
        if hard
    ]
    heads = ["Method", "Replans", *(f"Within 1% at {duration(d)}" for d in DEADLINES), *SPREAD[:2]]
    peers, note = _beside_gurobi(_spread_over(hard, _FOR_GUROBI), learned)
    share = f"{len(hard)} of {len(drawn)} replans need a choice, and have a proven optimum. {note}"
    return "\n\n".join(
        [table(["Obstacles", "Replans", *SPREAD], times), share, table(heads, rows + peers)]
    )


def crowded(scene: Scene) -> Scene:
    """The scene with nine more copies of its boxes, in a row beyond any plan's reach."""
    xs = [scene.start[0], scene.goal[0], *scene.obstacles[:, :2].ravel()]
    stride = (np.ptp(xs) + 4 * REACH * scene.robot.length_unit) * np.array([1, 1, 0, 0])
    return replace(scene, obstacles=np.vstack([scene.obstacles + n * stride for n in range(10)]))


def that_branch(cases: Sequence[Case], search: Policy) -> list[Case]:
    """Those whose relaxation breaks a choice, each with its proven optimum."""
    results = (search.solve(**case.parameters, mode="exact", deadline=1.0) for case in cases)
    return [
        case._replace(optimum=result.cost)
        for case, result in zip(cases, results, strict=True)
        if result.status == "optimal" and result.convex_solves > 1
    ]


def judge(
    cases: Sequence[Case], policy: Policy, guesses: bool, deadline: float | None
) -> tuple[float, list[float]]:
    """The share of `cases` for which mode `fast` has a good plan in time, and its seconds."""
    results = [
        policy.solve(**case.parameters, deadline=deadline, guess=case.guess if guesses else None)
        for case in cases
    ]
    costs = [result.cost for result in results]
    return _good_share(costs, cases), [result.seconds for result in results]


def _good_share(costs: Sequence[float] | Array, cases: Sequence[Case]) -> float:
    return float(np.mean(np.less_equal(costs, [c.optimum * (1 + GOOD_GAP) + 1e-9 for c in cases])))


def _quality(cases: Sequence[Case], policy: Policy, guesses: bool) -> list[str]:
    """The shares at each deadline, and the times with none."""
    shares = [judge(cases, policy, guesses, deadline)[0] for deadline in DEADLINES]
    return [*map(format_share, shares), *spread(judge(cases, policy, guesses, None)[1])[:2]]


def _beside_gurobi(cases: Sequence[Case], learned: Policy) -> tuple[list[list[str]], str]:
    try:
        from coco_ros.bench.robots.replan_peer import ReplanPeer

        peer = ReplanPeer(learned.program, GOOD_GAP)
    except (ImportError, UnavailableError) as error:
        return [], f"Gurobi was not run: {error}."
    answers = [(case, peer.solve(learned.program.pack(case.parameters))) for case in cases]
    solved = [(case, *answer) for case, answer in answers if answer]
    note = f"Gurobi's licence took {len(solved)} of the {len(cases)} that it was given."
    if not solved:
        return [], note
    fitting, costs, seconds = zip(*solved, strict=True)
    shares = [_good_share(np.where(np.less(seconds, d), costs, np.inf), fitting) for d in DEADLINES]
    theirs = ["Gurobi, to a gap of 1%", *map(format_share, shares), *spread(seconds)[:2]]
    ours = ["With both, on Gurobi's", *_quality(fitting, learned, True)]
    return [[name, str(len(solved)), *cells] for name, *cells in (ours, theirs)], note


def _spread_over(cases: Sequence[Case], count: int) -> list[Case]:
    return [cases[i * len(cases) // min(count, len(cases))] for i in range(min(count, len(cases)))]


def _flight(scene: Scene, policy: Policy) -> Iterator[tuple[Command, Planner]]:
    """Exactly along its plans, with a replan at every step. Route searches are part of those."""
    controller = Controller.for_scene(scene, model=policy)
    state = np.append(scene.start, scene.start_velocity)
    for time in np.arange(0, _LONGEST_FLIGHT, REPLAN_PERIOD).tolist():
        command = controller.step(state, time)
        yield command, controller.planner
        if command.phase is Phase.ARRIVED or command.phase.goal_refused:
            return
        if command.plan is not None:
            state = command.plan.sample(REPLAN_PERIOD)[0]
