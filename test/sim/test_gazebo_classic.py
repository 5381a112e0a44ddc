"""Gazebo 11: its set-up and its process."""

import os
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from coco_ros.runtime.errors import ParameterError, UnavailableError
from coco_ros.sim.gazebo import install
from coco_ros.sim.plant import CartPole
from coco_ros.sim.stage import Stage, open_plant
from coco_ros.systems.freeflyer.scene import Scene

UPRIGHT = Stage(CartPole(), np.zeros(4))


def servers():
    children = psutil.Process().children()
    return [c for c in children if c.status() != "zombie" and "gzserver" in str(c.cmdline())]


def test_with_neither_gazebo_nor_mmdebstrap_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UnavailableError, match="apt-get install mmdebstrap"):
        install.find_or_install()


def test_a_cache_that_cannot_be_made_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with pytest.raises(UnavailableError, match="XDG_CACHE_HOME"):
        install.find_or_install()


def test_absolute_links_are_turned_into_the_unpacked_tree(tmp_path):
    (tmp_path / "usr/lib").mkdir(parents=True)
    (tmp_path / "usr/lib/libm.so").symlink_to("/lib/libm.so.6")
    install._keep_links_inside(tmp_path)
    assert os.readlink(tmp_path / "usr/lib/libm.so") == "../../lib/libm.so.6"


def test_a_scene_too_large_for_gazebo_is_refused_before_it_starts():
    scene = Scene(start=[0, 0], goal=[1, 0], obstacles=[[2, 3, 2, 3]] * 5001)
    with pytest.raises(ParameterError, match="at most 5000 boxes"):
        open_plant("gazebo", Stage.for_scene(scene))


def test_a_window_needs_a_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(UnavailableError, match="DISPLAY"):
        open_plant("gazebo", UPRIGHT, gui=True)


@pytest.mark.gazebo
def test_a_scenes_box_is_solid_and_closing_leaves_nothing_behind():
    scene = Scene(start=[1000.5, -20], goal=[1003, -20], obstacles=[[1001, 1001.02, -21, -19]])
    with closing(open_plant("gazebo", Stage.for_scene(scene))) as plant:
        (server,) = servers()
        folder = Path(server.cmdline()[-1]).parent
        plant.advance([2, 0], 5)
        assert plant.state[:2] == pytest.approx([1001 - scene.robot.radius, -20], abs=2e-3)
    assert not server.is_running()
    assert not folder.exists()


@pytest.mark.gazebo
def test_a_server_that_dies_is_an_error_and_not_a_hang():
    with closing(open_plant("gazebo", UPRIGHT)) as plant:
        (server,) = servers()
        server.kill()
        with pytest.raises(UnavailableError, match="Gazebo stopped"):
            plant.advance(0, 10)
