"""From the text of a parameter file to messages, with real message types and no running node."""

import math
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseArray, Quaternion
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import ByteMultiArray, Float32MultiArray, MultiArrayDimension
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

import coco_ros
from coco_ros import CocoError
from coco_ros.nodes.bringup.template import parameter_file
from coco_ros.nodes.common.parameters import validated
from coco_ros.nodes.model.parameter_file import restate
from coco_ros.nodes.model.planner import Planner
from coco_ros.nodes.model.settings import ModelSettings
from coco_ros.nodes.model.wiring import Wiring

STAMP = Time(sec=7, nanosec=900_000_000)
CONSTANTS = {"state": [0.9, 0.1, 0.8, -2], "rows": [[1, 2], [3, 4], [5, 6]], "gain": 1.5}
ARRAY = "std_msgs/Float64MultiArray"


@pytest.fixture(scope="module")
def policy(mirror):
    return coco_ros.load(mirror)


def from_text(policy, text, folder):
    (folder / "given.yaml").write_text(text)
    nodes = yaml.safe_load(restate(folder / "given.yaml", folder / "copy.yaml").read_text())
    values = nodes.popitem()[1]["ros__parameters"]
    settings = validated(ModelSettings, values)
    wiring = Wiring(policy.program, settings, values, lambda topic: "/" + topic.lstrip("/"))
    return Planner(policy, wiring, settings)


@pytest.fixture
def bind(policy, tmp_path):
    """The mirror, with a constant for each parameter that `inputs` does not name."""

    def bind(inputs=None, output=None, **settings):
        named = {key.split("[")[0].split(".")[0] for key in inputs or {}}
        inputs = {k: {"value": v} for k, v in CONSTANTS.items() if k not in named} | (inputs or {})
        usual = {"type": ARRAY, "fields": {"data": "u"}, "no_solution": "zero"}
        output = {k: v for k, v in (usual | (output or {})).items() if v is not None}
        values = {"trigger": "service", "deadline": 60, "parameters": inputs}
        values |= {"outputs": {"out": output}} | settings
        text = yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False)
        return from_text(policy, text, tmp_path)

    return bind


def topic(kind, fields, **more):
    return {"topic": "in", "type": kind, "fields": fields, **more}


def hear(planner, message, now=0.0, clock=0.0):
    planner.receive(planner.inputs.feeds["/in"], message, now, clock)
    return {name: value.tolist() for name, value in planner.inputs.arguments.items()}


def sent(message):
    """As a subscriber would get it."""
    return deserialize_message(serialize_message(message), type(message))


@pytest.fixture
def publish(bind):
    """The messages with a solution and without one."""

    def publish(kind, fields, **more):
        planner = bind(output={"type": kind, "fields": fields, **more})
        output = planner.outputs["/out"]
        solved = sent(output.message(planner.solve().values[0], STAMP))
        return solved, (other := output.no_solution(Time(sec=9))) and sent(other)

    return publish


def test_joints_are_found_by_name_and_scaled(bind):
    fields = "position[b], position['a 1'], velocity[0:2]"
    planner = bind(
        {"state": topic("sensor_msgs/JointState", fields, scale=[1, -1, 2, 2], offset=1)}
    )
    message = JointState(name=["a 1", "b"], position=[1.0, 2.0], velocity=[3.0, 4.0])
    assert hear(planner, message)["state"] == [3, 0, 7, 9]
    for change, complaint in [
        ({"name": ["a 1", "c"]}, "parameters.state: no 'b' among a 1, c"),
        ({"velocity": [3.0]}, "too short"),
        ({"position": [9.0, math.nan]}, "NaN"),
    ]:
        fields = {"name": message.name, "position": [5.0, 5.0], "velocity": message.velocity}
        with pytest.raises(CocoError, match=complaint):
            hear(planner, JointState(**fields | change))
    assert planner.inputs.arguments["state"].tolist() == [3, 0, 7, 9]


