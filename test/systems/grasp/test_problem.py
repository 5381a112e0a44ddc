import numpy as np
import pytest

from coco_ros.offline.data.catalogue import list_assignments, solve_assignments
from coco_ros.runtime.errors import ProblemError
from coco_ros.runtime.result import Outputs
from coco_ros.systems.grasp.objects import GraspObject
from coco_ros.systems.grasp.problem import build


def reaches(problem, contacts):
    program = problem.compile()
    assignment = np.isin(np.arange(program.choice_count), contacts).astype(np.int64)
    (x,) = solve_assignments(program, assignment[None])
    return Outputs(program).read("reaches", x)


def ball(points, fingers):
    outwards = np.random.default_rng(0).normal(size=(points, 3))
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    return GraspObject(outwards, -outwards, 0.5, fingers)


def test_the_cylinder_has_the_benchmarks_reaches():
    known = [1.07, 1.71, 0.40, 0.34, 0.20, 0.40, 1.11, 1.73, 0.39, 0.35, 0.20, 0.40]
    assert reaches(build(), [7, 12, 22, 27]) == pytest.approx(known, abs=0.005)


def test_a_pinch_has_the_reaches_of_its_statics():
    points = np.array([[0.2, 0, 0], [-0.2, 0, 0]])
    pinch = GraspObject(points, -points / 0.2, friction=0.5, fingers=2)
    # One finger pushes along x; both rub across it; nothing twists about the line between them.
    expected = [1, 2 * 0.5, 2 * 0.5, 0, 2 * 0.5 * 0.2, 2 * 0.5 * 0.2] * 2
    assert reaches(build(pinch), [0, 1]) == pytest.approx(expected, abs=1e-5)


def test_an_object_is_refused_exactly_where_its_grasps_cannot_be_listed():
    assert list_assignments(build(ball(30, 5)).compile()) is not None
    with pytest.raises(ProblemError, match="at most 30 points"):
        build(ball(31, 5))
