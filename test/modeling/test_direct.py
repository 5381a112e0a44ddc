"""The direct reading of small expressions, against CVXPY's values and CVXPY's own reading."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from coco_ros.modeling import coefficients
from coco_ros.modeling.direct import DirectReader
from coco_ros.modeling.problem import Choice, Problem
from coco_ros.modeling.rewriting.survey import Facts, Survey

VARIABLES = [cp.Variable(shape) for shape in [(), (3,), (3, 4), (2, 1)]]
PARAMETERS = [cp.Parameter(shape) for shape in [(), (4,), (4, 3)]]


def numbers(rng, shape):
    """With zeros, and with tenths, whose sums cancel in one order and not in another."""
    return rng.choice([0, 1, -1, 0.1, 0.2, -0.3, rng.normal()], shape)


def spread(rng, expression, shape):
    places = rng.integers(expression.size, size=int(np.prod(shape)))
    return cp.reshape(cp.vec(expression, order="C")[places], shape, order="F")


def draw(rng, depth, leaves):
    """A random expression that is affine in the variables, and in the parameters."""
    if depth == 0:
        return leaves[rng.integers(len(leaves))]
    e = draw(rng, depth - 1, leaves)

    def other(shape=e.shape):
        return spread(rng, draw(rng, depth // 2, leaves), shape)

    def weight(shape):
        if e.parameters() or not e.variables() or rng.random() < 0.5:
            return numbers(rng, shape)
        return spread(rng, draw(rng, 1, PARAMETERS), shape)

    ways = [
        lambda: -e + numbers(rng, e.shape),
        lambda: e - other() + other(()) + e,
        lambda: cp.multiply(weight(e.shape), e),
        lambda: e * weight(()),
        lambda: e / rng.uniform(1, 3, e.shape),
        lambda: cp.sum(e),
        lambda: cp.reshape(e, e.shape[::-1] or (1, 1), order=rng.choice(["C", "F"])),
        lambda: cp.hstack([e, other()]),
        lambda: cp.vstack([other(), e]),
    ]
    if e.ndim:
        ways += [
            lambda: e[rng.integers(-e.shape[0], e.shape[0])],
            lambda: e.T[:: rng.choice([-2, -1, 2])],
            lambda: e - e[:1],
            lambda: cp.sum(e, axis=int(rng.integers(e.ndim)), keepdims=bool(rng.integers(2))),
            lambda: weight((3, e.shape[0])[rng.integers(2) :]) @ e,
            lambda: e @ weight((e.shape[-1], 3)[: rng.integers(1, 3)]),
            lambda: sp.csc_array(numbers(rng, (2, e.shape[0]))) @ e,
        ]
    return ways[rng.integers(len(ways))]()


def read(expressions):
    return coefficients.read_coefficients(expressions, VARIABLES, PARAMETERS, Survey())


@pytest.fixture(scope="module")
def drawn():
    rng = np.random.default_rng(0)
    return [draw(rng, rng.integers(1, 5), VARIABLES + PARAMETERS) for _ in range(100)]


def test_coefficients_give_the_value_that_cvxpy_evaluates(drawn):
    rng = np.random.default_rng(1)
    for leaf in VARIABLES + PARAMETERS:
        leaf.value = rng.normal(size=leaf.shape)
    x = np.concatenate([*(np.ravel(leaf.value, "F") for leaf in VARIABLES), [1]])
    theta = np.concatenate([*(np.ravel(leaf.value) for leaf in PARAMETERS), [1]])
    ours = [sum(value * x[v] * theta[p] for (v, p), value in row.items()) for row in read(drawn)]
    theirs = np.concatenate([np.ravel(expression.value, "F") for expression in drawn])
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


def test_terms_are_those_that_cvxpy_reads_to_the_last_bit(drawn, monkeypatch):
    ours = [list(row.items()) for row in read(drawn)]
    monkeypatch.setattr(DirectReader, "read", lambda *_: None)
    assert ours == [list(row.items()) for row in read(drawn)]


def test_nearly_all_are_read_directly(drawn, monkeypatch):
    by_cvxpy, declined = coefficients._read_by_cvxpy, []

    def counted(expressions, *leaves):
        declined.extend(expressions)
        return by_cvxpy(expressions, *leaves)

    monkeypatch.setattr(coefficients, "_read_by_cvxpy", counted)
    read(drawn)
    assert len(declined) < len(drawn) / 10


def avoidance():
    p, on = cp.Variable((3, 2), name="p"), cp.Variable(2, boolean=True, name="on")
    n, c = cp.Parameter((2, 2), name="n"), cp.Parameter(2, name="c")
    dt, shared = cp.Parameter(name="dt"), n[0] @ (p[0] - c)
    constraints = [
        cp.abs(p) <= 9,
        p[0] <= [np.inf, 3],
        p[1, 0] <= 0.3 + 1e9 * (1 - on[0]),
        0.1 * shared + 0.7 * shared + n[1] @ (p[1] - c) <= 4,
        cp.sum(np.array([[0.1], [0.2], [-0.3]]) @ p[:1, :1]) + p[2, 1] <= 5,
        cp.sum(np.ones((300, 200)) @ cp.promote(p[2, 0], (200,))) <= 1,
    ]
    choices = [
        Choice(p[t, 0] >= c[0] + n[0, 0] * t * dt, [n[1] @ (p[t] - c) >= 1, p[t] / dt <= on])
        for t in range(3)
    ]
    return Problem(cp.Minimize(cp.sum_squares(p) + c @ on), constraints, choices=choices)


def test_a_program_is_the_same_without_the_short_cuts(monkeypatch):
    problem = avoidance()
    quick = problem.compile()
    monkeypatch.setattr(
        Survey,
        "facts",
        lambda _, node: Facts(
            {leaf.id: leaf for leaf in node.variables()},
            {leaf.id: leaf for leaf in node.parameters()},
            is_linear=False,
        ),
    )
    np.testing.assert_equal(vars(quick), vars(problem.compile()))