def test_slices_mix_sources_and_a_quaternion_gives_angles(bind):
    odometry = topic("nav_msgs/msg/Odometry", ["pose.pose.orientation.yaw", "pose.covariance[-1]"])
    inputs = {"state[:2]": odometry, "state[2]": {"value": 5}, "state[3]": {"parameter": "w"}}
    planner, message = bind(inputs, w=6), Odometry()
    message.pose.pose.orientation = Quaternion(z=2 * math.sin(0.3), w=2 * math.cos(0.3))
    message.pose.covariance[35] = 0.25
    assert hear(planner, message)["state"] == pytest.approx([0.6, 0.25, 5, 6])


def test_a_list_of_messages_gives_rows_and_a_short_one_is_filled(bind):
    fields = "poses[:].position.y, poses[:].position.x"
    planner = bind({"rows": topic("geometry_msgs/PoseArray", fields, fill=[8, 9])})
    poses = [Pose(position=Point(x=float(i), y=-1.0)) for i in range(4)]
    assert hear(planner, PoseArray(poses=poses[:2]))["rows"] == [[-1, 0], [-1, 1], [8, 9]]
    assert hear(planner, PoseArray())["rows"] == [[8, 9]] * 3
    with pytest.raises(CocoError, match="needs 3 x 2"):
        hear(planner, PoseArray(poses=poses))
    planner = bind({"rows.T": topic("geometry_msgs/PoseArray", "poses[1:3].position")})
    assert hear(planner, PoseArray(poses=poses))["rows"] == [[1, 2], [-1, -1], [0, 0]]


def test_rows_of_open_lists_must_each_fit(bind):
    planner = bind({"rows": topic("trajectory_msgs/JointTrajectory", "points[:].positions")})

    def trajectory(*lengths):
        return JointTrajectory(points=[JointTrajectoryPoint(positions=[1.0] * n) for n in lengths])

    assert hear(planner, trajectory(2, 2, 2))["rows"] == [[1, 1]] * 3
    with pytest.raises(CocoError, match="a row has 3 numbers"):
        hear(planner, trajectory(3, 3))


@pytest.mark.parametrize(
    "message",
    [
        Float32MultiArray(data=[*map(float, range(6))]),
        ByteMultiArray(data=[bytes([i]) for i in range(6)]),
    ],
    ids=["floats", "bytes"],
)
def test_a_flat_list_fills_a_matrix_row_by_row(bind, message):
    planner = bind({"rows": topic(f"std_msgs/{type(message).__name__}", "data")})
    assert hear(planner, sent(message))["rows"] == [[0, 1], [2, 3], [4, 5]]
    message.layout.dim = [MultiArrayDimension(size=2), MultiArrayDimension(size=3)]
    with pytest.raises(CocoError, match="its layout has 2 x 3"):
        hear(planner, message)


def test_old_late_and_refused_messages(bind):
    inputs = {"gain": topic("sensor_msgs/JointState", "effort")}
    planner = bind(inputs, trigger="topic")

    def at(stamp, effort, clock):
        message = JointState(effort=[effort])
        message.header.stamp = Time(sec=int(stamp), nanosec=round(stamp % 1 * 1e9))
        return planner.receive(planner.trigger, message, 0.0, clock)

    assert planner.lacking(0.0) and at(10.0, 1.0, 10.1) == "" and planner.stamp.sec == 10
    assert not planner.lacking(0.4) and planner.lacking(0.6)
    assert at(9.99, 2.0, 10.1) == "" and planner.inputs.arguments["gain"] == 1
    with pytest.raises(CocoError, match=r"0\.9 s old"):
        at(10.1, 3.0, 11.0)
    assert "jumped back" in at(1.0, 4.0, 1.0) and "use_sim_time to true" in at(2.0, 4.0, 1.7e9)

    planner = bind({"gain": inputs["gain"] | {"timeout": 0, "default": 2}}, trigger="topic")
    assert not planner.lacking(1e6) and at(1.0, 3.0, 500.0) == "" and not planner.lacking(1e6)
    with pytest.raises(CocoError):
        at(2.0, math.inf, 500.0)
    assert planner.lacking(0.0)


