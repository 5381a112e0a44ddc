"""Moving obstacles and true shapes into the real node."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Point, Vector3
from rclpy.serialization import serialize_message
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros import CocoError
from coco_ros.msg import Obstacle, TrackedObstacle, TrackedObstacleArray
from coco_ros.nodes.freeflyer.shapes import shadows_of_tracks
from coco_ros.nodes.simulation.scenery import tracked_message
from coco_ros.sim.outlines import Outline
from coco_ros.systems.freeflyer.shapes import Shape

STEP = 0.05
#: It would meet the robot head on at the side, 0.7 m along its way.
CROSSING = Shape.cylinder((0.7, -1.25), 0.3, velocity=(0, 0.28))


def least_room(flyer, shape):
    times = STEP * np.arange(1, len(flyer.track) + 1)
    return Outline(shape).distances(np.array(flyer.track), times).min() - 0.15


@pytest.mark.parametrize("stamped", [True, False])
def test_given_only_markers_it_avoids_a_disc_that_crosses_its_way(flyer, stamped):
    def send(state):
        if len(flyer.track) % 2 == 0:
            place = CROSSING.points[0] + CROSSING.velocity * STEP * len(flyer.track)
            disc = Marker(type=Marker.CYLINDER, id=4, pose=flyer.pose(*place))
            disc.scale = Vector3(x=0.6, y=0.6, z=1.0)
            disc.header = state.header if stamped else Header()
            wipe = [] if stamped else [Marker(action=Marker.DELETEALL)]
            flyer.send("obstacle_markers", MarkerArray(markers=[*wipe, disc]))

    shown = flyer.ros.listen(MarkerArray, "markers")
    flyer.hooks.append(send)
    flyer.send_goal(1.4, 0)
    flyer.reach(1.4, 0)
    assert least_room(flyer, CROSSING) > 0.01
    paths = [
        m.points for array in shown for m in array.markers if m.ns == "predictions" and m.points
    ]
    assert np.median([path[-1].y - path[0].y for path in paths]) == pytest.approx(1.6, abs=0.1)


def test_one_tracked_message_makes_it_step_aside_and_return(flyer):
    oncoming = Shape([[1.2, 0], [1.6, 0.2], [1.6, -0.2]], path=[(2, 1.1, 0)], velocity=(-0.3, 0))
    flyer.ask()
    tracked = tracked_message(oncoming, Outline(oncoming), 0.0)
    flyer.send("tracked_obstacles", TrackedObstacleArray(obstacles=[tracked]))
    flyer.fly(lambda: abs(flyer.state[1]) > 0.3, seconds=10)
    flyer.reach(0, 0)
    assert least_room(flyer, oncoming) > 0.02


def test_a_bad_track_holds_the_robot_and_is_named(flyer):
    flyer.ask()
    for obstacles, words in (
        ([TrackedObstacle(velocity=Vector3(x=math.nan))], "obstacle 0: a shape's velocity"),
        ([TrackedObstacle()] * 1001, "over the limit"),
    ):
        flyer.send("tracked_obstacles", TrackedObstacleArray(obstacles=obstacles))
        flyer.settle("held", words)
        flyer.send("tracked_obstacles", TrackedObstacleArray())
        flyer.settle("no_goal")


def shapes_of(*obstacles, transform=None):
    data = serialize_message(TrackedObstacleArray(obstacles=obstacles))
    return shadows_of_tracks(data, 7.0, np.eye(4) if transform is None else transform).shapes


def test_a_track_arrives_in_the_planning_frame_as_it_was_sent():
    frame = np.array([[0, -1, 0, 5], [1, 0, 0, 7], [0, 0, 1, 0], [0, 0, 0, 1]], float)
    motion = {"path": [(1, 0, 1), (3, 2, 1), (4, 2, 0)], "velocity": (0.1, 0.2), "growth": 0.03}
    points, times = np.random.default_rng(0).normal(0, 2, (200, 2)), np.linspace(0, 5, 200)
    for sent in (
        Shape.cylinder((1, 2), 0.3, **motion),
        Shape.box((1, 2), (1, 0.4), 0.5, **motion),
        Shape([[0, 0], [1, 0], [0.2, 2]], **motion),
    ):
        (shape,) = shapes_of(tracked_message(sent, Outline(sent), 2.0), transform=frame)
        assert (shape.time, shape.growth) == (7, 0.03)
        np.testing.assert_allclose(
            Outline(shape).distances(points @ frame[:2, :2].T + frame[:2, 3], times),
            Outline(sent).distances(points, 2 + times),
            atol=1e-9,
        )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"path": [Point()]}, "a time for each point"),
        ({"path": [Point()] * 2, "path_times": [2.0, 1.0]}, "rising"),
        ({"obstacle": Obstacle(shape=9)}, "neither BOX nor CYLINDER"),
        ({"outline": [Point(x=math.inf)]}, "not finite"),
        ({"uncertainty": -1.0}, "uncertainty"),
        ({"growth": math.nan}, "growth"),
    ],
)
def test_a_malformed_track_is_refused_with_the_cause(fields, words):
    with pytest.raises(CocoError, match=words):
        shapes_of(TrackedObstacle(**fields))
