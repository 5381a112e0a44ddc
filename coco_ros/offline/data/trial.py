"""A short trial on a few cases, which chooses the solver and the time for each case."""

import math
import pickle
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from coco_ros.offline.data.budget import ENOUGH_CASES, SHORTEST_LIMIT, Need, Work, sufficient_limit
from coco_ros.offline.data.labelling import Job, Worker
from coco_ros.offline.solvers import Solver, make_solver
from coco_ros.offline.solvers.ranking import (
    SEARCH,
    Run,
    Standing,
    hopeless,
    leader,
    seconds_a_case,
    standings,
)
from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Floats
from coco_ros.runtime.result import Status

AUTO = "auto"
NAMED = "as asked"
MOST_CASES = 64

_RIVALS = ("highs", "scip", "daqp")
# DAQP's set-up is dense, and heeds no time limit.
_MOST_DENSE_VARIABLES = 1000
_FIRST_CASES = 16
# The share of the trial for comparing solvers, when a time limit may have to be found after it.
_RACE_SHARE = 0.4
_MUCH_LONGER = 8


class Plan(NamedTuple):
    solver: str
    reason: str
    time_limit: float
    pace: float = 0.0  # the seconds that a case should take, drawing included
    unproven: str = ""  # why labels do without their proofs, if they do


def run_trial(message: bytes, solver: str, work: Work, cases: Sequence[int | Floats]) -> Plan:
    """Try cases, given by index or by value. `message` is a pickled Job, whose solver starts."""
    return _Trial(pickle.loads(message), work, cases).plan(solver == AUTO)