def test_a_command_with_constants_angles_and_a_header(publish):
    fields = {"pose.position": "u[:2], 0.5", "pose": {"orientation.yaw": "u[2]"}}
    scale = {"pose.orientation.yaw": -0.5}
    pose, idle = publish("geometry_msgs/PoseStamped", fields, scale=scale)
    position, turn = pose.pose.position, pose.pose.orientation
    assert [position.x, position.y, position.z] == pytest.approx([0.9, 0.1, 0.5])
    assert [turn.z, turn.w] == pytest.approx([math.sin(-0.2), math.cos(-0.2)])
    assert (pose.header.stamp, pose.header.frame_id) == (STAMP, "map")
    assert idle.pose == Pose(position=Point(z=0.5)) and idle.header.stamp.sec == 9


def test_trajectories_have_times_and_are_empty_without_a_solution(publish):
    fields = {"points[:].effort": [0, 0.5], "joint_names": "a, y", "points[:].positions": "x"}
    plan, idle = publish("trajectory_msgs/JointTrajectory", fields, time_step=0.6, time_start=0.6)
    np.testing.assert_allclose([point.positions for point in plan.points], CONSTANTS["rows"])
    assert [list(point.effort) for point in plan.points] == [[0, 0.5]] * 3
    after = plan.points[2].time_from_start
    assert (after.sec, after.nanosec) == (1, 800_000_000)
    assert (idle.joint_names, idle.points) == (["a", "y"], [])

    fields = {"points[:].transforms[0].translation": "x.T"}
    plan, _ = publish("trajectory_msgs/MultiDOFJointTrajectory", fields, time_step=1)
    assert [point.transforms[0].translation.z for point in plan.points] == pytest.approx([5, 6])

    fields = {"poses[:].pose.position": "x[:, 1], x[:, 0], 0.1", "header.frame_id": "x"}
    path, _ = publish("nav_msgs/Path", fields, time_step=0.25)
    assert path.header.frame_id == "x" and path.poses[1].pose.position.x == pytest.approx(4)
    assert path.poses[1].header.frame_id == "x"
    assert path.poses[1].header.stamp == Time(sec=8, nanosec=150_000_000)


def test_each_kind_of_number_arrives_whole(publish):
    assert publish("std_msgs/Int8", {"data": "gear"})[0].data == 2
    assert publish("std_msgs/Bool", {"data": "on[0]"})[0].data is True
    assert publish("std_msgs/Int16", {"data": "u[0]"}, scale={"data": 100})[0].data == 90
    assert list(publish("std_msgs/UInt8MultiArray", {"data": "lit"})[0].data) == [0, 2]
    assert publish("std_msgs/ByteMultiArray", {"data": "on[:2]"})[0].data == [b"\1", b"\0"]
    matrix, _ = publish("std_msgs/Float32MultiArray", {"data": "x"})
    assert list(matrix.data) == pytest.approx([1, 2, 3, 4, 5, 6])
    assert [(axis.size, axis.stride) for axis in matrix.layout.dim] == [(3, 6), (2, 2)]
    imu, _ = publish("sensor_msgs/Imu", {"orientation_covariance[4]": "gear"})
    assert imu.orientation_covariance.tolist() == [0, 0, 0, 0, 2, 0, 0, 0, 0]


def test_what_is_published_without_a_solution(publish, bind):
    fields = {"data": "u[:2]"}
    assert list(publish(ARRAY, fields)[1].data) == [0, 0]
    assert publish(ARRAY, fields, no_solution="silent")[1] is None
    solved, held = publish("geometry_msgs/PointStamped", {"point.x": "u[0]"}, no_solution="hold")
    assert held == solved
    assert list(publish(ARRAY, fields, no_solution={"data": [1, 2]})[1].data) == [1, 2]
    assert bind({"gain": {"value": 6}}).solve().state == "no_solution"
    assert "gain" in bind({"gain": {"value": -1}}).solve().message
    output = {"type": "std_msgs/UInt8", "fields": {"data": "gear"}, "scale": {"data": 200}}
    state, message, _, values = bind(output=output).solve()
    assert (state, values) == ("refused", None) and "uint8 cannot hold 400" in message


@pytest.mark.parametrize("guess", ["none", "last", "shifted"])
def test_the_last_result_is_passed_on(bind, policy, monkeypatch, guess):
    planner, given, solve = bind(guess=guess), [], policy.solve
    monkeypatch.setattr(policy, "solve", lambda **k: given.append(k.get("guess")) or solve(**k))
    for _ in range(2):
        planner.remember(planner.solve().result)
    assert given[0] is None and (given[1] is None) == (guess == "none")
    assert guess == "none" or given[1]["x"][0, 0] == pytest.approx(1 if guess == "last" else 3)


