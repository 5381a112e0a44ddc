import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import coco_ros

BOXES = [[0.7, 1.0, 0.6, 1.0]] + [[3.0, 3.2, 0.1, 0.3]] * 7
CASE = {"x0": [0.5, 0.5, 0.1, 0.1], "goal": [3, 2, 0, 0], "obstacles": BOXES}


@pytest.fixture(scope="module")
def policy():
    return coco_ros.load("freeflyer-paper")


def test_a_result_survives_later_solves_and_edits(policy):
    result = policy.solve(**CASE)
    states, cost = result["states"].copy(), result.cost
    policy.solve(**CASE | {"x0": [2, 2, 0, 0]})
    result["states"][:] = 0
    assert result.cost == cost
    np.testing.assert_array_equal(result["states"], states)
    assert (states.shape, result["controls"].shape) == ((6, 4), (5, 2))
    assert result.bound <= result.cost
    assert result.convex_solves >= 1
    assert f"{result.status}" in ("optimal", "feasible")


def test_lists_and_any_kind_of_array_give_one_result(policy):
    expected = policy.solve(**CASE).cost
    arrays = {name: np.asfortranarray(value) for name, value in CASE.items()}
    assert policy.solve(**arrays).cost == expected
    backwards = {name: np.flip(np.flip(value).copy()) for name, value in CASE.items()}
    assert policy.solve(**backwards).cost == expected
    swapped = {name: np.array(value, dtype=">f8") for name, value in CASE.items()}
    assert policy.solve(**swapped).cost == expected
    singles = {name: np.float32(value) for name, value in CASE.items()}
    assert policy.solve(**singles, deadline=np.float32(60)).cost == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"x0": [1, 2, 3]}, "x0.*shape"),
        ({"x0": 1.0}, "x0.*shape"),
        ({"obstacles": BOXES[0]}, "obstacles.*shape"),
        ({"obstacles": [*BOXES[:7], [1, 2]]}, "obstacles"),
        ({"goal": [np.nan, 0, 0, 0]}, "goal.*NaN"),
        ({"goal": [1e200, 0, 0, 0]}, "goal.*finite"),
        ({"goal": ["1", "2", "0", "0"]}, "goal"),
        ({"goal": [1j, 0, 0, 0]}, "goal"),
        ({"goal": [10**400, 0, 0, 0]}, "goal"),
        ({"goal": np.zeros((4, 1))}, "goal.*shape"),
        ({"obstacles": np.zeros((4, 8))}, "obstacles.*shape"),
        ({"goal": None}, "goal"),
        ({"speed": 1}, "unknown parameter 'speed'"),
        ({"obstacles": [*BOXES[:7], [2, 1, 0, 1]]}, "obstacles.*inverted.*entry 7"),
        ({"mode": "quick"}, "learned, fast, exact"),
        ({"deadline": -1}, "deadline"),
        ({"deadline": float("nan")}, "deadline"),
        ({"deadline": "1"}, "deadline"),
    ],
)
def test_bad_input_is_named_and_leaves_the_policy_usable(policy, change, named):
    with pytest.raises(coco_ros.CocoError, match=named):
        policy.solve(**CASE | change)
    assert policy.solve(**CASE).solved


@pytest.mark.parametrize("far", [1e4, 1e8, 1e12])
def test_a_badly_scaled_case_is_never_called_infeasible(policy, far):
    assert policy.solve(**CASE | {"goal": [far, far, 0, 0]}, mode="exact").status != "infeasible"


def test_solving_keeps_no_reference_to_its_arguments(policy):
    case = {"x0": np.array(CASE["x0"]), "goal": (3.25, 2, 0, 0), "obstacles": BOXES}
    watched = [*case.values(), case["goal"][0], BOXES[0], BOXES[0][0]]
    before = list(map(sys.getrefcount, watched))
    policy.solve(**case)
    with pytest.raises(coco_ros.CocoError):
        policy.solve(**case | {"obstacles": [*BOXES[:7], [0.7, None, 0, 0]]})
    assert list(map(sys.getrefcount, watched)) == before


def test_a_missing_parameter_is_named(policy):
    with pytest.raises(coco_ros.CocoError, match="missing parameter 'goal'"):
        policy.solve(x0=CASE["x0"], obstacles=BOXES)


def test_an_infeasible_case_is_a_result_without_outputs(policy):
    result = policy.solve(**CASE | {"x0": [-1, 0, 0, 0]})
    assert (result.status, result.cost, result.source) == ("infeasible", np.inf, None)
    assert "states" not in result
    with pytest.raises(coco_ros.CocoError, match="infeasible"):
        result["states"]


def test_an_unknown_model_lists_the_shipped_ones():
    with pytest.raises(coco_ros.CocoError, match="freeflyer-paper"):
        coco_ros.load("freeflier")


def test_threads_can_share_a_policy(policy):
    cases = [CASE | {"x0": [0.3, y, 0.1, 0]} for y in np.linspace(0.2, 1.2, 400)]
    with ThreadPoolExecutor(4) as pool:
        costs = list(pool.map(lambda case: policy.solve(**case).cost, cases))
    assert costs == [policy.solve(**case).cost for case in cases]


def test_solving_imports_neither_cvxpy_nor_pytorch(policy):
    script = (
        f"import sys, coco_ros; assert coco_ros.load('freeflyer-paper').solve(**{CASE}).solved;"
        "print(sorted({'cvxpy', 'torch', 'rclpy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
