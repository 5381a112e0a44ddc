"""Traffic that closes in from beyond a plan's end. Distances come from the simulator's outlines."""

import math
from pathlib import Path

import numba
import numpy as np
import pytest
from point_mass import fly

from coco_ros.sim.outlines import Outline
from coco_ros.systems.freeflyer.command import Phase
from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.scene import Scene, read_scenes
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.traps.courses import find_course
from coco_ros.systems.freeflyer.traps.heap import pop, push
from coco_ros.systems.freeflyer.traps.lookout import NO_COURSE
from coco_ros.systems.freeflyer.world.random_scenes import random_traffic
from coco_ros.systems.freeflyer.world.solids import solids_of
from coco_ros.systems.freeflyer.world.traffic import Traffic

TRAPS = read_scenes(Path(__file__).resolve().parents[2] / "cases" / "trap_runs.jsonl")
SCALE = Robot().scale
ONCOMING = Shape.cylinder((5.6, 0), 0.2, velocity=(-0.25, 0))
WALLS = [[-0.4, 1.4, 0.25, 0.4], [-0.4, 1.4, -0.4, -0.25], [-0.4, -0.25, -0.4, 0.4]]
DEAD_END = Scene((0, 0), (0, 0), WALLS, shapes=[ONCOMING])


def course_in(scene, state, now):
    world = (solids_of(scene.boxes, scene.workspace), Traffic.of(scene.shapes).dated(0.0), now)
    route = np.array([[*state[:2], -1], [*scene.goal, 0]])
    lack, states = find_course(
        np.array(state, float), 0, route, NO_COURSE, *world, SCALE, 0.0, math.inf, 1.0
    )
    times = 3 * SCALE.step * np.arange(len(states))
    pushes = np.diff(states[:, 2:], axis=0, append=states[-1:, 2:]) / (3 * SCALE.step)
    return lack, Plan(times, states, pushes)


def tunnel(width, length, angle):
    """Its two walls, from 1 m along the x axis turned by `angle`; and the axis."""
    axis = np.array([math.cos(angle), math.sin(angle)])
    aside = (width / 2 + 0.3) * axis[::-1] * (-1, 1)
    centre = (1 + length / 2) * axis
    return [Shape.box(centre + side * aside, (length, 0.6), angle) for side in (-1, 1)], axis


def test_a_clear_course_can_be_flown_and_keeps_its_distance():
    rng, clear = np.random.default_rng(8), 0
    for _ in range(40):
        scene, now = random_traffic(rng, 16), rng.uniform(0, 10)
        lack, course = course_in(scene, [*scene.start, *rng.uniform(-0.1, 0.1, 2)], now)
        if lack:
            continue
        clear, times = clear + 1, np.linspace(0, course.times[-1], 1000)
        assert course.times[-1] > 25
        np.testing.assert_allclose(course.sample(course.times - 1e-9), course.states, atol=1e-8)
        assert np.hypot(*course.states[:, 2:].T).max() < 0.2 + 1e-9
        assert np.hypot(*course.accelerations.T).max() < 0.88 * 2 / 16.72 + 1e-9
        curve = course.sample(times)[:, :2]
        assert clearance(curve, scene.boxes, scene.workspace).min() > 0.177
        for disc in scene.shapes:
            assert Outline(disc).distances(curve, now + times).min() > 0.175
    assert clear > 25


@pytest.mark.parametrize(("speed", "escapes"), [(0.1, True), (0.3, False)])
def test_only_a_slower_piston_can_be_outrun(speed, escapes):
    piston = Shape.box((1.5, 0), (0.5, 2), velocity=(-speed, 0))
    scene = Scene((0, 0), (5, 0), workspace=(-9, 9, -0.3, 0.3), shapes=[piston])
    assert (course_in(scene, [0, 0, 0, 0], 0.0)[0] == 0) == escapes


@pytest.mark.parametrize("run", range(len(TRAPS)))
def test_discs_do_not_herd_it_against_a_wall(flight, run):
    log = flight(TRAPS[run])
    assert log.outcome == "reached" and log.details["clearance"] > 0.025


