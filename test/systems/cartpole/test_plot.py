import numpy as np
import pytest
from PIL import Image

from coco_ros.runtime.errors import FileError
from coco_ros.systems.cartpole.plot import plot_comparison, plot_run

TIMES = np.linspace(0, 0.2, 5)
STATES = np.outer(np.linspace(0, 1, 5), [0.4, -0.2, 0.1, 0])
FORCES = np.ones((5, 1))


def test_a_run_is_drawn_with_its_title_as_plain_text(tmp_path):
    plot_run(TIMES, STATES, FORCES, tmp_path / "run.svg", title=r"$\nosuch$")
    assert r"$\nosuch$" in (tmp_path / "run.svg").read_text()


def test_a_gif_is_an_animation(tmp_path):
    plot_run(TIMES, STATES, FORCES, tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == len(TIMES)


def test_a_comparison_has_a_panel_for_each_controller(tmp_path):
    plot_comparison({"first": [(TIMES, STATES)], "second": []}, tmp_path / "both.svg")
    assert (tmp_path / "both.svg").read_text().count('id="axes_') == 2


def test_an_unknown_format_is_refused_and_leaves_nothing(tmp_path):
    with pytest.raises(FileError, match=r"\.gif"):
        plot_run(TIMES, STATES, FORCES, tmp_path / "run.mp4")
    assert not list(tmp_path.iterdir())
