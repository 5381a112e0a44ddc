"""True outlines: the planner's geometry against the simulator's, and flights in tight spots."""

import math

import numpy as np
import pytest
from point_mass import fly

from coco_ros.runtime.errors import ParameterError
from coco_ros.sim.outlines import Outline
from coco_ros.systems.freeflyer.mpc.clearance import rooms_of
from coco_ros.systems.freeflyer.mpc.plan import Plan
from coco_ros.systems.freeflyer.obstacles import cover_box
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.scene import Scene
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.world.solids import NO_SOLIDS
from coco_ros.systems.freeflyer.world.traffic import NO_TRAFFIC, Traffic

KEEP_OUT, ROOM = Robot().keep_out, (-2, 2, -2, 2)


def random_shape(rng, **motion):
    points = rng.uniform(-1, 1, 2) + rng.uniform(-0.4, 0.4, (rng.integers(1, 9), 2))
    return Shape(points, rng.choice([0, 0.15]), **motion)


def axes(degrees):
    yaw = math.radians(degrees)
    return yaw, *np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])


@pytest.mark.parametrize("moves", [False, True])
def test_a_curve_is_passed_exactly_if_dense_samples_keep_their_distance(moves):
    rng, verdicts, robot = np.random.default_rng(0), [], Robot(thrust=50, margin=0)
    times = np.linspace(0, 3, 3000)
    while len(verdicts) < 200:
        shape = random_shape(rng, velocity=moves * rng.normal(0, 0.3, 2), growth=0, time=0)
        velocity, push = rng.normal(0, 0.4, (2, 2))
        end = np.append(3 * velocity + 4.5 * push, (0, 0))
        plan = Plan(times[[0, -1]], np.array([[0, 0, *velocity], end]), np.array([push, (0, 0)]))
        distances = Outline(shape).distances(plan.sample(times)[:, :2], times)
        if distances[0] > 0.15 and abs(distances.min() - 0.15) > 2e-3:
            world = (
                (NO_SOLIDS, 0.15, Traffic.of([shape]))
                if moves
                else (shape.solids, 0.15, NO_TRAFFIC)
            )
            verdicts.append(min(rooms_of(*world, 0.0, False, robot.scale, *plan)) == 0)
            assert verdicts[-1] == (distances.min() > 0.15)
    assert 20 < sum(verdicts) < 180


def test_every_region_is_clear_of_every_shape(controller_for):
    rng, inside = np.random.default_rng(1), 0
    angles = np.arange(16) * math.tau / 16
    for _ in range(40):
        shapes = [random_shape(rng) for _ in range(3)]
        controller = controller_for(Scene((-1.6, rng.uniform(-1, 1)), (1.7, 0), shapes=shapes))
        state = np.array([*rng.uniform(-1, 1, 2), 0, 0])
        if min(Outline(each).distances(state[None, :2], 0)[0] for each in shapes) < KEEP_OUT:
            continue
        while controller.step(state, 0).phase.value == "routing":
            pass
        points, planner = rng.uniform(-3, 3, (4000, 2)), controller.planner
        reach = points @ [np.cos(angles), np.sin(angles)]
        held = (reach[:, None] <= planner.parameters["regions"]).all(axis=2).any(axis=1)
        places = state[:2] + points[held] @ planner._posed.axes * controller.robot.length_unit
        for shape in shapes:
            assert (Outline(shape).distances(places, 0) >= KEEP_OUT - 1e-6).all()
        inside += held.sum()
    assert inside > 3000


@pytest.mark.parametrize("degrees", [0, 7, 22.5, 33, 45, 61, 84, 124])
@pytest.mark.parametrize("staircase", [False, True])
def test_a_door_with_five_centimetres_to_spare_is_flown_at_any_angle(flight, degrees, staircase):
    yaw, along, across = axes(degrees)
    halves = [(side * (2.525 + KEEP_OUT) * along, (5, 0.1), yaw) for side in (-1, 1)]
    boxes = np.vstack([cover_box(*half) for half in halves]) if staircase else []
    shapes = [] if staircase else [Shape.box(*half) for half in halves]
    log = flight(Scene(0.4 * along - 0.6 * across, 0.6 * across, boxes, ROOM, shapes=shapes))
    assert log.outcome == "reached" and log.times[-1] < 13
    assert log.details["clearance"] > 0.028


def test_a_door_that_is_too_narrow_is_refused(flight):
    yaw, along, across = axes(45)
    halves = [Shape.box(side * (3.495 + KEEP_OUT) * along, (7, 0.1), yaw) for side in (-1, 1)]
    assert flight(Scene(-across, across, [], ROOM, shapes=halves)).outcome == "goal_walled_off"


@pytest.mark.parametrize("degrees", [10, 45, 200])
def test_a_goal_a_centimetre_clear_of_a_corner_a_face_or_a_curve_is_reached(
    controller_for, degrees
):
    (yaw, along, across), gap = axes(degrees), KEEP_OUT + 0.01
    box = Shape.box((0, 0), (0.6, 0.4), yaw)
    for shape, goal in (
        (box, 0.3 * along + 0.2 * across + gap * (along + across) / math.sqrt(2)),
        (box, (0.2 + gap) * across),
        (Shape.cylinder((0, 0), 0.3), (0.3 + gap) * along),
    ):
        controller = controller_for(Scene(goal + across, goal, shapes=[shape]))
        assert fly(controller, goal + across, 12, to_the_end=True).distances(goal)[-1] < 2e-3


@pytest.mark.parametrize("degrees", [0, 45])
def test_a_field_of_posts_is_crossed_however_it_is_turned(flight, degrees):
    _, along, across = axes(degrees)
    gaps = {0: (2, 3, 4), 5: (-3, -2, -1)}
    cells = [(i, j) for i in range(-20, 21) for j in gaps if i not in gaps[j]]
    posts = [Shape.cylinder(0.15 * (i * along + j * across), 0.075) for i, j in cells]
    log = flight(Scene(-0.5 * across, 1.3 * across, [], ROOM, shapes=posts))
    assert log.outcome == "reached" and log.details["clearance"] > 0.029


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"points": []}, "1 to"),
        ({"points": [[0, math.nan]]}, "finite"),
        ({"radius": -1}, "radius"),
        ({"velocity": (1, 2, 3)}, "velocity"),
        ({"path": [[2, 0, 0], [1, 1, 1]]}, "rising"),
        ({"growth": -1}, "growth"),
        ({"time": math.inf}, "time"),
    ],
)
def test_a_bad_shape_is_refused_with_the_cause(fields, words):
    with pytest.raises(ParameterError, match=words):
        Shape(**{"points": [[0, 0]]} | fields)


def test_boxes_given_as_shapes_are_refused_and_change_nothing(controller_for):
    controller = controller_for(Scene((0, 0), (1, 0), shapes=[Shape.cylinder((1, 0), 0.1)]))
    with pytest.raises(ParameterError, match="set_obstacles"):
        controller.set_shapes([[0, 1, 0, 1]])
    assert controller.step((0, 0, 0, 0), 0).phase.value == "goal_in_obstacle"


def test_new_boxes_replace_a_scenes_still_shapes_but_not_those_that_were_set(controller_for):
    scene = Scene((0, 0), (1, 0), shapes=[Shape.cylinder((1, 0), 0.1)])
    controller, phases = controller_for(scene), []
    for time in range(2):
        controller.set_obstacles([])
        phases.append(controller.step((0, 0, 0, 0), time).phase.value)
        controller.set_shapes(scene.shapes)
    assert phases == ["flying", "goal_in_obstacle"]
