import numpy as np
import pytest
from cartpoles import LIGHT
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from coco_ros.nodes.cartpole.messages import JointReader, Joints, scene_markers
from coco_ros.systems.cartpole.controller import Command


def test_the_markers_show_the_models_plant():
    markers = scene_markers(LIGHT, Header(), np.zeros(4), Command(0.0, "lqr")).markers
    rail, _, pole, _, right, _ = markers
    assert [point.x for point in rail.points] == [-0.4, 0.4]
    assert pole.points[1].z == 0.33
    assert right.pose.position.x - right.scale.x / 2 == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("factor", "noise", "lag"), [(1, 0, 0), (1, 0.005, 0.02), (0, 0, 0), (-1, 0, 0), (57.3, 0, 0)]
)
@pytest.mark.parametrize("rate", [50, 500])
def test_a_velocity_that_disagrees_with_its_position_is_replaced(factor, noise, lag, rate):
    reader, rng = JointReader(Joints(("a", "b"), (1, 1), (0, 0))), np.random.default_rng(0)
    notices = set()
    for time in np.arange(1, 9, 1 / rate):
        angle, speed = 0.2 * np.sin(3 * time), 0.6 * np.cos(3 * (time - lag))
        positions = rng.normal((time > 4, angle), noise).tolist()
        message = JointState(name=["a", "b"], position=positions, velocity=[0.0, factor * speed])
        state = reader.read(message, time)
        notices.add(reader.notice[:27])
    assert state[3] == pytest.approx(speed, abs=0.03)
    assert notices == {"", *["the velocity of b disagrees"] * (factor != 1)}
