"""`coco_ros.compile` on models whose optimum can be worked out by hand."""

import itertools
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import coco_ros
from coco_ros.runtime.storage.model_file import save_model

x, z = cp.Variable(2, name="x"), cp.Variable(boolean=True, name="z")
three, other = cp.Variable(3), cp.Variable(boolean=True)
weight, mass = cp.Parameter(nonneg=True, name="weight"), cp.Parameter(pos=True, name="mass")
point, normal = cp.Parameter(2, name="point"), cp.Parameter(2, name="normal")
Q, G = cp.Parameter((2, 2), PSD=True, name="Q"), cp.Parameter((2, 2), name="G")
VALUES = {
    "weight": 4.0,
    "mass": 3.0,
    "point": [0.5, 2.0],
    "normal": [0.0, 1.0],
    "Q": [[2, 1], [1, 2]],
    "G": [[0, 2], [1, 0]],
}
SIZE = cp.sum_squares(x)


def apart(y):
    return [y[0] <= -1 + 20 * z, y[0] >= 1 - 20 * (1 - z), cp.abs(y) <= 10]


def nearest(variable, to):
    return cp.sum_squares(variable - np.array(to))


rooted = cp.Variable(2, bounds=[0, 9])
MODELS = {
    "a running total": (cp.sum_squares(three) + z, [cp.cumsum(three) <= 4], 0),
    "a running total in the cost": (cp.sum_squares(three) + cp.sum(cp.cumsum(three)) + z, [], -3.5),
    "a root behind a switch": (cp.sum_squares(rooted) + z, [cp.sqrt(rooted) >= 1.5 - 10 * z], 1),
    "an unbounded whole number": (
        nearest(cp.Variable(2, integer=True), [-4e5 - 0.3, 7.6]),
        [],
        0.25,
    ),
    "a whole entry": (nearest(cp.Variable(2, integer=[(1,)]), [0.5, 2.3]), [], 0.09),
    "a boolean entry": (
        nearest(cp.Variable((2, 2), boolean=[(0,), (1,)]), [[3, 3], [5, 5]]),
        [],
        4,
    ),
    "levels": (nearest(x, [0.4, 1]), [cp.FiniteSet(x, [-1, 0, 1.5])], 0.41),
    "levels from parameters": (SIZE, [cp.FiniteSet(mass * x[0], point)], 1 / 36),
    "weighted tracking": (weight * cp.sum_squares(x - point), apart(x), 1),
    "a weighted norm": (weight / mass * cp.norm1(x - point), apart(x), 2 / 3),
    "a cost matrix": (cp.quad_form(x, Q), apart(x), 1.5),
    "a cost matrix about a point": (weight * cp.quad_form(x - point, Q), apart(x), 1.5),
    "an ellipse": (-x[0], [cp.quad_form(x, Q) <= 1.5], -1),
    "a plane through a point": (SIZE, [*apart(x), normal @ (x - point) >= 0], 5),
    "matrices in a row": (SIZE, [G @ (G @ G @ x - point) == 0], 17 / 16),
    "divided by a mass": (SIZE, apart(x / mass), 9),
    "squares over a mass": (cp.quad_over_lin(x, mass), apart(x), 1 / 3),
    "a squared radius": (-x[0], [mass**2 >= SIZE], -3),
    "a parameter in a kron": (
        SIZE,
        [cp.kron(G, cp.reshape(x - point, (1, 2), order="C")) == 0],
        4.25,
    ),
    "a parameter in a convolution": (SIZE, [cp.convolve(normal, x - point) == 0], 4.25),
    "an open bound": (SIZE, [*apart(x), x <= [np.inf, -2], cp.norm(x) <= np.inf], 5),
    "a symmetric matrix": (nearest(cp.Variable((2, 2), symmetric=True), [[1, 2], [4, 1]]), [], 2),
    "a diagonal matrix": (nearest(cp.Variable((2, 2), diag=True), [[1, 2], [4, 1]]), [], 20),
    "a sparse matrix": (
        nearest(cp.Variable((2, 2), sparsity=[(0,), (1,)]), [[1, 2], [4, 1]]),
        [],
        18,
    ),
}
# Older releases of CVXPY cannot state these.
if hasattr(cp, "nlp"):
    floored = cp.Variable(2, bounds=[point, 10])
    capped = cp.Variable(2, integer=True, bounds=[None, point / mass])
    MODELS |= {
        "a whole number": (nearest(cp.Variable(integer=True, bounds=[-5, 5]), 2.3), [], 0.09),
        "either or": (z + other, [cp.logic.Or(z, other) <= 1], 0),
        "a whole number as a switch": (
            nearest(x, [1, 0]) + 2 * capped[0],
            [x <= 1e6 * capped[0], capped >= 0],
            1,
        ),
        "a heading": (
            SIZE,
            [x[0] >= cp.nlp.cos(mass) ** 2, x[1] >= cp.nlp.sin(mass)],
            np.cos(3) ** 4 + np.sin(3) ** 2,
        ),
        "a bound from a parameter": (cp.sum_squares(floored), apart(floored), 5),
        "a whole number under a quotient": (-cp.sum(capped), [capped >= -3], 0),
    }


