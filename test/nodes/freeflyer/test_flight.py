"""Goals, obstacles and outputs of the real node."""

import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped, TransformStamped, Vector3
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros.action import FlyTo
from coco_ros.msg import Obstacle, ObstacleArray, PlanStatus
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.systems.freeflyer.obstacles import clearance

RADIUS = 0.15
BLOCK = (0.5, 0.7, -0.2, 0.3)
RING = [(1.0, 1.1, -1, 1), (2.9, 3.0, -1, 1), (1, 3, -1, -0.9), (1, 3, 0.9, 1)]


def test_a_trajectory_starts_at_the_state_avoids_obstacles_and_ends_at_rest(flyer):
    paths = flyer.ros.listen(Path, "path")
    markers = flyer.ros.listen(MarkerArray, "markers")
    flyer.send_boxes(BLOCK)
    flyer.send_goal(1.2, 0)
    flyer.fly("flying")
    flyer.trajectories.clear()
    flyer.fly(lambda: len(flyer.trajectories) > 20 and paths and markers)

    stamp = flyer.wrenches[-1].header.stamp
    (trajectory, *_) = flyer.ros.wait(
        lambda: [each for each in flyer.trajectories if each.header.stamp == stamp]
    )
    assert trajectory.header.frame_id == paths[-1].header.frame_id == "map"
    assert trajectory.joint_names == ["body"]
    times = [Duration.from_msg(point.time_from_start).nanoseconds for point in trajectory.points]
    assert len(times) > 12 and times[0] == 0 and (np.diff(times) > 0).all()
    knots = [
        (p.transforms[0].translation.x, p.transforms[0].translation.y) for p in trajectory.points
    ]
    curve = [(pose.pose.position.x, pose.pose.position.y) for pose in paths[-1].poses]
    assert knots[0] == pytest.approx(flyer.track[-2], abs=1e-3)
    assert clearance(knots + curve, [BLOCK]).min() >= RADIUS
    last = trajectory.points[-1].velocities[0].linear
    assert math.hypot(last.x, last.y) < 1e-5

    flyer.reach(1.2, 0)
    flyer.fly("arrived")
    assert clearance(flyer.track, [BLOCK]).min() >= RADIUS
    assert max(math.hypot(w.wrench.force.x, w.wrench.force.y) for w in flyer.wrenches) <= 2 + 1e-9
    assert any(
        s.solve_status in ("optimal", "feasible") and s.solve_seconds for s in flyer.statuses
    )

    def drawn():
        flyer.ask()
        return {m.ns for array in markers for m in array.markers if m.action == Marker.ADD}

    flyer.ros.wait(lambda: drawn() >= {"robot", "goal", "obstacles"}, "the markers")


def test_a_map_latched_before_the_node_was_there_is_avoided(flyer):
    flyer.transition("deactivate", "cleanup")
    cells = np.zeros((20, 30), np.int8)
    cells[8:13, 15:17] = 100  # BLOCK
    grid = OccupancyGrid(header=Header(frame_id="map"), data=cells.ravel().tolist())
    grid.info.height, grid.info.width, grid.info.resolution = 20, 30, 0.1
    grid.info.origin = flyer.pose(-1, -1)
    flyer.publishers["map"] = flyer.ros.node.create_publisher(OccupancyGrid, "map", LATCHED)
    flyer.send("map", grid)
    flyer.transition("configure", "activate")
    flyer.send_goal(0.6, 0)
    flyer.fly("goal_in_obstacle")
    flyer.send_goal(1.2, 0)
    flyer.reach(1.2, 0)
    assert clearance(flyer.track, [BLOCK]).min() >= RADIUS


@pytest.mark.parametrize("qos", [LATCHED, qos_profile_sensor_data], ids=["latched", "best effort"])
def test_obstacles_arrive_whatever_their_quality_of_service(flyer, qos):
    publisher = flyer.publishers["obstacles"] = flyer.ros.node.create_publisher(
        ObstacleArray, "obstacles", qos
    )
    post = Obstacle(shape=Obstacle.CYLINDER, pose=flyer.pose(3, 0), size=Vector3(x=1.0, y=1.0))
    publisher.publish(ObstacleArray(obstacles=[post]))
    flyer.send_goal(3, 0)

    def seen():
        if qos is not LATCHED:
            publisher.publish(ObstacleArray(obstacles=[post]))
        flyer.ask()
        return flyer.statuses[-1].state == "goal_in_obstacle"

    assert flyer.ros.wait(seen, timeout=60)


