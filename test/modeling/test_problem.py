import cvxpy as cp
import numpy as np
import pytest

from coco_ros import Choice, CocoError, Features, Policy, Problem
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.model import Model

x = cp.Variable((2, 3), name="x")
target = cp.Parameter((2, 3), name="target")
gain = cp.Parameter(nonneg=True, name="gain")
error = x - target
MATRIX = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
DISTANCE = cp.sum_squares(error)

STATEMENTS = {
    "quad_form": (cp.quad_form(error[0], MATRIX) + cp.norm(error[1]) ** 2, x <= 0.2),
    "weighted squares": (cp.sum(cp.multiply(MATRIX[:2] + 1, cp.square(error))) / 3, x <= 0.2),
    "weight as a parameter": (DISTANCE + gain * cp.sum_squares(x), x <= 0.2),
    "one-norm cost": (cp.norm1(error) + gain * cp.max(x), cp.sum(x, axis=0) == 1),
    "two-norm cost": (cp.norm(error[0]) + cp.norm(error[1]), cp.sum(x) >= 5),
    "huber and pos": (cp.sum(cp.huber(error)) + cp.sum_squares(cp.pos(x)), x >= -0.5),
    "norms of columns": (DISTANCE, 2 * cp.norm(x, axis=0) + x[0] <= gain),
    "cones by row": (DISTANCE, cp.SOC(x[:, 0], x[:, 1:], axis=1)),
    "quadratic constraint": (DISTANCE, cp.sum_squares(x) <= gain),
    "infinity norm": (DISTANCE, cp.norm_inf(x[0]) + cp.norm1(x[1]) <= 1),
    "minimum": (DISTANCE, cp.minimum(x[0], x[1]) >= gain),
    "parameter in the matrix": (DISTANCE, target @ x[0] + gain * x[:, 1] == 1),
}


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize("name", STATEMENTS)
def test_a_compiled_problem_has_the_optimum_that_cvxpy_finds(name):
    cost, constraint = STATEMENTS[name]
    reference = cp.Problem(cp.Maximize(1 - cost), [constraint])
    policy = Policy(Model(Problem(reference.objective, [constraint]).compile()))
    rng = np.random.default_rng(0)
    for _ in range(5):
        target.value, gain.value = rng.normal(size=(2, 3)), rng.uniform(0.5, 1)
        result = policy.solve(**{p.name(): p.value for p in reference.parameters()})
        assert result.cost == pytest.approx(reference.solve(solver=cp.CLARABEL), abs=2e-5)
        x.value = result["x"]
        assert reference.objective.value == pytest.approx(result.cost, abs=2e-5)
        assert np.max(constraint.violation()) < 1e-5


def test_a_norm_constraint_adds_no_variable():
    assert Problem(cp.Minimize(DISTANCE), [cp.norm(x, axis=1) <= 1]).compile().variable_count == 6


def test_variable_attributes_and_stacked_outputs_are_honoured():
    y = cp.Variable((2, 3), bounds=[np.zeros((2, 3)), np.ones((2, 3))])
    problem = Problem(cp.Minimize(cp.sum_squares(y - target)), outputs={"both": [y, 2 * y + 1]})
    wanted = np.array([[-1, 0.2, 0.4], [0.6, 0.8, 2]])
    clipped = wanted.clip(0, 1)
    result = Policy(Model(problem.compile())).solve(target=wanted)
    np.testing.assert_allclose(result["both"], [clipped, 2 * clipped + 1], atol=1e-9)


def test_features_are_the_shared_then_the_group_then_its_nearest_neighbours():
    y, gaps = cp.Variable(), cp.Parameter((4, 2), name="gaps")
    problem = Problem(
        cp.Minimize(gain * y),
        [cp.abs(y) <= 2],
        choices=[Choice(y <= -1, y >= 1, group=group) for group in range(4)],
        features=Features(shared=2 * gain + 1, each_group=gaps, neighbours=2, clip=5),
    )
    program = problem.compile()
    theta = program.pack({"gain": 0.5, "gaps": [[3, 3], [-9, 2], [1, 0], [4, 4]]})
    engine = Engine(Model(program))
    assert engine.features(theta, 0).tolist() == [2, 3, 3, 1, 0, -5, 2]
    assert engine.features(theta, 2).tolist() == [2, 1, 0, -5, 2, 3, 3]


BOUNDED = cp.abs(x) <= 1
SPLIT = Choice(x[0, 0] <= -0.5, x[0, 0] >= 0.5)


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ({"constraints": [BOUNDED, cp.norm(x[0]) >= 1]}, r"constraints\[1\] .*x.* not convex"),
        ({"constraints": [x <= cp.sum_largest(target, 2)]}, r"constraints\[0\] .*sum_largest to"),
        ({"constraints": [cp.exp(x) <= 2]}, r"constraints\[0\] .*exp.* exponential cone"),
        ({"constraints": [cp.sigma_max(x) <= 2]}, r"constraints\[0\] .* semidefinite cone"),
        (
            {"constraints": [cp.PowCone3D(x[0, 0], x[0, 1], x[0, 2], 0.3)]},
            r"constraints\[0\] .* power cone",
        ),
        ({"constraints": [x <= -np.inf]}, r"constraints\[0\] .* infinity"),
        ({"constraints": [True]}, "not a CVXPY constraint"),
        ({"constraints": [x <= cp.Parameter()]}, "needs a name"),
        ({"constraints": [x <= cp.Parameter(name="mode")]}, "'mode' needs a name"),
        ({"constraints": [x[:, 1:] <= cp.Variable((2, 2), PSD=True, name="S")]}, "S is PSD"),
        ({"constraints": [cp.abs(x + 1j) <= 2]}, r"constraints\[0\] .* is complex"),
        ({"constraints": [x <= 1], "choices": [SPLIT]}, r"choices\[0\], alternative 1 .*big-M"),
        ({"choices": [Choice([x <= 0, x >= 1])]}, "1 alternatives"),
        ({"choices": [SPLIT, SPLIT, Choice(x <= 0, x >= 1, group=1)]}, "groups differ"),
        ({"outputs": {"size": cp.abs(x)}}, "output 'size'"),
        ({"features": Features(shared=cp.abs(target))}, "affine in parameters"),
    ],
)
def test_a_bad_statement_is_named(statement, named):
    with pytest.raises(CocoError, match=named):
        Problem(cp.Minimize(DISTANCE), **statement).compile()
