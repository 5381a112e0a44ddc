import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.errors import ParameterError
from coco_ros.sim.outlines import Outline
from coco_ros.systems.freeflyer.command import Phase
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.world.random_scenes import random_boxes, random_scene

ROOM = Scene((0, 0), (2, 0), [[0.9, 1.1, -0.4, 0.4]], (-1, 3, -1, 1))
CRUISING = (0, 0, 0.19, 0)


class Failing:
    """The real policy until `late` is set; then every solve misses its deadline."""

    def __init__(self, policy):
        self.policy, self.model, self.parameters = policy, policy.model, policy.parameters
        self.late, self.guesses = False, []

    def solve(self, **parameters):
        self.guesses.append(parameters["guess"])
        return self.policy.solve(**parameters | ({"deadline": 0} if self.late else {}))


def drive(controller, state, start, seconds):
    """Integrate the commands exactly at 50 Hz; returns the states and the last command."""
    states = [np.array(state, dtype=float)]
    for time in start + np.arange(0, seconds, 0.02):
        command = controller.step(states[-1], time)
        gained = command.force / controller.robot.mass * 0.02
        states.append(states[-1] + np.append((states[-1][2:] + gained / 2) * 0.02, gained))
    return np.array(states), command


def test_every_plan_keeps_the_margin_between_knots_and_ends_at_rest(controller_for):
    rng, plans = np.random.default_rng(7), 0
    for _ in range(25):
        scene = random_scene(rng)
        robot, controller = scene.robot, controller_for(scene)
        state = np.append(scene.start, (0, 0))
        for hop in range(10):
            plan = controller.step(state, hop * 0.9 * robot.time_unit).plan
            if plan is None:
                break
            curve = plan.sample(np.linspace(0, plan.times[-1], 300))
            rooms = [Outline(shape).distances(curve[:, :2], 0) for shape in scene.shapes]
            rooms.append(clearance(curve[:, :2], scene.boxes, scene.workspace))
            assert np.min(rooms) >= robot.radius + robot.margin - 1e-4
            assert np.hypot(*curve[:, 2:].T).max() <= robot.speed_limit * (1 + 1e-5)
            assert np.hypot(*plan.accelerations.T).max() <= robot.thrust / robot.mass
            np.testing.assert_allclose(
                plan.sample(plan.times[1:] - 1e-9), plan.states[1:], atol=1e-5
            )
            assert not plan.states[-1, 2:].any()
            state, plans = plan.sample(0.9 * robot.time_unit)[0], plans + 1
    assert plans > 150


def test_it_replans_only_when_due_or_when_something_changed(controller_for):
    controller = controller_for(ROOM)
    plan = controller.step(CRUISING, 0).plan
    np.testing.assert_array_equal(plan.states[0], CRUISING)
    controller.set_obstacles(ROOM.obstacles.copy())
    controller.set_goal(ROOM.goal)
    tracked = controller.step(plan.sample(0.02)[0] + (0, 0.01, 0, 0), 0.02)
    assert tracked.result is None
    np.testing.assert_allclose(tracked.plan.states[0], plan.sample(0.02)[0])
    assert tracked.force[1] < controller.robot.mass * plan.accelerations[0, 1]
    controller.set_obstacles([])
    assert controller.step(plan.sample(0.04)[0], 0.04).result is not None


def test_without_new_plans_it_follows_the_last_to_rest(controller_for, policy):
    solver = Failing(policy)
    controller = controller_for(ROOM, model=solver)
    plan = controller.step(CRUISING, 0).plan
    solver.late = True
    states, command = drive(controller, CRUISING, 0, 9)
    assert command.phase is Phase.FOLLOWING
    assert "in time" in command.reason
    np.testing.assert_allclose(states[-1], plan.states[-1], atol=2e-3)
    solver.late = False
    assert controller.step(states[-1], 10).phase is Phase.FLYING


def test_it_brakes_and_says_so_when_the_last_plan_is_blocked(controller_for, policy):
    solver = Failing(policy)
    controller = controller_for(replace(ROOM, obstacles=[]), model=solver)
    controller.step(CRUISING, 0)
    solver.late = True
    controller.set_obstacles([[0.6, 0.7, -0.2, 0.2]])
    command = controller.step(CRUISING, 0.02)
    assert (command.phase, command.reason[:7]) == (Phase.BRAKING, "braking")
    np.testing.assert_allclose(command.force, (-2, 0), atol=1e-9)
    assert not command.plan.states[-1, 2:].any()


def test_a_wall_just_beyond_stopping_distance_is_not_hit(controller_for):
    controller = controller_for(replace(ROOM, obstacles=[]))
    states, _ = drive(controller, CRUISING, 0, 1)
    x, _, speed, _ = states[-1]
    wall = x + 0.15 + speed**2 / (2 * 2 / 16.72) + 0.003
    controller.set_obstacles([[wall, wall + 0.01, -0.5, 0.5]])
    states, command = drive(controller, states[-1], 1, 30)
    assert clearance(states[:, :2], [[wall, wall + 0.01, -0.5, 0.5]]).min() > 0.15
    assert command.phase is Phase.ARRIVED


@pytest.mark.parametrize(
    "state",
    [
        (0.721, 0, 0, 0),
        (0.721, 0, 0.002, 0),
        (0.78, 0.52, 0, 0),
        (0, -0.821, 0, 0),
        (-0.5, 0, 0.21, 0),
        (-0.5, 0, 0.21, 0.21),
    ],
    ids=["in margin", "drifting in", "by a corner", "by the edge", "fast", "fast on both axes"],
)
def test_a_start_in_the_margin_or_over_the_speed_limit_carries_on(controller_for, state):
    controller = controller_for(ROOM)
    assert controller.step(state, 0).phase is Phase.FLYING
    states, command = drive(controller, state, 0, 22)
    room = clearance(states[:, :2], ROOM.obstacles, ROOM.workspace)
    assert room.min() >= min(room[0], 0.18) - 1e-3
    assert np.hypot(*states[100:, 2:].T).max() <= 0.201
    assert command.phase is Phase.ARRIVED