def policy_of(name):
    return coco_ros.compile(cp.Problem(cp.Minimize(MODELS[name][0]), MODELS[name][1]))


@pytest.mark.parametrize("mode", ["fast", "exact"])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_its_optimum(name, mode):
    policy = policy_of(name)
    result = policy.solve(mode=mode, **{key: VALUES[key] for key in policy.parameters})
    assert (result.status, result.cost) == ("optimal", pytest.approx(MODELS[name][2], abs=1e-6))


@pytest.mark.parametrize(
    ("name", "values", "named"),
    [
        ("divided by a mass", {"mass": 0}, r"constraints\[0\] .*'mass' for a division by zero"),
        ("divided by a mass", {"mass": np.nan}, "'mass' holds NaN"),
        ("divided by a mass", {"mass": -1}, "'mass' must satisfy"),
        ("a cost matrix", {"Q": [[1, 2], [2, 1]]}, "'Q'.* semidefinite"),
    ],
)
def test_parameters_at_which_the_problem_is_undefined_are_refused(name, values, named):
    with pytest.raises(coco_ros.CocoError, match=named):
        policy_of(name).solve(**values)


def test_a_singular_cost_matrix_is_accepted():
    assert policy_of("a cost matrix").solve(Q=[[1, 1], [1, 1]]).cost == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_integers_agree_with_trying_every_value(seed):
    rng = np.random.default_rng(seed)
    reach = [2, 9, 40][seed % 3]
    n, target = cp.Variable(3, integer=True, name="n"), cp.Parameter(3, name="target")
    mix, rows = rng.normal(size=(3, 3)), rng.normal(size=(2, 3))
    cost = cp.sum_squares(mix @ (n - target)) if seed < 3 else cp.norm1(mix @ (n - target))
    policy = coco_ros.compile(cp.Problem(cp.Minimize(cost), [cp.abs(n) <= reach, rows @ n <= 1]))
    grid = np.array(list(itertools.product(range(-reach, reach + 1), repeat=3)))
    grid = grid[(grid @ rows.T <= 1).all(axis=1)]
    for wanted in rng.uniform(-reach, reach, (8, 3)):
        costs = np.sum(np.abs((grid - wanted) @ mix.T) ** (2 if seed < 3 else 1), axis=1)
        result = policy.solve(target=wanted, mode="exact")
        assert (result.status, result.cost) == ("optimal", pytest.approx(costs.min()))
        assert result["n"].tolist() == grid[costs.argmin()].tolist()


def test_a_search_over_integers_that_cannot_end_claims_nothing():
    n = cp.Variable(2, integer=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(n)), [2 * n[0] - 2 * n[1] == 1])
    assert coco_ros.compile(problem).solve(mode="exact").status == "unsolved"


def test_results_hold_the_users_variables_and_no_helper():
    assert policy_of("levels").solve().keys() == ["x"]
    problem = coco_ros.Problem(cp.Minimize(nearest(x, [1, 2])), outputs={"total": cp.cumsum(x)})
    np.testing.assert_allclose(coco_ros.compile(problem).solve()["total"], [1, 3])


def test_what_is_no_problem_is_refused():
    with pytest.raises(coco_ros.CocoError, match=r"a list is no problem; give a cvxpy\.Problem"):
        coco_ros.compile([])


def test_a_robot_derives_values_without_cvxpy(tmp_path):
    save_model(policy_of("a cost matrix about a point").model, tmp_path / "m.coco")
    script = f"""import sys, coco_ros
cost = coco_ros.load(sys.argv[1]).solve(weight=4, point=[0.5, 2], Q={VALUES["Q"]}).cost
assert abs(cost - 1.5) < 1e-9 and "cvxpy" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "m.coco"], check=True)
