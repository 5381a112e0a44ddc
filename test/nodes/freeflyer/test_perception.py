"""Costmaps, updates, scans and clouds into the real node."""

import array
import math

import numpy as np
import pytest
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Header

from coco_ros.msg import PlanStatus
from coco_ros.sim import lidar
from coco_ros.systems.freeflyer.obstacles import clearance

RADIUS, BLOCK, FAR_POST = 0.15, (0.5, 0.7, -0.2, 0.3), (1.5, 1.6, 1.0, 1.1)


def scan(flyer, boxes, stamp):
    ranges = lidar.scan(flyer.state[:2], boxes, flyer.yaw)
    message = LaserScan(header=Header(stamp=stamp, frame_id="body"), range_max=lidar.RANGE_MAX)
    message.angle_min, message.angle_max = lidar.ANGLE_MIN, lidar.ANGLE_MAX
    message.angle_increment, message.ranges = lidar.ANGLE_INCREMENT, array.array("f", ranges)
    return message


def cloud(points, names="xyz", frame="body"):
    """Big-endian doubles, after a field that is of no use."""
    rows = np.column_stack([np.zeros(len(points)), points]).astype(">f8")
    fields = [
        PointField(name=name, offset=8 * index, datatype=PointField.FLOAT64, count=1)
        for index, name in enumerate(["intensity", *names])
    ]
    shape = {"height": 1, "width": len(rows), "point_step": 32, "row_step": rows.nbytes}
    header = Header(frame_id=frame)
    return PointCloud2(
        header=header, fields=fields, is_bigendian=True, data=rows.tobytes(), **shape
    )


def verdict(flyer, x, y, state):
    """Ask for a goal, and wait until the node says this of it."""
    flyer.send_goal(x, y)
    flyer.settle(state, "" if state == "flying" else f"({x:g}, {y:g})")


def test_a_costmap_adds_its_lethal_cells_to_the_map_and_no_others(flyer):
    flyer.send("map", flyer.grid([FAR_POST]))
    rolling = flyer.grid([BLOCK], rest=99)
    rolling.data[:400] = array.array("b", [-1] * 400)
    rolling.info.origin.position.x -= 1
    flyer.send("costmap", rolling)
    verdict(flyer, -0.4, 0.1, "goal_in_obstacle")
    verdict(flyer, 1.5, -1.5, "flying")
    verdict(flyer, 1.5, 1, "goal_in_obstacle")


@pytest.mark.parametrize("topic", ["map", "costmap"])
def test_updates_are_applied_where_map_msgs_is_installed(flyer, topic):
    messages = pytest.importorskip("map_msgs.msg", reason="map_msgs comes only with a system ROS 2")
    flyer.send(topic, flyer.grid([FAR_POST]))
    verdict(flyer, 1.5, 1, "goal_in_obstacle")
    for x, y, data in ((35, 30, [0, 0]), (10, 25, [0, 100])):
        update = messages.OccupancyGridUpdate(x=x, y=y, width=2, height=1, data=data)
        flyer.send(f"{topic}_updates", update)
    verdict(flyer, -0.8, 0.5, "goal_in_obstacle")
    verdict(flyer, 1.5, 1, "flying")
    flyer.send(f"{topic}_updates", messages.OccupancyGridUpdate(x=40, width=1, height=1, data=[0]))
    flyer.settle("held")
    assert flyer.says(topic, "does not fit")


def test_it_flies_on_a_scan_alone_and_stops_when_that_goes_silent(flyer):
    boxes = [BLOCK]

    def send(state):
        # The scanner also sees a part of the robot.
        x, y = flyer.state[:2]
        mast = (x - 0.02, x + 0.02, y + 0.1, y + 0.12)
        flyer.send("scan", scan(flyer, [*boxes, mast], state.header.stamp))

    flyer.place(0, 0, yaw=1.0)
    flyer.hooks.append(send)
    verdict(flyer, 0.45, 0, "goal_in_obstacle")
    flyer.send_goal(1.1, 0)
    flyer.reach(1.1, 0)
    assert clearance(flyer.track, boxes).min() > RADIUS
    verdict(flyer, 0.4, 0, "goal_in_obstacle")  # Behind the block, as it now stands.
    boxes.clear()
    flyer.settle("flying")
    flyer.hooks.clear()
    flyer.fly("held", seconds=5)
    assert flyer.says("sensor timeout", "scan").level == PlanStatus.ERROR
    flyer.hooks.append(send)
    flyer.fly("flying", seconds=20)


def test_a_cloud_counts_within_the_height_band(flyer):
    flyer.place(1, 1, yaw=math.pi / 2)
    flyer.ask()
    flyer.send("points", cloud([[1, 0, 0.5], [2, 0, -0.3], [3, 0, 1.5], [math.nan] * 3]))
    verdict(flyer, 1, 2, "goal_in_obstacle")
    verdict(flyer, 1, 3, "flying")
    verdict(flyer, 1, 2, "goal_in_obstacle")
    verdict(flyer, 1, 4, "flying")
    assert flyer.set(max_height=2, sensor_timeout=0).successful
    flyer.send("points", cloud([[1, 4, 1.5]], frame="map"))
    verdict(flyer, 1, 4, "goal_in_obstacle")


def test_a_malformed_scan_or_cloud_is_named_and_holds_the_robot_until_a_good_one(flyer):
    assert flyer.set(sensor_timeout=0).successful
    flyer.ask()
    now = Header().stamp
    short, late, lost, void = (scan(flyer, [BLOCK], Header().stamp) for _ in range(4))
    short.ranges, late.header.stamp.sec, lost.header.frame_id = short.ranges[:99], 7, "mast"
    void.ranges = array.array("f", [math.nan] * lidar.BEAMS)
    huge = cloud([[1, 1, 0]])
    huge.width = 10**9
    good = {"scan": scan(flyer, [], now), "points": cloud([[1, 1, 0]])}
    for topic, message, words in (
        ("scan", short, "99 ranges"),
        ("scan", late, "before the odometry's"),
        ("scan", lost, "'mast'"),
        ("points", cloud([[1, 1, 0]], "xyw"), "no field 'z'"),
        ("points", huge, "over the limit"),
    ):
        flyer.send(topic, message)
        flyer.settle("held")
        assert flyer.says(f"refused {topic}", words)
        flyer.send(topic, good[topic])
        flyer.settle("no_goal")
    flyer.send("scan", void)
    flyer.ros.wait(lambda: flyer.ask() is not None and flyer.said("only NaN"), timeout=60)
