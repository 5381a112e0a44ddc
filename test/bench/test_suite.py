"""The parts of `coco bench suite` that decide a figure. No test judges a time."""

import subprocess
import sys

import numpy as np
import pytest

from coco_ros.bench.suite import loop, models
from coco_ros.bench.suite.learning import least_patience
from coco_ros.runtime.result import Status


@pytest.mark.parametrize(
    ("needed", "least"), [(0, 0), (1, 0), (2, 7), (3, 40), (4, 9000), (5, None)]
)
def test_bisection_finds_the_least_patience_and_repeats_no_known_outcome(needed, least):
    thresholds, asked = [9000, 0, None, 40, 7], []

    def outcomes(patience):
        def outcome(case):
            success = None if thresholds[case] is None else patience >= thresholds[case]
            for known, earlier, succeeded in asked:
                assert known != case or (patience < earlier if succeeded else patience > earlier)
            asked.append((case, patience, success))
            return success

        return outcome

    found = least_patience(outcomes, len(thresholds), needed)
    assert found is None if least is None else least <= found <= 1.021 * least


class Plan(dict):
    def __init__(self, solved):
        super().__init__(x=np.array([[9.0], [2.0], [3.0]]), u=np.array([[1.0], [5.0], [6.0]]))
        self.solved, self.status = solved, Status.FEASIBLE if solved else Status.UNSOLVED

    def shifted(self):
        return {"u": self["u"][[1, 2, 2]]}


@pytest.mark.parametrize("guesses", [True, False])
def test_an_unsolved_step_follows_the_last_plan(guesses):
    given = []

    class SolvesOnce:
        def solve(self, *, mode, deadline, x0, guess=None):
            given.append(guess and guess["u"].ravel().tolist())
            return Plan(len(given) == 1)

    controller = loop.Controller("fast", 1.0, guesses)
    run = loop.run_loop(SolvesOnce(), controller, np.add, np.ones(1), np.full((3, 1), 0.5))
    assert (run.unsolved, run.cost) == (2, (1 + 1) + (2.5**2 + 5**2) + (8**2 + 6**2))
    assert given == ([None, [5, 6, 6], [6, 6, 6]] if guesses else [None] * 3)


def test_memory_counts_a_childs_child():
    inner = "import sys; held = b'x' * 50_000_000; print(flush=True); sys.stdin.read()"
    outer = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {inner!r}])"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", outer], **pipes) as child:
        child.stdout.readline()
        assert 50e6 < models.tree_bytes(child.pid) < 150e6