@pytest.mark.parametrize("angle", [0, 0.3, 2])
def test_it_goes_no_further_into_a_tunnel_than_it_can_back_out(flight, angle):
    walls, axis = tunnel(0.5, 3, angle)
    barriers = [
        Shape.box(2.5 * axis + side * 3.5 * axis[::-1] * (-1, 1), (0.1, 6), angle)
        for side in (-1, 1)
    ]
    oncoming = Shape.cylinder(7.5 * axis, 0.2, velocity=-0.28 * axis)
    log = flight(Scene((0, 0), 4.6 * axis, shapes=[*walls, *barriers, oncoming]))
    assert log.outcome == "reached" and log.details["clearance"] > 0.025


def test_on_its_goal_in_a_dead_end_it_leaves_in_time_and_returns(controller_for):
    controller = controller_for(DEAD_END)
    flight = fly(controller, (0, 0), 45, to_the_end=True)
    assert Outline(ONCOMING).distances(flight.states[:, :2], flight.times).min() > 0.17
    assert flight.distances((0, 0))[-1] < 0.01


def test_a_steady_stream_does_not_bar_a_way_that_plans_fit_through(flight):
    stream = [Shape.cylinder((x, 0.3), 0.15, velocity=(-0.3, 0)) for x in np.arange(-2, 50, 0.6)]
    walls = [[1.5, 5.5, -3, -0.45]]
    log = flight(Scene((0, -1), (6.5, -1), walls, (-1, 7.5, -2, 0.5), shapes=stream), duration=120)
    assert log.outcome == "reached" and log.details["clearance"] > 0.025


def test_a_manoeuvre_comes_to_rest_clear_of_still_obstacles(controller_for):
    rng, evasions = np.random.default_rng(3), 0
    scene = random_traffic(rng, 40)
    controller = controller_for(scene, deadline=1e-6)
    for now in np.linspace(25, 5, 150):
        state = np.append(rng.uniform((0, 0), (6, 4)), rng.uniform(-0.05, 0.05, 2))
        if clearance(state[None, :2], scene.boxes, scene.workspace)[0] < 0.22:
            continue
        controller.step(state, 0.0)
        command = controller.step(state, now)
        evasions += command.phase is Phase.EVADING
        curve = command.plan.sample(np.linspace(0, 9, 300))
        assert clearance(curve[:, :2], scene.boxes, scene.workspace).min() > 0.1649
        assert not curve[-1, 2:].any()
    assert evasions > 20


def test_thousands_of_boxes_nearby_do_not_use_up_the_search():
    xs, ys = np.meshgrid(np.linspace(-3, 3, 100), np.linspace(1, 3, 60))
    boxes = np.stack([xs, xs + 0.01, ys, ys + 0.01], axis=-1).reshape(-1, 4)
    crossing = Shape.cylinder((1.5, -2), 0.2, velocity=(0, 0.25))
    assert course_in(Scene((0, 0), (3, 0), boxes, shapes=[crossing]), [0, 0, 0, 0], 0.0)[0] == 0


def test_a_new_goal_ends_the_course_for_the_old_one(controller_for):
    controller = controller_for(DEAD_END)
    assert controller.step(np.zeros(4), 0).plan.states[-1, 0] > 0.3
    controller.set_shapes([Shape.cylinder((5.6, 0), 0.2, velocity=(0.25, 0))])
    controller.set_goal(None)
    assert abs(controller.step(np.zeros(4), 0.1).plan.states[-1, 0]) < 0.01


def test_the_heap_gives_up_its_items_in_order():
    @numba.njit
    def sort(keys):
        heap, size, order = np.empty((len(keys), 2)), 0, np.empty(len(keys), np.int64)
        for item in range(len(keys)):
            size = push(heap, size, keys[item], item)
        for place in range(len(keys)):
            order[place], size = pop(heap, size)
        return order

    keys = np.random.default_rng(0).normal(size=500)
    np.testing.assert_array_equal(sort(keys), keys.argsort())
