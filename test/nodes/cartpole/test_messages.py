import numpy as np
import pytest
from cartpoles import LIGHT
from std_msgs.msg import Header

from coco_ros.nodes.cartpole.messages import scene_markers
from coco_ros.systems.cartpole.controller import Command


def test_the_markers_show_the_models_plant():
    markers = scene_markers(LIGHT, Header(), np.zeros(4), Command(0.0, "lqr")).markers
    rail, _, pole, _, right, _ = markers
    assert [point.x for point in rail.points] == [-0.4, 0.4]
    assert pole.points[1].z == 0.33
    assert right.pose.position.x - right.scale.x / 2 == pytest.approx(0.25)
