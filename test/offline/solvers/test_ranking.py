from math import inf

import pytest

from coco_ros.offline.solvers.ranking import Run, hopeless, leader, seconds_a_case, standings


def proofs(seconds, cost=1.0):
    return [Run(seconds, cost, proven=True)] * 3


def cut(cost):
    return [Run(1.0, cost, proven=False, cut=True)] * 3


@pytest.mark.parametrize(
    ("runs", "needed_pace", "winner"),
    [
        ({"search": proofs(0.5), "highs": proofs(0.1), "scip": proofs(0.2)}, inf, "highs"),
        ({"search": proofs(0.11), "highs": proofs(0.1)}, inf, "search"),
        ({"search": cut(1.0), "scip": proofs(0.9)}, inf, "scip"),
        ({"search": cut(1.0), "scip": cut(1.0)}, inf, "search"),
        ({"search": cut(2.0), "scip": cut(1.0), "daqp": cut(inf)}, inf, "scip"),
        ({"search": proofs(0.5), "daqp": proofs(0.01, cost=1.1)}, inf, "search"),
        ({"search": cut(1.0), "daqp": proofs(0.01, cost=inf)}, inf, "search"),
        ({"search": cut(1.0), "scip": [*proofs(0.5)[:1], *cut(2.0)]}, inf, "scip"),
        ({"search": cut(1.0), "scip": [*proofs(0.5)[:1], *cut(2.0)]}, 0.05, "search"),
    ],
)
def test_the_quickest_true_proofs_win_or_else_the_best_solutions(runs, needed_pace, winner):
    assert leader(standings(runs), needed_pace) == winner


def test_solvers_are_compared_on_the_same_cases():
    assert leader(standings({"search": proofs(0.1) + cut(1.0), "scip": proofs(0.2)})) == "search"


def test_only_a_solver_far_behind_is_dropped_and_not_for_one_case():
    table = standings({"search": proofs(0.1), "highs": proofs(0.2), "scip": proofs(0.9)})
    assert (hopeless(table, 1), hopeless(table, 3)) == ([], ["scip"])


def test_a_run_that_was_cut_counts_for_more_than_it_took():
    assert seconds_a_case(proofs(0.2), 10) == pytest.approx(0.2)
    assert seconds_a_case(proofs(0.2) + cut(1.0), 10) == pytest.approx(1.2)
    assert seconds_a_case(cut(1.0), 10) == 10