def test_markers_count_until_they_are_deleted_or_expire(flyer):
    cube = Marker(type=Marker.CUBE, id=4, pose=flyer.pose(3, 0), scale=Vector3(x=1.0, y=1.0))
    flyer.send_goal(3, 0)
    for removal in (Marker(id=4, action=Marker.DELETE), Marker(action=Marker.DELETEALL)):
        flyer.send("obstacle_markers", MarkerArray(markers=[cube]))
        flyer.fly("goal_in_obstacle")
        flyer.send("obstacle_markers", MarkerArray(markers=[removal]))
        flyer.fly("flying")
    cube.lifetime.sec, sent = 5, flyer.time
    flyer.send("obstacle_markers", MarkerArray(markers=[cube]))
    flyer.fly("goal_in_obstacle")
    flyer.fly("flying")
    assert flyer.time > sent + 4


def test_a_body_velocity_is_turned_into_the_planning_frame(flyer):
    flyer.place(0, 0, 0, 0.1, yaw=math.pi / 2)
    twist = flyer.odometry().twist.twist.linear
    assert (twist.x, twist.y) == pytest.approx((0.1, 0))
    flyer.send_goal(2, 2)
    flyer.repeat(flyer.odometry(), lambda: flyer.trajectories)
    start = flyer.trajectories[0].points[0].velocities[0].linear
    assert (start.x, start.y) == pytest.approx((0, 0.1), abs=1e-6)


def test_the_wrench_can_be_given_in_the_body_frame(flyer):
    assert flyer.set(wrench_frame="body").successful
    flyer.place(0, 0, yaw=math.pi / 2)
    flyer.send_goal(2, 0)
    force = flyer.ros.wait(lambda: [f for f in [flyer.ask()] if np.hypot(*f) > 1])[0]
    assert force / np.hypot(*force) == pytest.approx((0, -1), abs=0.25)
    assert flyer.wrenches[-1].header.frame_id == "body"


def test_a_goal_in_an_unknown_frame_is_refused_with_both_frames_named(flyer):
    flyer.send_goal(1, 0, frame="dock")
    flyer.fly("goal_refused")
    flyer.fly(seconds=1)
    assert flyer.says("'dock'", "'map'") and np.abs(flyer.track).max() < 1e-3


@pytest.mark.parametrize(
    ("box", "frame", "words"),
    [((5, 6, 5, 6), "lidar", ["'lidar'", "'map'"]), ((5, math.nan, 5, 6), "map", ["not finite"])],
)
def test_a_refused_obstacle_stops_the_robot_until_it_is_replaced(flyer, box, frame, words):
    flyer.send_goal(30, 0)
    flyer.fly(lambda: flyer.speed > 0.15)
    flyer.send_boxes(box, frame=frame)
    flyer.fly(lambda: flyer.speed < 0.01)
    assert flyer.says(*words).level == PlanStatus.ERROR
    flyer.send_boxes()
    flyer.fly(lambda: flyer.speed > 0.15)
    assert flyer.statuses[-1].level == PlanStatus.OK


def test_other_frames_are_transformed_where_tf2_is_installed(flyer):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a system ROS 2")
    flyer.send_boxes((-0.2, 0.3, 0.3, 0.5), frame="table")  # BLOCK
    flyer.fly("held")
    link = TransformStamped(header=Header(frame_id="map"), child_frame_id="table")
    link.transform.translation.x = 1.0
    link.transform.rotation = flyer.pose(0, 0, math.pi / 2).orientation
    tf2_ros.StaticTransformBroadcaster(flyer.ros.node).sendTransform(link)
    flyer.ros.wait(lambda: flyer.ask() is not None and flyer.statuses[-1].state == "no_goal")
    flyer.send_goal(0, -0.2, frame="table")
    flyer.reach(1.2, 0)
    assert clearance(flyer.track, [BLOCK]).min() >= RADIUS


