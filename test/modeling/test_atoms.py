"""Each of CVXPY's atoms, against CVXPY and Clarabel on every assignment."""

import inspect
import itertools

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

import coco_ros

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::cvxpy.CvxpyDeprecationWarning"
)

A = np.array([[2.0, 0.5, 0, 0], [0.5, 1, 0.2, 0], [0, 0.2, 1.5, -0.3], [0, 0, -0.3, 1]])


def square(x):
    return cp.reshape(x, (2, 2), order="F")


def perspective(x):
    y, s = cp.Variable(2), cp.Variable(nonneg=True, bounds=[0, 9])
    return cp.perspective(cp.sum_squares(y), s) + cp.transforms.indicator([y == x[:2], s == x[2]])


def support(x):
    y = cp.Variable(4)
    return cp.suppfunc(y, [cp.norm(y - 0.3) <= 1, y[0] <= 0.5])(x)


def partial(x):
    y = cp.Variable(4, bounds=[0, 9])
    return partial_optimize(cp.Problem(cp.Minimize(cp.norm1(x - 1.5 + y))), opt_vars=[y])


def plain(*names):
    return {name: lambda x, name=name: getattr(cp, name)(x) for name in " ".join(names).split()}


def on_a_matrix(*names):
    return {name: lambda x, use=use: use(square(x)) for name, use in plain(*names).items()}


