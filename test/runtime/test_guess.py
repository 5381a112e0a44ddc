"""Reuse between control steps."""

import json

import cvxpy as cp
import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.recorder import RecordingPolicy

STEPS = 12


def detour(outputs=None):
    """Along a line at no more than 1 a step, never resting between 1 and 1.8."""
    start, p = cp.Parameter(name="start"), cp.Variable(STEPS + 1, name="p")
    past = cp.Variable(STEPS, boolean=True, name="past")
    constraints = [p[0] == start, cp.abs(cp.diff(p)) <= 1]
    constraints += [p[1:] <= 1 + 20 * past, p[1:] >= 1.8 - 20 * (1 - past)]
    cost = cp.Minimize(cp.sum_squares(p - 1.5) + 3 * cp.sum_squares(cp.diff(p)))
    return coco_ros.Problem(cost, constraints, outputs=outputs and outputs(p, past))


@pytest.fixture(scope="module")
def policy():
    return coco_ros.compile(detour())


def test_a_result_gives_its_strategy_back_in_one_solve(policy):
    first = policy.solve(start=-2, mode="exact")
    for guess in (first, dict(first), {"p": first["p"]}, {"past": first["past"].tolist()}):
        again = policy.solve(start=-2, mode="learned", guess=guess)
        assert (again.source, again.convex_solves) == ("guess", 1)
        assert again.cost == pytest.approx(first.cost)


def test_booleans_alone_fix_the_strategy(policy):
    result = policy.solve(start=-2, mode="learned", guess={"past": np.zeros(STEPS)})
    assert result["p"].max() == pytest.approx(1) and result.status == "feasible"


def test_a_shifted_plan_saves_search_in_a_closed_loop(policy):
    start, guess, solves = -4.0, None, np.zeros(2)
    for _ in range(6):
        cold, warm = (policy.solve(start=start, mode="exact", guess=g) for g in (None, guess))
        assert warm.status == "optimal" and warm.cost == pytest.approx(cold.cost)
        assert policy.solve(start=start, guess=guess).cost <= 1.001 * cold.cost
        if guess is not None:
            assert policy.solve(start=start, mode="learned", guess=guess).cost <= 1.02 * cold.cost
        solves += (
            cold.convex_solves,
            policy.solve(start=start, mode="learned", guess=guess).convex_solves,
        )
        start, guess = warm["p"][1], warm.shifted()
    assert solves[1] < solves[0] / 3


def test_the_bounds_that_held_the_last_solution_change_no_answer(policy):
    unguessed, last = coco_ros.compile(detour()), None
    for start in np.random.default_rng(0).uniform(-12, 12, 40):
        last = policy.solve(start=start, mode="exact", guess=last)
        expected = unguessed.solve(start=start, mode="exact").cost
        assert (last.status, last.cost) == ("optimal", pytest.approx(expected))


def test_the_bounds_that_held_the_last_solution_save_steps():
    """The worst of many faces may not be tight in the end, so a cold solve adds some in vain."""
    rng = np.random.default_rng(0)
    target, x = cp.Parameter(10, name="target"), cp.Variable(10, name="x")
    far = cp.Variable(boolean=True, name="far")
    constraints = [rng.normal(size=(200, 10)) @ x <= 1, x[0] >= 0.1 - 5 * (1 - far)]
    cost = cp.Minimize(cp.sum_squares(x - target))
    policy = coco_ros.compile(coco_ros.Problem(cost, constraints))
    case = {"target": rng.normal(size=10), "guess": {"far": 1}, "mode": "learned"}
    cold, warm = policy.solve(**case), policy.solve(**case)
    assert warm.cost == pytest.approx(cold.cost) and warm.steps < cold.steps