@pytest.mark.parametrize("start", [(0.321, 0, 0, 0), (0, 1, 0.21, 0)], ids=["margin", "speed"])
def test_it_carries_on_from_just_outside_its_limits(flyer, start):
    flyer.place(*start)
    flyer.send_boxes(BLOCK)
    flyer.send_goal(1.2, 0)
    flyer.reach(1.2, 0)
    assert clearance(flyer.track, [BLOCK]).min() >= RADIUS


@pytest.mark.parametrize(
    ("goal", "state", "word"),
    [
        ((1.05, 0), "goal_in_obstacle", "obstacle"),
        ((-9, 0), "goal_outside_workspace", "workspace"),
        ((2, 0), "goal_walled_off", "walled"),
        ((math.nan, 0), "goal_refused", "finite"),
    ],
)
def test_an_impossible_goal_is_named_and_the_robot_holds_still(flyer, goal, state, word):
    assert flyer.set(workspace=[-4, 4, -2, 2]).successful
    flyer.send_boxes(*RING)
    flyer.fly(seconds=0.2)
    flyer.send_goal(*goal)
    flyer.fly(state)
    flyer.fly(seconds=2)
    assert word in flyer.statuses[-1].message and flyer.statuses[-1].level == PlanStatus.WARN
    assert np.abs(flyer.track).max() < 1e-3


def test_a_wall_thinner_than_a_step_is_never_crossed(flyer):
    wall = (0.6, 0.601, -0.5, 0.5)
    flyer.place(0, 0, 0.2, 0)
    flyer.send_boxes(wall)
    flyer.send_goal(0.9, 0)
    flyer.reach(0.9, 0)
    assert clearance(flyer.track, [wall]).min() >= RADIUS


@pytest.fixture
def fly_to(flyer):
    client = ActionClient(flyer.ros.node, FlyTo, "fly_to")
    flyer.ros.wait(client.server_is_ready)

    def send(x, y, frame="map", feedback=None):
        pose = PoseStamped(header=Header(frame_id=frame), pose=flyer.pose(x, y))
        handle = flyer.ros.result(client.send_goal_async(FlyTo.Goal(pose=pose), feedback))
        return handle, handle.get_result_async()

    yield send
    client.destroy()


def test_the_action_gives_feedback_and_succeeds_on_arrival(flyer, fly_to):
    feedback = []
    _, ending = fly_to(0.6, 0.8, feedback=lambda message: feedback.append(message.feedback))
    flyer.repeat(flyer.odometry(), lambda: feedback)
    assert feedback[0].distance == pytest.approx(1)
    flyer.fly(ending.done)
    assert ending.result().status == GoalStatus.STATUS_SUCCEEDED and ending.result().result.success
    assert flyer.state[:2] == pytest.approx((0.6, 0.8), abs=0.05)


def test_cancelling_the_action_stops_the_robot(flyer, fly_to):
    handle, ending = fly_to(30, 0)
    flyer.fly(lambda: flyer.speed > 0.15)
    handle.cancel_goal_async()
    assert flyer.ros.result(ending).status == GoalStatus.STATUS_CANCELED
    flyer.fly(lambda: flyer.speed < 0.01, seconds=10)


def test_a_failed_action_gives_its_reason(flyer, fly_to):
    flyer.send_boxes(BLOCK)
    endings = {"preempted": fly_to(30, 0)[1], "goal_refused": fly_to(1, 1, "dock")[1]}
    endings["goal_in_obstacle"] = fly_to(0.6, 0)[1]
    flyer.fly(endings["goal_in_obstacle"].done)
    endings["inactive"] = fly_to(30, 0)[1]
    flyer.transition("deactivate")
    for reason, ending in endings.items():
        reply = flyer.ros.result(ending)
        assert (reply.status, reply.result.reason) == (GoalStatus.STATUS_ABORTED, reason)
        assert reply.result.message and not reply.result.success
    flyer.transition("activate")