POSE, TWIST, PLAN = "geometry_msgs/Pose", "geometry_msgs/Twist", "trajectory_msgs/JointTrajectory"


@pytest.mark.parametrize(
    ("inputs", "complaint"),
    [
        ({"stat": {"value": 1}}, "parameters.stat: the model has no parameter 'stat'; did you"),
        ({"state[:3]": {"value": [1, 2, 3]}}, "parameters.state[3] is not bound"),
        ({"state": {"value": [1] * 4}, "state[0]": {"value": 1}}, "overlaps parameters.state"),
        ({"state": [1, 2, 3, 4]}, "parameters.state: give each name"),
        ({"state": {"value": 1}}, "state.value: it has 1 number, but needs 4"),
        ({"rows": {"value": [[1, 2, 3], [4, 5, 6]]}}, "has 2 x 3 numbers, but needs 3 x 2"),
        ({"gain": {"value": "1,5"}}, "gain.value: '1,5' is not a number"),
        ({"gain": {"value": math.nan}}, "gain.value: it holds NaN"),
        ({"gain": {"value": 1, "topic": "a"}}, "gain: give exactly one of"),
        ({"gain": {"value": 1, "timeout": 1}}, "gain.timeout does not go with value"),
        ({"gain": {"parameter": "k"}}, "the ROS parameter k has no value"),
        ({"gain": {"parameter": "rate", "default": 1}}, "rate is the node's own"),
        ({"gain": {"topic": "a", "type": POSE, "field": "x"}}, "gain.field: no such key; did you"),
        ({"gain": {"topic": "a", "fields": "x"}}, "gain.type is missing"),
        ({"gain": topic("geometry_msgs/Pos", "x")}, "gain.type: geometry_msgs has no message Pos"),
        ({"gain": topic("this/msg/S", "x")}, "no package of messages this"),
        ({"gain": topic("os.path/Join", "x")}, "is no message type"),
        ({"gain": topic(POSE, "position.q")}, "gain.fields: Point has no field 'q'; it has x, y"),
        ({"gain": topic(POSE, "__class__")}, "no field '__class__'"),
        ({"gain": topic(POSE, "position.x + 1")}, "cannot read the field"),
        ({"gain": topic(POSE, "position.x.real")}, "has no field real"),
        ({"gain": topic(POSE, "position[0]")}, "position is no list"),
        ({"state": topic(POSE, "position")}, "gives 3, but it needs 4 numbers"),
        ({"gain": topic("std_msgs/String", "data")}, "data is text"),
        ({"gain": topic("sensor_msgs/Imu", "orientation_covariance[9]")}, "has 9 items"),
        ({"state": topic(ARRAY, "data[0:5]")}, "gives 5"),
        ({"gain": topic(ARRAY, "data[a]")}, "no list of names"),
        ({"rows": topic("geometry_msgs/PoseArray", "poses[:].position")}, "needs 2 a row"),
        ({"gain": topic(ARRAY, "data"), "state": topic(TWIST, "linear")}, "give one type"),
    ],
)
def test_a_wrong_input_is_refused_by_name(bind, inputs, complaint):
    with pytest.raises(CocoError) as caught:
        bind(inputs)
    assert complaint in str(caught.value) and "this" not in sys.modules


