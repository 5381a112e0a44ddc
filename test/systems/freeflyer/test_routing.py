import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.route.routing import find_route
from coco_ros.systems.freeflyer.shapes import Shape
from coco_ros.systems.freeflyer.world.random_scenes import random_boxes, random_scene
from coco_ros.systems.freeflyer.world.solids import solids_of


def route_of(solids, distance, start, goal, comfort=0.02):
    """The route, and how often its search paused."""
    work = find_route(solids, distance, np.array(start, float), np.array(goal, float), comfort)
    pauses = 0
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value, pauses
        pauses += 1


def length(route):
    return np.hypot(*np.diff(route, axis=0).T).sum()


def samples(route, count=200):
    return np.linspace(route[:-1], route[1:], count).reshape(-1, 2)


def shortest_length(zones, workspace, start, goal):
    """For a point among boxes: Dijkstra's algorithm over every pair of corners."""
    corners = zones[:, [0, 2, 0, 3, 1, 2, 1, 3]].reshape(-1, 2)
    points = np.vstack([start, goal, corners[clearance(corners, [], workspace) > 0]])
    a, b = np.triu_indices(len(points), 1)
    origin, step = points[a, None], (points[b] - points[a])[:, None] + 1e-30
    first, second = (zones[:, ::2] + 1e-6 - origin) / step, (zones[:, 1::2] - 1e-6 - origin) / step
    enter = np.minimum(first, second).max(axis=2).clip(0)
    blocked = (enter < np.maximum(first, second).min(axis=2).clip(max=1)).any(axis=1)
    graph = np.zeros((len(points), len(points)))
    graph[a, b] = np.hypot(*step[:, 0].T) * ~blocked
    return dijkstra(graph, directed=False, indices=0)[1]


@pytest.mark.parametrize("aligned", [False, True])
def test_a_disc_gets_a_clear_route_between_those_of_the_squares_in_and_round_it(aligned):
    rng, found, grow = np.random.default_rng(3), [], np.array([-1, 1, -1, 1])
    while len(found) < 40:
        scene = random_scene(rng)
        boxes = (np.round(scene.boxes * 4) / 4 if aligned else scene.boxes)[:25]
        room, ends = scene.workspace, (scene.start, scene.goal)
        if clearance(ends, boxes + 0.23 * grow, room - 0.23 * grow).min() == 0:
            continue
        least, most = (
            shortest_length(boxes + half * grow, room - half * grow, *ends) for half in (0.14, 0.23)
        )
        route, _ = route_of(solids_of(boxes, room), 0.21, *ends)
        assert least <= (np.inf if route is None else length(route)) <= 1.05 * most
        assert route is None or clearance(samples(route), boxes, room).min() >= 0.21 - 1e-9
        found.append(route is not None)
    assert sum(found) > 20


def test_corners_are_passed_wide_only_where_there_is_room():
    for ceiling, room in ((9, 0.19), (1.25, 0.12)):
        boxes = np.array([[1, 1.1, -5, 1], [-9, 9, ceiling, 10]])
        route, _ = route_of(solids_of(boxes), 0.1, (0, 0), (2, 0), 0.1)
        assert clearance(samples(route), boxes).min() == pytest.approx(room, abs=0.02)


@pytest.mark.parametrize("degrees", [0, 20, 45])
def test_a_narrow_gap_is_found_in_a_wall_kilometres_long(degrees):
    yaw = np.radians(degrees)
    along, across = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    halves = [Shape.box((700 + side * 2500.11) * along, (5000, 1), yaw) for side in (-1, 1)]
    solids = solids_of(np.empty((0, 4)), None, np.vstack([half.solids for half in halves]))
    route, _ = route_of(solids, 0.1, -2 * across, 3 * across, 0.05)
    assert (route @ along).max() == pytest.approx(700, abs=0.5)


@pytest.mark.parametrize("distance", [0.18, 0.4, 0.8])
@pytest.mark.parametrize("spare", [0.02, -0.002])
def test_a_door_is_found_wherever_it_lies_among_the_cells_if_it_is_wide_enough(distance, spare):
    rng = np.random.default_rng(4)
    for _ in range(150):
        yaw, door, depth = rng.uniform(0, np.pi), rng.uniform(-1, 1, 2), 10 ** rng.uniform(-2, 0)
        along, across = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        tip = distance + (spare + depth) / 2
        posts = [Shape(door + np.outer([tip, 12], side * along), depth / 2) for side in (-1, 1)]
        shapes = np.vstack([post.solids for post in posts])
        solids = solids_of(np.empty((0, 4)), np.array([-4.0, 4, -4, 4]), shapes)
        ends = [door + rng.uniform(-1, 1) * along + side * 1.5 * across for side in (-1, 1)]
        route, _ = route_of(solids, distance, *ends, 0.1)
        assert (route is not None) == (spare > 0)
        if route is not None:
            x, y = np.abs((samples(route) - door) @ np.array([along, across]).T).T
            assert np.hypot((tip - x).clip(0), y).min() >= distance + depth / 2 - 1e-9


def test_the_search_of_a_big_map_pauses_often_and_its_route_is_clear():
    boxes = random_boxes(np.random.default_rng(1), 2000, np.array([55, 55]))
    route, pauses = route_of(solids_of(boxes), 0.1, (-2, -2), (57, 57), 0.05)
    assert pauses > 30
    assert clearance(samples(route, 20), boxes).min() >= 0.1 - 1e-9