@pytest.mark.parametrize("value", [0.0, 1.0, -1e300, np.inf, np.nan])
@pytest.mark.parametrize("mode", ["fast", "exact"])
def test_a_bad_guess_changes_no_answer(policy, mode, value):
    guess = {"p": np.full(STEPS + 1, value), "past": np.full(STEPS, value)}
    for start in (-3, 1.2, 5):
        plain, guessed = (policy.solve(start=start, mode=mode, guess=g) for g in (None, guess))
        assert (guessed.status, guessed.cost) == ("optimal", pytest.approx(plain.cost))


def test_a_guess_that_cannot_be_met_is_mended_by_its_neighbours(policy):
    early = policy.solve(start=0.5, mode="exact")
    assert policy.solve(start=-1.5, mode="learned", guess=early).source == "guess"


def test_shifting_moves_each_output_up_and_repeats_its_end():
    table = cp.Variable((2, 3), name="table")
    outputs = {"table": table, "row": table[0], "corner": table[0, 0]}
    cost = cp.Minimize(cp.sum_squares(table - np.arange(6).reshape(2, 3)))
    result = coco_ros.compile(coco_ros.Problem(cost, outputs=outputs)).solve()
    np.testing.assert_allclose(result.shifted()["table"], [[3, 4, 5]] * 2, atol=1e-9)
    np.testing.assert_allclose(result.shifted(axis=1)["table"], [[1, 2, 2], [4, 5, 5]])
    np.testing.assert_allclose(result.shifted(2, axis=1)["row"], [2, 2, 2])
    assert result.shifted()["corner"] == pytest.approx(0)
    with pytest.raises(coco_ros.CocoError, match="steps must be a whole number"):
        result.shifted(0.5)


def test_no_solution_is_no_guess(policy):
    unsolved = policy.solve(start=0, deadline=0)
    assert unsolved.shifted() == {}
    for guess in (unsolved, {}):
        assert policy.solve(start=0, guess=guess).steps == policy.solve(start=0).steps


@pytest.mark.parametrize(
    "outputs",
    [lambda p, past: {"mm": 1000 * p + 5}, lambda p, past: {"past": coco_ros.Indices(past)}],
)
def test_an_output_in_other_terms_serves_as_a_guess(outputs):
    policy = coco_ros.compile(detour(outputs))
    first = policy.solve(start=-2, mode="exact")
    again = policy.solve(start=-2, mode="learned", guess=dict(first))
    assert (again.convex_solves, again.cost) == (1, pytest.approx(first.cost))


@pytest.mark.parametrize(
    ("guess", "message"),
    [
        ({"q": 1}, "no output 'q'; choose from p, past"),
        ({"p": [1, 2]}, r"'p' has shape \(2,\); give \(13,\)"),
        ({"p": "near"}, "'p' must be real numbers"),
        ({"p": [[1], [1, 2]]}, "'p' must be real numbers"),
        ([1, 2], "a Result or a dict"),
    ],
)
def test_a_malformed_guess_is_refused(policy, guess, message):
    with pytest.raises(coco_ros.CocoError, match=message):
        policy.solve(start=0, guess=guess)


def test_a_parameter_named_guess_stays_a_parameter(tmp_path):
    guess, n = cp.Parameter(name="guess"), cp.Variable(integer=True, name="n")
    policy = coco_ros.compile(cp.Problem(cp.Minimize(cp.square(n - guess))))
    recording = RecordingPolicy(policy.model, tmp_path / "misses.jsonl")
    assert policy.solve(guess=2.3)["n"] == recording.solve(guess=2.3)["n"] == 2
    assert policy.solve(guess=0)["n"] == 0
    assert json.loads((tmp_path / "misses.jsonl").read_text()) == {"guess": 2.3}
    with pytest.raises(coco_ros.CocoError, match="missing parameter 'guess'"):
        policy.solve()


def test_a_miss_is_recorded_without_its_guess(policy, tmp_path):
    recording = RecordingPolicy(policy.model, tmp_path / "misses.jsonl")
    recording.solve(start=-2, guess={"past": np.zeros(STEPS)})
    assert json.loads((tmp_path / "misses.jsonl").read_text()) == {"start": -2}