@pytest.mark.parametrize(
    ("change", "phase", "words"),
    [
        ({"goal": (1, 0)}, Phase.GOAL_IN_OBSTACLE, "inside an obstacle"),
        ({"goal": (5, 0)}, Phase.GOAL_OUTSIDE_WORKSPACE, "outside the workspace"),
        ({"obstacles": [[1, 1, -1, 0.7]]}, Phase.GOAL_WALLED_OFF, "walled off"),
    ],
)
def test_a_bad_goal_is_named_and_the_robot_holds_still(controller_for, change, phase, words):
    controller = controller_for(replace(ROOM, **change))
    states, command = drive(controller, np.zeros(4), 0, 1)
    assert (command.phase, command.phase.goal_refused) == (phase, True)
    assert words in command.reason
    assert not states.any()
    controller.set_obstacles([])
    controller.set_workspace(None)
    assert controller.step(np.zeros(4), 1).phase is Phase.FLYING


@pytest.mark.parametrize(
    ("stop", "phase"),
    [(lambda c: c.set_goal(None), Phase.NO_GOAL), (lambda c: c.hold("why"), Phase.HELD)],
)
@pytest.mark.parametrize("when", [2, 4, 6])
def test_a_stop_in_flight_is_planned_clear_of_obstacles(controller_for, stop, phase, when):
    controller = controller_for(ROOM)
    before, _ = drive(controller, np.zeros(4), 0, when)
    stop(controller)
    states, command = drive(controller, before[-1], when, 6)
    assert command.phase is phase
    assert math.hypot(*states[-1, 2:]) < 2e-3
    assert math.dist(states[0, :2], states[-1, :2]) < 0.25
    assert clearance(states[:, :2], ROOM.obstacles, ROOM.workspace).min() >= 0.179


def test_a_robot_inside_an_obstacle_says_so_and_stays(controller_for):
    command = controller_for(ROOM).step((1, 0, 0, 0), 0)
    assert (command.phase, command.force.any()) == (Phase.BRAKING, False)
    assert "inside an obstacle" in command.reason


@pytest.mark.parametrize(
    ("state", "time"), [((math.nan, 0, 0, 0), 1), ((0, 0), 1), (None, 1), (CRUISING, math.nan)]
)
def test_a_bad_state_gets_zero_force_and_the_next_is_served(controller_for, state, time):
    controller = controller_for(ROOM)
    command = controller.step(state, time)
    assert (command.phase, command.force.tolist()) == (Phase.BAD_STATE, [0, 0])
    assert controller.step(CRUISING, 2).phase is Phase.FLYING


@pytest.mark.parametrize("speed", [1, 50, 1e8])
def test_a_wild_speed_is_braked(controller_for, speed):
    command = controller_for(Scene((0, 0), (2, 0))).step((0, 0, speed, 0), 0)
    assert command.phase is Phase.BRAKING
    np.testing.assert_allclose(command.force, (-2, 0))


def test_time_going_back_starts_afresh(controller_for):
    controller = controller_for(ROOM)
    first = controller.step(np.zeros(4), 100)
    drive(controller, np.zeros(4), 100, 3)
    np.testing.assert_allclose(controller.step(np.zeros(4), 0).force, first.force, atol=1e-6)


def test_a_big_map_is_routed_over_several_steps_and_only_once(controller_for):
    boxes = random_boxes(np.random.default_rng(1), 2000, np.array([70, 70]))
    controller = controller_for(Scene((-1, -1), (71, 71), boxes))
    phases = []
    for step in range(400):
        controller.set_obstacles(boxes)
        phases.append(controller.step((-1, -1, 0, 0), step * 0.02).phase)
    routed = phases.index(Phase.FLYING)
    assert routed > 1
    assert phases == [Phase.ROUTING] * routed + [Phase.FLYING] * (400 - routed)


def test_another_systems_model_is_refused():
    with pytest.raises(ParameterError, match="use 'freeflyer'"):
        Controller(model="freeflyer-paper")


def test_flying_compiles_nothing_and_imports_no_training_package():
    script = """
import sys
from numba.core.event import install_recorder
from coco_ros.systems.freeflyer.controller import Controller
from coco_ros.systems.freeflyer.scene import read_scenes
(scene,), (traffic,) = read_scenes("demo"), read_scenes("traffic")
controller, state = Controller.for_scene(scene), (*scene.start, 0, 0)
with install_recorder("numba:compiler_lock") as compiled:
    for time in range(40):
        controller.set_obstacles(scene.obstacles + time * 1e-4)
        controller.set_shapes(traffic.shapes if time > 25 else ())
        controller.set_goal(scene.goal if time < 15 else None if time < 20 else (1.25, 1))
        plan = controller.step(state, time).plan
        state = plan.sample(1)[0] if plan else state
assert not compiled.buffer and not {"cvxpy", "torch"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_after_a_miss_the_last_plan_is_the_guess():
    policy = Failing(coco_ros.load("freeflyer"))
    controller = Controller.for_scene(ROOM, model=policy, deadline=60)
    states, _ = drive(controller, (0, 0, 0, 0), 0, 0.5)
    policy.late = True
    states, _ = drive(controller, states[-1], 0.5, 0.1)
    policy.late = False
    _, command = drive(controller, states[-1], 0.6, 0.02)
    assert command.result.solved
    np.testing.assert_allclose(
        policy.guesses[-1]["states"][:3], command.result["states"][:3], atol=0.1
    )
