"""The real node with the odometry, goals and outages of a real robot's stack."""

import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import Point, PoseStamped, Vector3
from nav_msgs.msg import Path
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros.action import FlyThrough, FlyTo
from coco_ros.msg import PlanStatus
from coco_ros.nodes.common.markers import xyz
from coco_ros.nodes.common.qos import LATCHED
from coco_ros.systems.freeflyer.obstacles import clearance

STEP, RADIUS, BLOCK = 0.05, 0.15, (0.5, 0.7, -0.2, 0.3)


def path(flyer, *points):
    poses = [PoseStamped(pose=flyer.pose(*point)) for point in points]
    return Path(header=Header(frame_id="map"), poses=poses)


def speeds(flyer):
    return np.hypot(*np.diff(flyer.track, axis=0).T) / STEP


def test_a_twist_in_the_world_frame_is_named_and_flown_safely_and_can_be_declared(flyer):
    def in_the_world(message):
        message.twist.twist.linear = xyz(Vector3, flyer.state[2:])

    flyer.place(0, 0, yaw=2.0)
    flyer.hooks.append(in_the_world)
    flyer.send_boxes(BLOCK)
    flyer.send_goal(1.1, 0)
    flyer.reach(1.1, 0)
    assert flyer.says("twist", "world frame").level == PlanStatus.WARN
    assert speeds(flyer).max() < 0.24 and clearance(flyer.track, [BLOCK]).min() > RADIUS
    assert flyer.set(twist_frame="world").successful
    flyer.send_goal(3, 0)
    flyer.fly(lambda: flyer.state[2] > 0.15 and flyer.statuses[-1].level == PlanStatus.OK)


def test_a_heavy_push_is_held_against_with_a_warning(flyer):
    flyer.push[1] = 1.2
    flyer.fly(lambda: flyer.said("push") and flyer.speed < 0.002, seconds=30)
    assert np.abs(flyer.track).max() < 0.2


def test_without_states_it_can_stop_short_of_a_wall(flyer):
    wall = (1.0, 1.1, -5, 5)
    assert flyer.set(on_state_loss="stop").successful
    flyer.send_boxes(wall)
    flyer.send_goal(0.78, 0)
    flyer.fly(lambda: flyer.speed > 0.18)
    for missed in range(160):
        flyer.time += STEP
        stamp = Time(nanoseconds=round(1e9 * flyer.time)).to_msg()
        flyer.clock.publish(Clock(clock=stamp))
        # Nothing is due until a few states have been missed.
        if missed >= 2:
            flyer.ros.wait(lambda stamp=stamp: flyer.wrenches[-1].header.stamp == stamp, timeout=20)
        force = flyer.wrenches[-1].wrench.force
        flyer.move(np.array([force.x, force.y]))
        if force == Vector3():
            break
    assert force == Vector3() and flyer.speed < 0.015
    assert clearance(flyer.track, [wall]).min() > RADIUS
    flyer.send_goal(0, 0)
    flyer.fly(lambda: flyer.state[2] < -0.1)


@pytest.mark.parametrize("topic", ["goal_pose", "waypoints"])
def test_after_a_cleanup_it_waits_for_a_new_goal(flyer, topic):
    def goal(x):
        return path(flyer, (x, 0)) if topic == "waypoints" else PoseStamped(pose=flyer.pose(x, 0))

    flyer.publishers[topic] = latched = flyer.ros.publisher(type(goal(5)), topic, LATCHED)
    latched.publish(goal(5))
    flyer.settle("flying")
    flyer.transition("deactivate", "cleanup", "configure", "activate")
    flyer.ros.wait(lambda: latched.get_subscription_count() == 2, "the latched subscription")
    flyer.ros.spin(0.2)
    flyer.statuses.clear()
    flyer.fly(seconds=0.5)
    assert "flying" not in {status.state for status in flyer.statuses} and flyer.speed == 0
    latched.publish(goal(-5))
    flyer.fly(lambda: flyer.state[2] < -0.01)