# Each takes a vector of four. A name may be followed by what is special about that use.
ATOMS = {
    **plain(
        "abs conj cummax cumsum deep_flatten diag diff geo_mean harmonic_mean huber inv_pos",
        "inv_prod log_normcdf max mean min norm norm1 norm2 norm_inf pnorm ptp sqrt square std sum",
        "sum_squares tv var",
    ),
    **on_a_matrix("hermitian_wrap mixed_norm symmetric_wrap trace transpose upper_tri"),
    "bmat": lambda x: cp.bmat([[square(x), 2 * square(x)], [np.eye(2), -square(x)]]),
    "broadcast_to": lambda x: cp.broadcast_to(x, (2, 4)),
    "concatenate": lambda x: cp.concatenate([square(x), 2 * square(x)], axis=1),
    "conv": lambda x: cp.conv(np.array([1, -2]), x),
    "convolve": lambda x: cp.convolve(np.array([1, -2, 0.5]), x),
    "cummax by row": lambda x: cp.cummax(square(x), axis=1),
    "cumsum by row": lambda x: cp.cumsum(square(x), axis=1),
    "cumsum of squares": lambda x: cp.cumsum(cp.square(x)),
    "cvar": lambda x: cp.cvar(x, 0.5),
    "diag of a matrix": lambda x: cp.diag(square(x)),
    "dotsort": lambda x: cp.dotsort(x, np.array([2, -1, 0.5])),
    "einsum": lambda x: cp.einsum("ij,j->i", A, x),
    "geo_mean weighted": lambda x: cp.geo_mean(x, [1, 2, 3, 1]),
    "hstack": lambda x: cp.hstack([x, cp.sum(x)]),
    "imag": lambda x: cp.imag(x) + x,
    "indicator": lambda x: x[0] + cp.transforms.indicator([x[1] + x[2] <= 2.4]),
    "kron": lambda x: cp.kron(A[:2, :2], square(x)),
    "matmul": lambda x: cp.matmul(A, x),
    "max by row": lambda x: cp.max(square(x), axis=1),
    "maximum": lambda x: cp.maximum(x[:2], x[2:], 1.1),
    "minimum": lambda x: cp.minimum(x[:2], x[2:], 1.3),
    "mixed_norm": lambda x: cp.mixed_norm(square(x), 2, 1),
    "moveaxis": lambda x: cp.moveaxis(square(x), [0], [1]),
    "multiply": lambda x: cp.multiply(A[1], x),
    "neg": lambda x: cp.neg(x - 1.5),
    "norm by row": lambda x: cp.norm(square(x), axis=1),
    "norm squared": lambda x: cp.norm(x) ** 2,
    "outer": lambda x: cp.outer(A[1], x),
    "partial_optimize": partial,
    "partial_trace": lambda x: cp.partial_trace(cp.outer(A[1], x), (2, 2), 0),
    "partial_transpose": lambda x: cp.partial_transpose(cp.outer(A[1], x), (2, 2), 0),
    "permute_dims": lambda x: cp.permute_dims(square(x), (1, 0)),
    "perspective": perspective,
    **{f"pnorm {p}": lambda x, p=p: cp.pnorm(x, p) for p in (-1, 0.5, 1.5, 3)},
    "pos": lambda x: cp.pos(x - 0.8),
    **{f"power {p}": lambda x, p=p: cp.power(x, p) for p in (-2, 0, 1 / 3, 1, 1.5, 3, 4)},
    "promote": lambda x: cp.promote(x[0], (2,)),
    "psd_wrap": lambda x: cp.quad_form(x, cp.psd_wrap(A)),
    "quad_form": lambda x: cp.quad_form(x, A),
    "quad_form concave": lambda x: cp.quad_form(x, -A),
    "quad_form singular": lambda x: cp.quad_form(x, np.outer(A[1], A[1])),
    "quad_over_lin": lambda x: cp.quad_over_lin(x[:3], x[3]),
    "real": cp.real,
    "reshape": square,
    "scalar_product": lambda x: cp.scalar_product(A[1], x),
    "scalene": lambda x: cp.scalene(x - 1, 2, 3),
    "skew_symmetric_wrap": lambda x: cp.skew_symmetric_wrap(square(x) - square(x).T),
    "square of a maximum": lambda x: cp.square(cp.pos(x - 0.8)),
    "squeeze": lambda x: cp.squeeze(cp.reshape(x, (1, 4), order="C")),
    "stack": lambda x: cp.stack([x, 2 * x], axis=1),
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "sum_smallest": lambda x: cp.sum_smallest(x, 2),
    "sum_squares by row": lambda x: cp.sum_squares(square(x), axis=1),
    "suppfunc": support,
    "swapaxes": lambda x: cp.swapaxes(square(x), 0, 1),
    "tv of a matrix": lambda x: cp.tv(square(x)),
    "vdot": lambda x: cp.vdot(A[1], x),
    "vec": lambda x: cp.vec(square(x), order="C"),
    "vec_to_upper_tri": lambda x: cp.vec_to_upper_tri(x[:3]),
    "vstack": lambda x: cp.vstack([x, x[::-1]]),
}
# CVXPY itself cannot solve a problem that has these and nothing complex.
ON_REALS = {"real": lambda x: x, "imag": lambda x: x}
OTHER_CONES = {
    **plain("entr exp log log1p log_sum_exp loggamma logistic"),
    **on_a_matrix("lambda_max lambda_min log_det normNuc sigma_max tr_inv"),
    "kl_div": lambda x: cp.kl_div(x[0], x[1]),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(square(x), 1),
    "lambda_sum_smallest": lambda x: cp.lambda_sum_smallest(square(x), 1),
    "matrix_frac": lambda x: cp.matrix_frac(A[0, :2], square(x)),
    "quantum_cond_entr": lambda x: cp.quantum_cond_entr(cp.diag(x), [2, 2]),
    "quantum_rel_entr": lambda x: cp.quantum_rel_entr(cp.diag(x), np.eye(4)),
    "rel_entr": lambda x: cp.rel_entr(x[0], x[1]),
    "von_neumann_entr": lambda x: cp.von_neumann_entr(cp.diag(x)),
    "xexp": lambda x: cp.xexp(cp.abs(x)),
}
NOT_CONVEX = {
    **plain("ceil cumprod floor length one_minus_pos prod sign"),
    **on_a_matrix("condition_number eye_minus_inv pf_eigenvalue"),
    "diff_pos": lambda x: cp.diff_pos(x[0], x[1]),
    "dist_ratio": lambda x: cp.dist_ratio(x, A[0], A[1]),
    "gen_lambda_max": lambda x: cp.gen_lambda_max(square(x), square(x) + np.eye(2)),
    "gmatmul": lambda x: cp.gmatmul(A, cp.Variable(4, pos=True)),
    "resolvent": lambda x: cp.resolvent(square(x), 2),
}
# The classes behind an operator, or behind a function of the tables above.
CLASSES = """AddExpression GeoMean GeoMeanApprox MatrixFrac MulExpression Pnorm PnormApprox Power
PowerApprox Prod QuadForm Sum Trace"""
LOGIC = {"And": 3, "Or": 3, "Xor": 3, "Not": 1, "implies": 2, "iff": 2}


