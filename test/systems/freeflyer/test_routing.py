import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from coco_ros.systems.freeflyer.obstacles import clearance
from coco_ros.systems.freeflyer.route.free_space import cut_free_space
from coco_ros.systems.freeflyer.route.routing import find_route
from coco_ros.systems.freeflyer.world.geometry import grown, with_walls
from coco_ros.systems.freeflyer.world.random_scenes import random_boxes, random_scene


def finish(work):
    pauses = 0
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value, pauses
        pauses += 1


def length(route):
    return np.hypot(*np.diff(route, axis=0).T).sum()


def blocked(zones, starts, ends):
    """By clipping each segment against each box, unlike the product's separating axes."""
    origin, step = starts[:, None], (ends - starts)[:, None] + 1e-30
    first, second = (zones[:, ::2] + 1e-6 - origin) / step, (zones[:, 1::2] - 1e-6 - origin) / step
    enter = np.minimum(first, second).max(axis=2).clip(0)
    return (enter < np.maximum(first, second).min(axis=2).clip(max=1)).any(axis=1)


def shortest_length(zones, start, goal):
    """Dijkstra's algorithm over every pair of corners."""
    points = np.vstack([start, goal, zones[:, [0, 2, 0, 3, 1, 2, 1, 3]].reshape(-1, 2)])
    points = points[(np.abs(points) < 1e3).all(axis=1)]
    a, b = np.triu_indices(len(points), 1)
    graph = np.zeros((len(points), len(points)))
    graph[a, b] = np.hypot(*(points[a] - points[b]).T) * ~blocked(zones, points[a], points[b])
    return dijkstra(graph, directed=False, indices=0)[1]


@pytest.mark.parametrize("aligned", [False, True])
def test_routes_are_as_short_as_a_full_visibility_graphs(aligned):
    rng, outcomes = np.random.default_rng(3), set()
    while len(outcomes) < 40:
        scene = random_scene(rng)
        # Edges that line up, as a grid's do, are the sweep's hard case.
        boxes = (np.round(scene.obstacles * 4) / 4 if aligned else scene.obstacles)[:25]
        solids = with_walls(boxes, scene.workspace)
        if clearance([scene.start, scene.goal], grown(solids, 0.21)).min() == 0:
            continue
        expected = shortest_length(grown(solids, 0.21), scene.start, scene.goal)
        route, _ = finish(find_route(solids, 0.21, scene.start, scene.goal, 0.0))
        assert (np.inf if route is None else length(route)) == pytest.approx(expected, abs=1e-4)
        outcomes.add((len(outcomes), route is None))
    assert {walled for _, walled in outcomes} == {False, True}


def test_cells_tile_the_free_space_exactly():
    rng = np.random.default_rng(0)
    zones = random_boxes(rng, 300, np.array([12, 12]))
    space, _ = finish(cut_free_space(zones))
    x, y = rng.uniform(-2, 14, (2, 3000, 1))
    left, right, bottom, top = space.cells.T
    holders = ((left < x) & (x < right) & (bottom < y) & (y < top)).sum(axis=1)
    np.testing.assert_array_equal(holders, clearance(np.hstack([x, y]), zones) > 0)


def test_corners_are_passed_wide_only_where_there_is_room():
    wall, start, goal = [1, 1.1, -5, 1], np.zeros(2), np.array([2.0, 0])
    for ceiling, height in ((9, 1.2), (1.25, 1.125)):
        solids = np.array([wall, [-9, 9, ceiling, 10]])
        route, _ = finish(find_route(solids, 0.1, start, goal, 0.1))
        np.testing.assert_allclose(route[1:-1, 1], height)


def test_a_millimetre_gap_is_found_in_a_wall_kilometres_long():
    solids = with_walls(np.array([[0, 1, -5e3, 700], [0, 1, 700.201, 5e3]]), [-9, 9, -5e3, 5e3])
    route, _ = finish(find_route(solids, 0.1, np.array([-2.0, 0]), np.array([3.0, 0]), 0.05))
    assert 700.1 <= route[:, 1].max() <= 700.101


def test_the_search_of_a_big_map_pauses_often_and_its_route_is_clear():
    boxes = random_boxes(np.random.default_rng(1), 2000, np.array([55, 55]))
    route, pauses = finish(find_route(boxes, 0.1, np.full(2, -2.0), np.full(2, 57.0), 0.05))
    assert pauses > 50
    assert not blocked(grown(boxes, 0.1), route[:-1], route[1:]).any()