def test_an_arrow_strip_is_no_obstacle(flyer):
    strip = Marker(type=12, id=1, points=[Point(x=0.3, y=y) for y in (-1.0, 1.0)])
    cube = Marker(type=Marker.CUBE, pose=flyer.pose(0, 3), scale=Vector3(x=1.0, y=1.0))
    flyer.send("obstacle_markers", MarkerArray(markers=[strip, cube]))
    flyer.send_goal(0, 3)
    flyer.fly("goal_in_obstacle", seconds=20)
    flyer.send_goal(0.3, 0)
    flyer.fly("flying", seconds=20)


def test_an_action_outlasts_a_speck_on_its_goal_but_not_its_patience(flyer):
    ending = flyer.act(FlyTo, "fly_to", pose=PoseStamped(pose=flyer.pose(3, 0)))
    flyer.send_boxes((3, 3.05, 0, 0.05))
    flyer.fly("goal_in_obstacle")
    flyer.fly(seconds=0.2)
    flyer.send_boxes()
    flyer.fly("flying")
    assert not ending.done()
    flyer.send_boxes((3, 3.05, 0, 0.05))
    began = flyer.time
    flyer.fly(ending.done)
    assert ending.result().result.reason == "goal_in_obstacle" and flyer.time - began >= 3


def test_it_turns_to_a_heading_only_when_it_knows_its_inertia_and_torque(flyer):
    goal, rate = PoseStamped(pose=flyer.pose(0, 0, -1.0)), 0.0
    flyer.fly(flyer.act(FlyTo, "fly_to", pose=goal).done)
    assert not any(wrench.wrench.torque.z for wrench in flyer.wrenches)

    def turn(_):
        nonlocal rate
        rate += flyer.wrenches[-1].wrench.torque.z / 0.2 * STEP
        flyer.yaw += rate * STEP

    assert flyer.set(inertia=0.2, torque_limit=0.1).successful
    flyer.hooks.append(turn)
    ending = flyer.act(FlyTo, "fly_to", pose=goal)
    flyer.fly(ending.done)
    assert ending.result().result.success and flyer.said("turning").state == "turning"
    assert flyer.yaw == pytest.approx(-1, abs=0.05) and abs(rate) < 0.03
    assert max(abs(wrench.wrench.torque.z) for wrench in flyer.wrenches) == 0.1


def test_waypoints_on_the_topic_are_passed_without_a_stop_even_if_sent_again(flyer):
    points = [(0.5, 0.2), (1.0, 0.2), (1.4, -0.1)]
    flyer.hooks.append(lambda _: flyer.send("waypoints", path(flyer, *points)))
    flyer.reach(*points[-1])
    for point in points[:-1]:
        gaps = np.hypot(*(np.array(flyer.track) - point).T)
        assert gaps.min() < RADIUS and speeds(flyer)[gaps.argmin()] > 0.1
    flyer.hooks.clear()
    flyer.send("waypoints", path(flyer))
    flyer.fly("no_goal")


def test_fly_through_counts_the_points_and_refuses_a_bad_path(flyer):
    for bad in (path(flyer), path(flyer, (math.nan, 0), (1, 0))):
        reply = flyer.ros.result(flyer.act(FlyThrough, "fly_through", path=bad))
        assert (reply.status, reply.result.reason) == (GoalStatus.STATUS_ABORTED, "goal_refused")
    replaced, news = flyer.act(FlyTo, "fly_to", pose=PoseStamped(pose=flyer.pose(9, 0))), []
    route = path(flyer, (0.3, 0), (0.6, 0.1))
    ending = flyer.act(FlyThrough, "fly_through", lambda m: news.append(m.feedback), path=route)
    flyer.repeat(flyer.odometry(), lambda: news)
    flyer.fly(ending.done)
    assert replaced.result().result.reason == "preempted"
    assert ending.result().result.success and ending.result().result.passed == 2
    assert news[0].distance == pytest.approx(0.3 + math.hypot(0.3, 0.1))
    assert (news[0].passed, news[-1].passed) == (0, 1)
