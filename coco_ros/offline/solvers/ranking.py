"""Compare solvers by their runs on the same cases. Nothing here reads a clock."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

SEARCH = "search"

# Costs within this share of each other are equally good, as in a model's validation.
_NEAR = 1e-3
# Our own proofs are certified, so an outside solver must be this much quicker to replace them.
_CLEAR_LEAD = 1.25
_HOPELESS, _FEWEST_CASES = 4.0, 2


class Run(NamedTuple):
    """One solver on one case."""

    seconds: float
    cost: float  # as a minimum; infinite with no solution
    proven: bool  # optimal, or infeasible
    cut: bool = False  # stopped by its time limit

    @property
    def answered(self) -> bool:
        return self.proven or self.cost < math.inf

    def matches(self, cost: float) -> bool:
        """Whether it has an answer, and one as good as this cost."""
        return self.answered and self.cost <= cost + _NEAR * abs(cost) + 1e-6


class Standing(NamedTuple):
    pace: float  # seconds spent for each proof; infinite with none
    matched: int  # the cases in which no solver did better
    refuted: bool  # another solver's solution contradicts one of its proofs


def standings(runs: Mapping[str, Sequence[Run]]) -> dict[str, Standing]:
    """Each solver is judged on the cases that all of them ran."""
    cases = list(zip(*runs.values(), strict=False))
    best = [min(run.cost for run in case) for case in cases]
    table = {}
    for name, own in runs.items():
        pairs = list(zip(own, best, strict=False))
        proofs = sum(run.proven for run, _ in pairs)
        table[name] = Standing(
            sum(run.seconds for run, _ in pairs) / proofs if proofs else math.inf,
            sum(run.matches(cost) for run, cost in pairs),
            any(run.proven and not run.matches(cost) for run, cost in pairs),
        )
    return table


def leader(table: Mapping[str, Standing], needed_pace: float = math.inf) -> str:
    """The quickest to prove; or, if none proves at `needed_pace`, the one with the best solutions.

    A tie goes to the first in the table.
    """
    sound = {name: row for name, row in table.items() if not row.refuted} or table
    proving = min(row.pace for row in sound.values()) <= needed_pace

    def rank(name: str) -> tuple[float, float]:
        pace = sound[name].pace / (_CLEAR_LEAD if name == SEARCH else 1.0)
        return (pace, -sound[name].matched) if proving else (-sound[name].matched, pace)

    return min(sound, key=rank)


def hopeless(table: Mapping[str, Standing], cases: int, needed_pace: float = math.inf) -> list[str]:
    """The solvers that are not worth more of a trial, after this many cases."""
    first = leader(table, needed_pace)
    best = table[first]

    def behind(row: Standing) -> bool:
        slow = row.pace > _HOPELESS * best.pace and row.matched <= best.matched
        worse = row.pace >= best.pace and row.matched + _FEWEST_CASES <= best.matched
        return row.refuted or (cases >= _FEWEST_CASES and (slow or worse))

    return [name for name, row in table.items() if name != first and behind(row)]


def seconds_a_case(runs: Sequence[Run], time_limit: float) -> float:
    """The mean time to expect under `time_limit`, from runs that may have been cut sooner."""
    total, ended = sum(run.seconds for run in runs), sum(not run.cut for run in runs)
    return max(total / len(runs), min(total / ended if ended else math.inf, time_limit))
