import numpy as np
import pytest

from coco_ros.sim.outlines import Outline
from coco_ros.systems.freeflyer.sensing.tracks import Shadows, Track
from coco_ros.systems.freeflyer.shapes import Shape

VELOCITY = np.array([0.1, -0.26])


def disc(place):
    return Shadows(shapes=(Shape.cylinder(place, 0.3),))


def follow(report, times, is_one_body=True):
    track = Track()
    for time in times:
        track.observe(report(time), float(time), is_one_body)
    return track


@pytest.mark.parametrize(("rate", "noise"), [(1, 0), (10, 0), (10, 0.01), (10, 0.04), (100, 0.005)])
def test_a_velocity_is_found_and_its_doubt_covers_its_error(rate, noise):
    rng = np.random.default_rng(0)
    for _ in range(5):
        times = np.arange(0, 3.001, 1 / rate)
        track = follow(lambda time: disc(time * VELOCITY + rng.normal(0, noise, 2)), times)
        (shape,) = track.at(3).shapes
        assert shape.time == pytest.approx(3)
        assert (
            np.hypot(*(shape.velocity - VELOCITY)) <= min(shape.growth, 0.06) * bool(noise) + 1e-9
        )


def test_what_stays_jitters_or_jumps_once_gets_no_lasting_velocity():
    rng, times = np.random.default_rng(1), np.arange(0, 3, 0.1)
    for report in (
        lambda _: disc((1, 1)),
        lambda _: disc(rng.normal(0, 0.003, 2)),
        lambda time: disc((time > 2, 0.0)),
        lambda time: disc((time > 2.85, 0.0)),
    ):
        assert not follow(report, times).moves


def test_once_reports_fail_it_may_have_stopped_and_later_it_has():
    track = follow(lambda time: disc(time * VELOCITY), np.arange(0, 1.01, 0.1))
    kinds = [sorted(shape.moves for shape in track.at(time).shapes) for time in (1.1, 2, 4)]
    assert kinds == [[True], [False, True], [False]]
    np.testing.assert_allclose(track.at(4).shapes[0].points, [VELOCITY])


def test_each_item_of_a_list_has_its_own_velocity():
    def report(time):
        return Shadows(np.array([[0, 1, time / 5, 1 + time / 5], [3, 4, 0, 1]]))

    moving, still = follow(report, np.arange(5) / 10, is_one_body=False).at(0.4).shapes
    assert moving.velocity == pytest.approx((0, 0.2)) and not still.moves


def test_the_lines_of_one_body_move_as_its_hull():
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])

    def report(time):
        return Shadows(shapes=tuple(Shape(corners[i : i + 2] + time * VELOCITY) for i in range(4)))

    (body,) = follow(report, np.arange(5) / 10).at(0.4).shapes
    middle = np.array([[0.5, 0.5]]) + VELOCITY
    assert Outline(body).distances(middle, 0.6) == pytest.approx(-0.5)
