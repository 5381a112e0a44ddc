import itertools
import math

import numpy as np
import pytest

from coco_ros.bench.cases import Cases
from coco_ros.bench.paper_path import best_first
from coco_ros.bench.report import duration, plain
from coco_ros.bench.trials import Attempt, run_trial, speed_up, sum_up
from coco_ros.runtime.result import Status

INF, NAN = math.inf, math.nan


def replay(optima, attempts, sign=1.0, seconds=INF):
    cases = Cases(np.arange(len(optima))[:, None], np.array(optima))
    return run_trial(lambda theta: attempts[theta[0]], cases, sign, seconds)


def test_shares_count_feasible_cases_and_then_their_solutions():
    attempts = [
        Attempt(Status.OPTIMAL, 10.0, 1, 1.0),
        Attempt(Status.FEASIBLE, 10.005, 2, 2.0),
        Attempt(Status.FEASIBLE, 12.0, 3, 3.0),
        Attempt(Status.UNSOLVED, INF, 4, 4.0),
        Attempt(Status.INFEASIBLE, INF, 5, 5.0),
        Attempt(Status.UNSOLVED, INF, 6, 6.0),
    ]
    figures = sum_up(replay([10, 10, 10, 10, NAN, NAN], attempts))
    assert figures == pytest.approx((6, 3 / 4, 2 / 3, 0.2, 2, 1, 0, 3.5, 3.5, 5.95))


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(
    ("optimum", "status", "cost", "bound", "wrong"),
    [
        (10, Status.OPTIMAL, 10, 10, False),
        (10, Status.FEASIBLE, 11, 9, False),
        (10, Status.UNSOLVED, INF, -INF, False),
        (NAN, Status.INFEASIBLE, INF, INF, False),
        (10, Status.OPTIMAL, 10.01, 10, True),
        (10, Status.FEASIBLE, 9.99, 9, True),
        (10, Status.FEASIBLE, 11, 10.01, True),
        (10, Status.INFEASIBLE, INF, NAN, True),
        (NAN, Status.FEASIBLE, 10, NAN, True),
    ],
)
def test_claims_are_checked_against_the_reference(sign, optimum, status, cost, bound, wrong):
    trial = replay([sign * optimum], [Attempt(status, sign * cost, 1, 1.0, sign * bound)], sign)
    assert sum_up(trial).wrong_claims == wrong


def test_a_speed_up_uses_only_the_cases_that_both_ran():
    ours = replay([1, 1, 1], [Attempt(Status.OPTIMAL, 1, 1, seconds) for seconds in (2, 9, 9)])
    theirs = replay([1, 1, 1], [Attempt(Status.OPTIMAL, 1, 1, 100)] * 3, seconds=-1)
    assert len(theirs.seconds) == 1
    assert speed_up(ours, theirs, 50) == 50


def test_strategies_combine_best_first_and_once_each():
    regrets = np.sort(np.random.default_rng(0).random((3, 4)), axis=1)
    every = itertools.product(range(4), repeat=3)
    assert list(best_first(regrets)) == sorted(every, key=lambda r: regrets[range(3), r].sum())


def test_durations_keep_three_figures():
    written = [duration(seconds) for seconds in (1.234e-5, 9.997e-4, 0.25, 7.0)]
    assert written == ["12.3 µs", "1,000 µs", "250 ms", "7 s"]


def test_a_name_cannot_add_markup():
    assert plain("a|b\n<img> [x]") == r"a\|b \<img\> \[x\]"
