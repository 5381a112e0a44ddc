import numpy as np
import pytest

from coco_ros.systems.grasp.objects import GraspObject, cylinder
from coco_ros.systems.grasp.plot import plot_grasp

PAIR = {"points": [[1, 0, 0], [-1, 0, 0]], "normals": [[-1, 0, 0], [1, 0, 0]], "fingers": 2}


def test_each_heavy_task_gets_a_panel_with_its_reach(tmp_path):
    forces, weights = np.zeros((12, 2, 3)), np.zeros(12)
    forces[6, 0], forces[5] = [-0.75, 0, 0], [[0, 0.1, 0], [0, -0.1, 0]]
    weights[[6, 5, 0]] = 0.7, 0.3, 0.001
    plot_grasp(GraspObject.from_description(PAIR), [0, 1], forces, weights, tmp_path / "grasp.svg")
    text = (tmp_path / "grasp.svg").read_text()
    assert "-Fx: weight 0.7, reach 0.75" in text
    assert "+Mz: weight 0.3, reach 0.2" in text
    assert "+Fx" not in text


@pytest.mark.filterwarnings("error")
def test_no_contacts_and_no_weights_still_show_the_object(tmp_path):
    plot_grasp(cylinder(), [], np.zeros((12, 0, 3)), np.zeros(12), tmp_path / "grasp.png")
    assert (tmp_path / "grasp.png").stat().st_size > 10_000
