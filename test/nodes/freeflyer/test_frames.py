"""Frames that move or go quiet. Those with the real node need tf2_ros."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from coco_ros.msg import PlanStatus
from coco_ros.nodes.common.frames import Link
from coco_ros.nodes.freeflyer.motion import Motion, Reading

POST = (1.0, 1.1, 0.0, 0.1)


def test_only_a_moving_transform_goes_stale():
    link = Link("odom", "map", np.eye(4), stamp=10.0)
    assert not link.staleness(10.9, 1.0) and not link.staleness(99, 0)
    assert "from 'odom' to 'map'" in link.staleness(11.1, 1.0)
    assert not link._replace(stamp=0.0).staleness(99, 1.0)


def test_being_localised_anew_is_no_velocity():
    motion = Motion("auto")
    for step in range(100):
        pose, frame = np.eye(4), np.eye(4)
        pose[0, 3], frame[1, 3] = 0.01 * step, 0.02 * step
        link = Link("odom", "map", frame)
        body = motion.advance(Reading(link, pose, (0.2, 0, 0), (0, 0, 0), "body"), 0.05 * step, 0)
    assert body.state == pytest.approx((0.99, 1.98, 0.2, 0)) and not motion.twist.warning


@pytest.fixture
def links(flyer):
    """Maps (parent, child) to (x, y, yaw); each is broadcast with every state."""
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a system ROS 2")
    broadcaster, links = tf2_ros.TransformBroadcaster(flyer.ros.node), {}

    def send(state):
        for (parent, child), place in links.items():
            broadcaster.sendTransform(transform(flyer, parent, child, place, state.header.stamp))

    flyer.publishers["/tf"] = broadcaster.pub_tf
    flyer.ros.wait(broadcaster.pub_tf.get_subscription_count)
    flyer.hooks.append(send)
    return links


def transform(flyer, parent, child, place, stamp):
    message = TransformStamped(header=Header(stamp=stamp, frame_id=parent), child_frame_id=child)
    pose, shift = flyer.pose(*place), message.transform.translation
    shift.x, shift.y, message.transform.rotation = (
        pose.position.x,
        pose.position.y,
        pose.orientation,
    )
    return message


def in_odom(state):
    state.header.frame_id = "odom"


def test_when_the_transform_stops_the_robot_brakes_and_says_why(flyer, links):
    links["map", "odom"] = (0, 0, 0)
    flyer.fly(seconds=0.5)
    flyer.hooks.append(in_odom)
    flyer.send_goal(30, 0)
    flyer.fly(lambda: flyer.speed > 0.15)
    links.clear()
    flyer.fly(lambda: flyer.speed < 0.005, seconds=10)
    assert flyer.says("transform timeout", "'odom'", "'map'").level == PlanStatus.ERROR
    links["map", "odom"] = (0, 0, 0)
    flyer.fly(lambda: flyer.speed > 0.1 and flyer.statuses[-1].level == PlanStatus.OK)


@pytest.mark.parametrize("topic", ["map", "costmap", "obstacles"])
def test_what_is_sent_once_follows_its_frame_until_that_goes_quiet(flyer, links, topic):
    links["map", "room"] = (0, 0, 0)
    if topic == "obstacles":
        flyer.send_boxes(POST, frame="room")
    else:
        flyer.send(topic, flyer.grid([POST], frame="room"))
    flyer.send_goal(1.05, 0.05)
    flyer.settle("goal_in_obstacle")
    for place in ((0, 0.5, 0), (0, 0, 0.6)):
        links["map", "room"] = place
        flyer.settle("flying")
        links["map", "room"] = (0.1, 0, 0.01)
        flyer.settle("goal_in_obstacle")
    links.clear()
    flyer.settle("held")
    assert flyer.says(topic, "transform timeout")


def test_a_goal_follows_its_frame(flyer, links):
    links["map", "dock"] = (0.3, 0, 0)
    flyer.fly(seconds=0.5)
    flyer.send_goal(0, 0, "dock")
    flyer.fly(lambda: flyer.speed > 0.05)
    links["map", "dock"] = (0.3, 0.4, 0)
    flyer.reach(0.3, 0.4)


def test_what_is_sent_in_a_frame_that_the_robot_carries_stays_in_the_world(flyer, links):
    def carry(_):
        links["map", "body"], links["body", "head"] = (*flyer.state[:2], 0), (0, 0, 0)

    flyer.hooks.insert(0, carry)
    flyer.fly(seconds=0.5)
    flyer.send_boxes(POST, frame="head")
    flyer.send_goal(0, 0.5, "head")
    flyer.ros.wait(lambda: flyer.ask()[1] > 1)
    flyer.reach(0, 0.5)
    flyer.send_goal(1.05, 0.05)
    flyer.settle("goal_in_obstacle")


def test_a_mounted_scanners_memory_moves_with_the_odometrys_frame(flyer, links):
    import tf2_ros

    assert flyer.set(sensor_timeout=0).successful
    mounts = tf2_ros.StaticTransformBroadcaster(flyer.ros.node)
    flyer.publishers["/tf_static"] = mounts.pub_tf
    mounts.sendTransform(transform(flyer, "body", "laser", (0.1, 0, math.pi / 2), Header().stamp))
    links["map", "odom"] = (0, 0, 0)
    flyer.fly(seconds=0.5)
    flyer.hooks.append(in_odom)
    beam = LaserScan(header=Header(frame_id="laser"), range_max=5.0, ranges=[2.0])
    flyer.hooks.append(lambda _: flyer.send("scan", beam))
    flyer.send_goal(0.1, 2)
    flyer.settle("goal_in_obstacle")
    flyer.hooks.pop()
    links["map", "odom"] = (1, 0, 0)
    flyer.settle("flying")
    flyer.send_goal(1.1, 2)
    flyer.settle("goal_in_obstacle")
