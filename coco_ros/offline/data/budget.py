"""What a time budget allows: which solvers to try, and how long a case and a shard may take.

Nothing here reads a clock.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from coco_ros.offline.data.shards import Shard

# Proofs are given up to get this many cases, and good solutions to get this many.
ENOUGH_CASES, FEWEST_CASES = 8000, 1000
TRIAL_SECONDS = 20.0

# An outside solver spends about this long on setting a case up.
_SET_UP_SECONDS = 0.01
# Under a shorter limit, the system's scheduler would decide the labels.
SHORTEST_LIMIT = 0.01
_SHARD_SECONDS = 1.0


class Work(NamedTuple):
    """What there is to label, and the means."""

    cases: int
    workers: int
    seconds: float = math.inf  # on the wall clock
    may_shorten: bool = False  # whether a label may do without its proof

    @property
    def trial_seconds(self) -> float:
        return min(TRIAL_SECONDS, self.seconds / 4)

    def share(self, cases: int, overhead: float = 0.0) -> float:
        """Seconds to solve each, if so many are to fit and each takes `overhead` besides."""
        whole = (self.seconds - self.trial_seconds) * self.workers / min(cases, self.cases)
        # Where drawing takes most of the time, worse labels would buy few more cases.
        return max(whole - overhead, overhead / 2, whole / 2, SHORTEST_LIMIT)

    def needed_pace(self, overhead: float = 0.0) -> float:
        """The seconds a case past which proofs are given up."""
        return self.share(ENOUGH_CASES, overhead) if self.may_shorten else math.inf

    def is_quick(self, pace: float) -> bool:
        """Whether, with our search at this pace, no other solver could repay its trial."""
        in_all = pace * self.cases / self.workers
        return pace <= _SET_UP_SECONDS or in_all <= self.trial_seconds

    def limits(self, time_limit: float, overhead: float = 0.0) -> list[float]:
        """The time limits to choose from: rising, each at most twice the one before."""
        longest = min(self.share(FEWEST_CASES, overhead), time_limit)
        limits = [min(self.share(ENOUGH_CASES, overhead), longest)]
        while limits[-1] < longest:
            limits.append(min(2 * limits[-1], longest))
        return limits


class Need(NamedTuple):
    """The seconds that a case of a trial needed; infinite if more than it was given."""

    limit: float  # the least of the limits that gave as good a solution as a much longer run
    answer: float  # for any solution, or a proof that there is none


def sufficient_limit(needs: Sequence[Need], limits: Sequence[float]) -> float:
    """The limit that serves nearly every case, or the longest.

    It is longer still only if the longest would fill the data set with cases that have no label.
    """
    answers = sorted(need.answer for need in needs)
    if answers and answers[len(answers) // 4] > limits[-1]:
        return answers[len(answers) // 2]
    if len(needs) < 4:
        return limits[-1]
    need = sorted(needs)[-1 - len(needs) // 20].limit
    margin = 2 if len(needs) < 10 else 1  # few cases show little of the tail
    return min(margin * need, limits[-1])


def shard_size(cases: int, pace: float = 0.0) -> int:
    """Enough shards to keep the cores busy and the bar moving, and few enough files.

    pace: seconds a case, if there is a budget. Its end then wastes about one shard a worker.
    """
    size = min(max(cases // 100, 10), 250)
    return size if pace * size <= _SHARD_SECONDS else max(1, int(_SHARD_SECONDS / pace))


def without_gaps(finished: Iterable[tuple[int, int, Shard]]) -> Iterator[tuple[int, Shard]]:
    """Put shards in order, up to the first that the budget cut short.

    Each comes with its place in the order, and the number of cases that it was to hold.
    """
    early, due = {}, 0
    for place, size, shard in finished:
        early[place] = size, shard
        while due in early:
            size, shard = early.pop(due)
            if len(shard.outcomes):
                yield due, shard
            if len(shard.outcomes) < size:
                return
            due += 1