class _Trial:
    def __init__(self, job: Job, work: Work, cases: Sequence[int | Floats]) -> None:
        self._job, self._work, self._cases = job, work, cases
        self._worker = Worker(job)
        self._solvers: dict[str, Solver] = {job.solver: self._worker.solver}
        self._runs: dict[str, list[Run]] = {job.solver: []}
        self._drawn: list[Floats] = []
        self._drawing: list[float] = []
        self._started = monotonic()
        self._race_seconds = work.trial_seconds * (_RACE_SHARE if work.may_shorten else 1.0)
        self._cap = min(job.time_limit, max(self._race_seconds / 10, SHORTEST_LIMIT))

    def plan(self, choose: bool) -> Plan:
        job, work, name, reason = self._job, self._work, self._job.solver, NAMED
        # A rare slow case matters to a budget, and hardly to the choice of a solver.
        self._race(MOST_CASES if work.may_shorten else _FIRST_CASES, self._race_seconds / 8)
        pace = seconds_a_case(self._runs[name], job.time_limit)
        if choose and work.is_quick(pace):
            reason = f"at {_duration(pace)} a case, no other solver would repay its set-up"
        elif choose:
            self._enter_rivals()
            dropped = self._race(MOST_CASES, self._race_seconds)
            table = standings(self._runs)
            name = leader(table, self._needed_pace())
            reason = _verdict(name, table, dropped, min(map(len, self._runs.values())))
        elif work.may_shorten and not work.is_quick(pace):
            self._race(MOST_CASES, self._race_seconds / 2)
        pace = seconds_a_case(self._runs[name], job.time_limit)
        plan = Plan(name, reason, job.time_limit, pace + self._overhead())
        return plan if pace <= self._needed_pace() else self._shortened(plan)

    def _spent(self) -> float:
        return monotonic() - self._started

    def _overhead(self) -> float:
        """The median, since a sampler's first draw may fill its caches."""
        return sorted(self._drawing)[(len(self._drawing) - 1) // 2]

    def _needed_pace(self) -> float:
        return self._work.needed_pace(self._overhead())

    def _run(self, name: str, case: int, seconds: float) -> Run:
        if case == len(self._drawn):
            given, started = self._cases[case], monotonic()
            self._drawn.append(self._worker.draw_one(given) if isinstance(given, int) else given)
            self._drawing.append(monotonic() - started)
        started = monotonic()
        solution = self._solvers[name].solve(self._drawn[case], seconds)
        spent = monotonic() - started
        proven = solution.status in (Status.OPTIMAL, Status.INFEASIBLE)
        cost = math.inf if solution.x is None else self._job.program.sign * solution.cost
        # A solver may stop a little early, rather than start a step that it cannot finish.
        return Run(spent, cost, proven, cut=not proven and spent > seconds / 2)

    def _enter_rivals(self) -> None:
        program = self._job.program
        too_large = program.variable_count + program.choice_starts[-1] > _MOST_DENSE_VARIABLES
        for name in _RIVALS:
            if self._spent() < self._race_seconds / 2 and not (name == "daqp" and too_large):
                with suppress(UnavailableError):
                    self._solvers[name] = make_solver(name, Model(program))
                    self._runs[name] = []

    def _race(self, cases: int, until: float) -> dict[str, Standing]:
        """Give the solvers case after case, and return those that were dropped on the way."""
        dropped, raced = {}, len(self._runs) > 1
        for case in range(min(cases, len(self._cases))):
            due = [name for name, runs in self._runs.items() if len(runs) == case]
            if case and due and self._spent() + self._cap * (len(due) - 1) > until:
                break
            for name in due:
                self._runs[name].append(self._run(name, case, self._cap))
            table = standings({name: runs[: case + 1] for name, runs in self._runs.items()})
            for name in hopeless(table, case + 1, self._needed_pace()):
                dropped[name] = table[name]
                del self._runs[name]
            if raced and len(self._runs) == 1 and case + 1 >= _FIRST_CASES:
                break
        return dropped

    def _shortened(self, plan: Plan) -> Plan:
        """Find how long a case needs for a solution as good as that of a much longer run."""
        work, name = self._work, plan.solver
        # An outside solver's own clock leaves out the building of its model.
        overruns = [max(run.seconds - self._cap, 0.0) for run in self._runs[name] if run.cut]
        overhead = self._overhead() + min(overruns, default=0.0)
        limits = work.limits(plan.time_limit, overhead)
        needs: list[Need] = []
        for case in range(len(self._cases)):
            so_far = min(max((need.limit for need in needs), default=limits[0]), limits[-1])
            longer = max(min(_MUCH_LONGER * so_far, work.trial_seconds / 8), 2 * so_far)
            if self._spent() + longer + so_far > work.trial_seconds:
                break
            needs.append(self._need(name, case, limits, longer))
        limit = min(sufficient_limit(needs, limits), plan.time_limit)
        proofs, wanted = int(work.seconds * work.workers / plan.pace), min(ENOUGH_CASES, work.cases)
        why = f"proofs would give about {proofs:,} of the {wanted:,} cases wanted"
        if limit > limits[-1]:
            why += ", and less time seldom finds a solution"
        elif needs:
            served = sum(need.limit <= limit for need in needs)
            why += f", and that time matched a longer run in {served} of {len(needs)} trial cases"
        return plan._replace(time_limit=limit, pace=min(plan.pace, limit + overhead), unproven=why)

    def _need(self, name: str, case: int, limits: list[float], longer: float) -> Need:
        earlier = [runs[case] for runs in self._runs.values() if case < len(runs)]
        own = self._runs[name][case : case + 1]
        reusable = own and (own[0].proven or self._cap >= longer)
        long_run = own[0] if reusable else self._run(name, case, longer)
        best = min(run.cost for run in [long_run, *earlier])
        answer = long_run.seconds if long_run.answered else math.inf
        for limit in limits:
            if long_run.proven and long_run.seconds <= limit:
                return Need(limit, answer)
            if self._spent() + limit > self._work.trial_seconds + self._cap:
                break
            run = self._run(name, case, limit)
            answer = min(answer, limit) if run.answered else answer
            if run.matches(best):
                return Need(limit, answer)
        return Need(math.inf, answer)


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def _verdict(
    name: str, table: dict[str, Standing], dropped: dict[str, Standing], cases: int
) -> str:
    def told(row: Standing) -> str:
        if row.refuted:
            return "a false proof"
        return f"{_duration(row.pace)} a proof" if row.pace < math.inf else "no proof"

    rows = {name: table[name]} | table | dropped
    if len(rows) == 1:
        return "no other free solver could be tried on this problem"
    quickest = table[name].pace < math.inf and name == leader(table)
    if not quickest:
        merit = "none found better solutions"
    else:
        merit = "none was clearly quicker" if name == SEARCH else "it was the quickest"
    figures = ", ".join(f"{solver} {told(row)}" for solver, row in rows.items())
    return f"{merit} in a trial of {cases} case{'s' * (cases != 1)} ({figures})"
