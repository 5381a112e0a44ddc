import itertools

import cvxpy as cp
import numpy as np
import pytest

from coco_ros import Choice, CocoError, Features, Indices, Policy, Problem
from coco_ros.offline.data.catalogue import build_catalogue, list_assignments
from coco_ros.offline.data.labels import Labeller
from coco_ros.offline.learning.strategies import cover_with_strategies, unseen_chance
from coco_ros.offline.learning.training import TrainingSettings, train_model
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.model import Model

QUICK = TrainingSettings(hidden=(16,), steps=400)


def squares_problem():
    """The nearest point to a target outside two unit squares."""
    point, target = cp.Variable(2, name="point"), cp.Parameter(2, name="target")
    centres = cp.Parameter((2, 2), name="centres")
    choices = [
        Choice(*(s * (point[i] - centres[k, i]) >= 0.5 for i in (0, 1) for s in (-1, 1)), group=k)
        for k in (0, 1)
    ]
    return Problem(
        cp.Minimize(cp.sum_squares(point - target)),
        [cp.abs(point) <= 4],
        choices=choices,
        features=Features(each_group=cp.vstack([target, target]) - centres, neighbours=1, clip=1.5),
    )


def stalls_problem(one_price_each=True):
    """Two of three stalls may open, and they sell 1, 2 and 3 units."""
    sold, is_open = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True)
    prices = cp.Parameter(3, nonneg=True, name="prices")
    constraints = [sold <= cp.multiply([1, 2, 3], is_open), cp.sum(is_open) <= 2]
    constraints += [] if one_price_each else [cp.sum(sold) <= 3.5]
    return Problem(cp.Maximize(prices @ sold), constraints, outputs={"open": Indices(is_open)})


def label(model, parameters):
    engine = Engine(model)
    results = [engine.solve(theta) for theta in parameters]
    solutions, costs = np.array([r.x for r in results]), np.array([r.cost for r in results])
    return Labeller(model.program).label(np.asarray(parameters, dtype=float), solutions, costs)


@pytest.fixture(scope="module")
def squares():
    base = Model(squares_problem().compile())
    return base, label(base, np.random.default_rng(0).uniform(-0.8, 0.8, (1500, 6)))


def test_every_strategy_marked_right_gives_the_optimum(squares):
    base, labels = squares
    strategies, right = cover_with_strategies(base.program, labels, limit=10)
    assert sorted(strategies.ravel()) == [0, 1, 2, 3]
    assert right.any(axis=1).all()
    engine = Engine(base)
    for (case, group), marks in zip(np.argwhere(labels.involved)[:200], right, strict=False):
        for strategy in strategies[marks]:
            assignment = labels.chosen[case].astype(int)
            assignment[group] = strategy[0]
            cost = engine.solve_fixed(labels.parameters[case], assignment).cost
            assert cost == pytest.approx(labels.costs[case], abs=1e-6)


def test_a_trained_model_ranks_well_and_the_same_seed_gives_it_again(squares):
    base, labels = squares
    model = train_model(base, labels, QUICK)
    fresh = label(base, np.random.default_rng(1).uniform(-0.8, 0.8, (300, 6)))
    engine = Engine(model)
    results = [engine.solve(theta, "learned") for theta in fresh.parameters]
    learned = np.array([result.source == "learned" for result in results])
    optimal = np.isclose([result.cost for result in results], fresh.costs)
    assert learned.sum() > 100
    assert optimal[learned].mean() > 0.85
    assert model.provenance["validation"]["fast"]["feasible"] == 1
    np.testing.assert_equal(train_model(base, labels, QUICK).layers, model.layers)


@pytest.fixture(scope="module")
def gates():
    """Twelve entries that are each 0 or at least 1: nearly every case has a strategy of its own."""
    x, target = cp.Variable(12), cp.Parameter(12, name="target")
    on = cp.Variable(12, boolean=True)
    base = Model(Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= on, x <= 9 * on]).compile())
    return base, label(base, np.random.default_rng(0).uniform(0.1, 0.9, (700, 12)))