def test_every_atom_of_cvxpy_is_listed():
    listed = {name.split()[0] for name in [*ATOMS, *OTHER_CONES, *NOT_CONVEX, *CLASSES.split()]}
    atoms = {name for name, value in vars(cp.atoms).items() if callable(value)}
    logic = inspect.getmembers(cp.logic, callable)
    assert len(atoms) > 100 and atoms - listed == set()
    assert {name for name, value in logic if "logic" in value.__module__} >= set(LOGIC)


INSIDE = np.array([1.0, 1.4, 0.7, 1.2])


def statements(convex, level, target, on):
    """The variable, and a cost, constraints and alternatives for each place of the atom."""
    x = cp.Variable(4, name="x")
    used, cost = convex(x), cp.sum_squares(x - target) - 0.7 * on
    box, above = [x <= 4, x >= -1], cp.Variable(used.shape)
    tied = [*box, x[0] + x[3] <= 4.5 - 2.2 * on]
    return x, {
        "constraint": (cost, [*tied, used <= level], []),
        "switch": (cost, [*box, used <= level + 300 * (1 - on)], []),
        # CVXPY fails on a partial problem in the cost, so its own has a variable for that.
        "cost": (cost + cp.sum(above), [*tied, used <= above], [])
        if isinstance(on, cp.Parameter)
        else (cost + cp.sum(used), tied, []),
        "choice": (cost, [*box, on == 0], [used <= level, x[1] >= 3.5]),
    }


def clarabel(problem):
    # With values left in the variables, CVXPY's rewriting of some atoms fails.
    for variable in problem.variables():
        variable.value = None
    return problem.solve(solver=cp.CLARABEL)


def convex_use(atom):
    return lambda x: atom(x) if atom(x).is_convex() else -atom(x)


@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_means_what_it_does_in_cvxpy(name):
    rng, reference = (
        np.random.default_rng(list(name.encode())),
        convex_use(ON_REALS.get(name, ATOMS[name])),
    )
    inside = cp.Variable(4)
    level = cp.Variable(reference(inside).shape)
    clarabel(cp.Problem(cp.Minimize(cp.sum(level)), [reference(inside) <= level, inside == INSIDE]))
    target, fixed, level = cp.Parameter(4, name="target"), cp.Parameter(), level.value + 0.05
    x, ours = statements(convex_use(ATOMS[name]), level, target, cp.Variable(boolean=True))
    x.value = INSIDE
    for place, (cost, constraints, alternatives) in statements(reference, level, target, fixed)[
        1
    ].items():
        problems = [
            cp.Problem(cp.Minimize(cost), [*constraints, held]) for held in alternatives or [True]
        ]
        cost, constraints, alternatives = ours[place]
        choices = [coco_ros.Choice(*alternatives)] if alternatives else []
        policy = coco_ros.compile(
            coco_ros.Problem(cp.Minimize(cost), constraints, choices=choices, outputs={"x": x})
        )
        for centre in (0.0, 1.2, 2.2):
            target.value, optimum = centre + 0.6 * rng.normal(size=4), np.inf
            for fixed.value, problem in itertools.product([0] if choices else [0, 1], problems):
                optimum = min(optimum, clarabel(problem))
            result = policy.solve(target=target.value, mode="exact")
            assert result.status == "optimal", place
            assert result.cost == pytest.approx(optimum, rel=1e-5, abs=1e-5), place