@pytest.mark.parametrize(
    ("kind", "fields", "more", "complaint"),
    [
        (TWIST, {"linear.x": "v[0]"}, {}, "out.fields.linear.x: the model has no output 'v'"),
        (TWIST, {"linear.x": "u[4]"}, {}, "[4] does not fit u, of shape [4]"),
        (ARRAY, {"data": "u[:5]"}, {}, "[:5] does not fit"),
        (TWIST, {"linear.x": "u"}, {}, "x takes one value, but gets 4"),
        (TWIST, {"linear": "u[:2]"}, {}, "linear takes 3 numbers (x, y, z)"),
        (TWIST, {"linear": "u[:3]", "linear.x": "u[3]"}, {}, "bound twice"),
        (TWIST, {"linear.x": "u[0] * 2"}, {}, "use scale and offset"),
        (TWIST, {"linear.x": "u[len('a')]"}, {}, "give whole numbers"),
        (TWIST, {"linear.x": 1}, {}, "none names an output"),
        (TWIST, {"linear.x": "lit"}, {}, "vary in number"),
        (TWIST, {"linear.x": "u[0]"}, {"scale": {"linear.y": 2}}, "not among the fields"),
        (TWIST, {"linear.x": "u[0]"}, {"no_solution": None}, "out.no_solution: say what"),
        (TWIST, {"linear.x": "u[0]"}, {"no_solution": "stop"}, "zero, hold, silent"),
        (TWIST, {"linear.x": "u[0]"}, {"no_solution": {"linear.x": "u[1]"}}, "is not a number"),
        (TWIST, {"linear.x": "u[0]"}, {"topic": "status"}, "publishes /status already"),
        (ARRAY, {"data": "u"}, {"no_solution": {"data": [0]}}, "but a solution gives 4"),
        (ARRAY, {"data[999999999]": "u[0]"}, {}, "over 100,000 items"),
        ("std_msgs/Int32", {"data": "u[0]"}, {}, "out.fields: data: u is real"),
        ("std_msgs/String", {"data": "u[0]"}, {}, "holds text"),
        ("sensor_msgs/Imu", {"orientation_covariance": "u"}, {}, "takes 9 items"),
        ("shape_msgs/SolidPrimitive", {"dimensions": "u"}, {}, "at most 3 items"),
        (POSE, {"orientation.yaw": "u[0]", "orientation.w": 1}, {}, "not both"),
        (PLAN, {"points[:].positions": "x"}, {}, "time_step is missing"),
        (PLAN, {"points[:].positions": "x", "joint_names": "a"}, {"time_step": 1}, "for 1 joints"),
        (PLAN, {"points.positions": "x"}, {}, "points is a list"),
        (PLAN, {"points[:].positions": "x", "points[:].effort": "x[1:]"}, {}, "slice the longer"),
    ],
)
def test_a_wrong_output_is_refused_by_name(bind, kind, fields, more, complaint):
    with pytest.raises(CocoError) as caught:
        bind(output={"type": kind, "fields": fields, **more})
    assert complaint in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"trigger": "topic"}, "trigger_topic: name the topic"),
        ({"trigger": "topic", "trigger_topic": "tick"}, "give its trigger_type"),
        ({"trigger": "rate"}, "rate above 0"),
        ({"rate": 10}, "set trigger to rate"),
        ({"outputs": {}}, "nothing is published"),
    ],
)
def test_a_wrong_trigger_is_refused(bind, settings, complaint):
    with pytest.raises(CocoError, match=complaint):
        bind(**settings)


def test_the_printed_file_binds_a_model_with_any_names(tmp_path):
    names = ["on", "y", "x.0", "a[1], b", "α: #'\"", "1", "x 0"]
    parameters = [cp.Parameter(name=name) for name in names]
    cost = sum(cp.square(cp.Variable(name=p.name()) - p) for p in parameters)
    policy = coco_ros.compile(cp.Problem(cp.Minimize(cost)))
    path = "/a: b/#c 'd'.coco"
    planner = from_text(policy, parameter_file(path, policy.program), tmp_path)
    assert planner.settings.model == path
    for number, feed in enumerate(planner.inputs.feeds.values()):
        planner.receive(feed, feed.kind(data=float(number)), 0.0, 0.0)
    assert np.ravel(planner.solve().values) == pytest.approx(range(7), abs=1e-6)


def test_a_file_saved_on_windows_gives_the_same_parameters(tmp_path):
    clean = Path(__file__).parents[3] / "examples" / "gallery" / "walls.yaml"
    expected, file = restate(clean, tmp_path / "a.yaml").read_text(), tmp_path / "saved.yaml"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        file.write_text("# 20 °C\n" + clean.read_text(), encoding=encoding, newline="\r\n")
        assert restate(file, tmp_path / "b.yaml").read_text() == expected
    file.write_text(clean.read_text() + "    deadline: 1\n")
    with pytest.raises(CocoError, match="'deadline' is given twice"):
        restate(file, tmp_path / "b.yaml")