def test_where_strategies_do_not_repeat_each_choice_is_scored(gates):
    model = train_model(*gates, TrainingSettings(hidden=(32,), steps=600))
    assert model.scorer is not None and not model.layers
    targets, work = np.random.default_rng(1).uniform(0.1, 0.9, (100, 12)), []
    for engine in (Engine(model), Engine(gates[0])):
        results = [engine.solve(target, "fast") for target in targets]
        optima = (np.minimum(targets, 1 - targets) ** 2).sum(axis=1)
        assert np.mean([result.cost for result in results] <= 1.01 * optima) >= 0.97
        work.append(np.mean([result.convex_solves for result in results]))
    assert work[0] < work[1] / 3


@pytest.mark.parametrize("method", ["strategies", "scores"])
def test_a_network_learns_from_the_users_feature_function(method):
    x, on = cp.Variable(2), cp.Variable(2, boolean=True)
    target = cp.Parameter(2, name="target")
    problem = Problem(
        cp.Minimize(cp.sum_squares(x - target)),
        [x >= on, x <= 9 * on],
        sampler=lambda rng: {"target": rng.uniform(0.1, 0.9, 2)},
        features=lambda target: np.append(target - 0.5, target @ target),
    )
    base, rng = Model(problem.compile()), np.random.default_rng(0)
    seen = Engine(base, problem.features).features(np.array([0.25, 0.75]))
    assert seen.tolist() == [-0.25, 0.25, 0.625]

    labels = label(base, rng.uniform(0.1, 0.9, (400, 2)))
    settings = TrainingSettings(hidden=(16,), steps=400, method=method)
    policy = Policy(train_model(base, labels, settings, problem.features), problem.features)
    targets = rng.uniform(0.1, 0.9, (100, 2))
    costs = [policy.solve(target=each, mode="learned").cost for each in targets]
    assert np.isclose(costs, (np.minimum(targets, 1 - targets) ** 2).sum(axis=1)).mean() > 0.9


def test_the_method_can_be_chosen(gates, squares):
    model = train_model(*gates, TrainingSettings(hidden=(4,), steps=20, method="strategies"))
    assert model.scorer is None and len(model.strategies) > 100
    with pytest.raises(CocoError, match="groups or a catalogue"):
        train_model(*squares, TrainingSettings(method="scores"))


def test_too_few_cases_are_refused(squares):
    base, labels = squares
    with pytest.raises(CocoError, match="only 5 cases"):
        train_model(base, labels.take(slice(5)), QUICK)


def test_good_turing_counts_the_cases_seen_once(squares):
    base, _ = squares
    left, right, above = ([*target, 0, 0, 3, 3] for target in ([-0.4, 0], [0.4, 0], [0, 0.4]))
    assert unseen_chance(base.program, label(base, [left, left, right, above])) == 0.5


def test_only_booleans_of_tight_big_m_rows_belong_to_the_strategy():
    x, target = cp.Variable(3), cp.Parameter(3, name="target")
    on = cp.Variable(3, boolean=True)
    cost = cp.sum_squares(x - target) + 0.01 * on[2]
    base = Model(Problem(cp.Minimize(cost), [cp.abs(x) <= 10 * on]).compile())
    assert label(base, [[1, 0, 0]]).allowed.tolist() == [[0b10, 0b11, 0b01]]


def test_a_catalogue_lists_what_the_logic_allows_and_gives_the_optimum():
    program = stalls_problem().compile()
    allowed = [list(bits) for bits in itertools.product((0, 1), repeat=3) if sum(bits) <= 2]
    assert sorted(list_assignments(program).tolist()) == allowed
    base = Model(program, catalogue=build_catalogue(program))
    rng = np.random.default_rng(0)
    trained = train_model(base, label(base, rng.uniform(0, 1, (200, 3))), QUICK)
    for policy in (Policy(base), Policy(trained)):
        for prices in rng.uniform(0, 1, (10, 3)):
            result = policy.solve(prices=prices)
            assert result.status == "optimal"
            assert result.cost == pytest.approx(np.sort(prices * [1, 2, 3])[1:].sum())


def test_no_catalogue_where_the_solution_depends_on_the_weights():
    assert build_catalogue(stalls_problem(one_price_each=False).compile()) is None