@pytest.mark.parametrize(
    "name",
    [n for n in ATOMS if n not in ("partial_optimize", "perspective", "suppfunc", "indicator")],
)
def test_an_atom_takes_parameters_inside_and_as_a_weight(name):
    atom, x = ATOMS[name], cp.Variable(4, name="x")
    shift, weight = cp.Parameter(4, name="shift"), cp.Parameter(pos=True, name="weight")
    shift.value, weight.value = np.array([0.3, 0.9, 0.4, 0.6]), 1.7

    def problem(atom):
        used = cp.sum(atom(weight * (x + shift) / weight**2))
        cost = cp.sum_squares(x - INSIDE) + weight * (used if used.is_convex() else -used)
        return cp.Problem(cp.Minimize(cost), [x >= 0])

    result = coco_ros.compile(problem(atom)).solve(shift=shift.value, weight=weight.value)
    optimum = problem(ON_REALS.get(name, atom)).solve(solver=cp.CLARABEL, ignore_dpp=True)
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-5, abs=1e-5))


EVALUATED = """abs ceil cumsum exp floor huber inv_pos log log1p logistic max maximum min minimum
neg norm norm1 norm_inf pnorm pos power prod ptp quad_form quad_over_lin sqrt square std
sum_squares"""


@pytest.mark.parametrize(
    "name", [n for n in ATOMS | OTHER_CONES | NOT_CONVEX if n.split()[0] in EVALUATED.split()]
)
def test_a_function_of_parameters_has_its_value(name):
    given = cp.Parameter(4, name="given", value=INSIDE)
    function = (ATOMS | OTHER_CONES | NOT_CONVEX)[name](given)
    y = cp.Variable(function.shape, name="y")
    policy = coco_ros.compile(cp.Problem(cp.Minimize(0), [y == function, y <= 1e3 * given[0]]))
    np.testing.assert_allclose(policy.solve(given=INSIDE)["y"], function.value, atol=1e-12)


@pytest.mark.parametrize("name", OTHER_CONES | NOT_CONVEX)
def test_any_other_atom_is_refused_with_the_reason(name):
    used = cp.sum((OTHER_CONES | NOT_CONVEX)[name](cp.Variable(4)))
    reason = "not convex" if name in NOT_CONVEX else "(exponential|semidefinite) cone"
    with pytest.raises(coco_ros.CocoError, match=rf"constraints\[0\] .* {reason}"):
        coco_ros.compile(
            cp.Problem(cp.Minimize(0), [used >= 1 if used.is_concave() else used <= 1])
        )


@pytest.mark.parametrize("big_m", [10, 1e9])
@pytest.mark.parametrize("name", LOGIC)
def test_a_logical_atom_follows_its_truth_table(name, big_m):
    z, x = cp.Variable(3, boolean=True, name="z"), cp.Variable(name="x")
    arguments = [cp.Variable(2, boolean=True) for _ in range(LOGIC[name])]
    used, prices = getattr(cp.logic, name)(*arguments), cp.Parameter(3, name="prices")
    ties = [argument == cp.hstack([z[i], 1 - z[i - 1]]) for i, argument in enumerate(arguments)]
    base = prices @ z + cp.square(x - 1)
    for cost, constraints in [
        *((base, [limit]) for limit in (used <= 1, used[0] <= 0, used[1] >= 1)),
        (base, [x <= big_m * used[0], x <= 0.5 + big_m * (1 - used[1])]),
        (base + used @ [0.6, -0.8], []),
    ]:
        policy = coco_ros.compile(cp.Problem(cp.Minimize(cost), ties + constraints))
        for prices.value in np.random.default_rng(0).normal(size=(6, 3)) / 2:
            costs = []
            for *z.value, x.value in itertools.product((0, 1), (0, 1), (0, 1), (0, 0.5, 1)):
                for tie in ties:
                    tie.args[0].value = tie.args[1].value
                costs += [cost.value] * all(constraint.value() for constraint in constraints)
            assert policy.solve(prices=prices.value, mode="exact").cost == pytest.approx(
                min(costs), abs=1e-6
            )
