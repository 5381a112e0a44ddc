"""One run of labelling: its trial, its budget, and the shards that it hands to the workers."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from coco_ros.offline.data.budget import Work, shard_size, without_gaps
from coco_ros.offline.data.labelling import Job, make_shard
from coco_ros.offline.data.shards import Shard
from coco_ros.offline.data.trial import AUTO, NAMED, Plan, run_trial
from coco_ros.offline.data.workers import Pool
from coco_ros.offline.progress import Say
from coco_ros.offline.recipe import GenerationSettings
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.program import Floats


class Session:
    """The budget of `minutes`, if there is one, starts when this is made."""

    def __init__(
        self, job: Job, pool: Pool, settings: GenerationSettings, minutes: float | None, say: Say
    ) -> None:
        self._job, self._pool, self._settings, self._say = job, pool, settings, say
        self._minutes = minutes
        # By the calendar's clock, which other machines share.
        self._end = math.inf if minutes is None else time.time() + 60 * minutes
        reason = "there was nothing to label" if settings.solver == AUTO else NAMED
        self._plan = Plan(job.solver, reason, job.time_limit)
        self._begun = self._out_of_time = False

    @property
    def out_of_time(self) -> bool:
        return self._out_of_time

    def facts(self) -> dict[str, Any]:
        return {
            "solver": self._plan.solver,
            "solver_reason": self._plan.reason,
            "time_limit": self._plan.time_limit,
            "minutes": self._minutes,
            "out_of_time": self._out_of_time,
        }

    def prepare(self, examples: Sequence[int | Floats], count: int) -> None:
        """Settle the solver and the time limit for `count` cases like these."""
        job, asked, budgeted = self._job, self._settings.solver, self._minutes is not None
        if job.catalogue is not None:
            reason = "its catalogue holds every answer" if asked == AUTO else NAMED
            self._plan = self._plan._replace(reason=reason)
        elif asked == AUTO or budgeted:
            may_shorten = budgeted and not self._settings.gives("time_limit")
            work = Work(count, self._pool.cores(), max(self._left(), 1e-3), may_shorten)
            # On a worker, which may have another speed, or a licence that this machine lacks.
            [(_, self._plan)] = self._pool(partial(run_trial, _pack(job), asked, work), [examples])
        plan = self._plan
        self._job = job._replace(
            solver=plan.solver, time_limit=plan.time_limit, keep_unproven=bool(plan.unproven)
        )
        if asked == AUTO:
            self._say(f"solver {plan.solver}: {plan.reason}")
        if budgeted:
            self._say(f"labelling up to {count:,} cases within {minutes_text(self._minutes)}")
        if plan.unproven:
            self._say(
                f"each case gets {plan.time_limit:.2g} s, and keeps its best solution even if "
                f"unproven: {plan.unproven}. Set a time limit to keep only proven labels"
            )

    def label(
        self, parts: Iterable[range | Floats], in_all: int
    ) -> Iterator[tuple[range | Floats, Shard]]:
        """Shards of these cases, each with its cases. A budget leaves out only the last ones."""
        pace = 0.0 if self._minutes is None else self._plan.pace
        size = self._settings.shard_size or shard_size(in_all, pace)
        pieces = (part[i : i + size] for part in parts for i in range(0, len(part), size))
        make = partial(make_shard, _pack(self._job), end=self._end)
        if self._minutes is None:
            yield from self._pool(make, pieces)
            return
        sent: dict[int, range | Floats] = {}
        finished = self._pool(lambda item: make(item[1]), self._in_time(pieces, sent))
        for place, shard in without_gaps((i, len(piece), s) for (i, piece), s in finished):
            piece = sent.pop(place)
            self._out_of_time |= len(shard.outcomes) < len(piece)
            yield piece[: len(shard.outcomes)], shard
        self._out_of_time |= bool(sent)

    def reach(self, done: int, seconds: float) -> float:
        """How many more cases should fit, if `done` took so long."""
        if self._minutes is None:
            return math.inf
        return max(self._left(), 0.0) * done / max(seconds, 1e-9)

    def _left(self) -> float:
        return self._end - time.time()

    def _in_time(
        self, pieces: Iterable[range | Floats], sent: dict[int, range | Floats]
    ) -> Iterator[tuple[int, range | Floats]]:
        for place, piece in enumerate(pieces):
            if self._begun and self._left() <= 0:  # however short, a run tries one shard
                self._out_of_time = True
                return
            self._begun, sent[place] = True, piece
            yield place, piece


def minutes_text(minutes: float | None) -> str:
    return f"{minutes:g} minute{'s' * (minutes != 1)}"


def _pack(job: Job) -> bytes:
    if (catalogue := job.catalogue) is not None:
        # It goes out with every shard, so keep it small.
        small: Any = catalogue.assignments.astype(np.uint8)
        job = job._replace(catalogue=catalogue._replace(assignments=small))
    with user_code("the sampler cannot be sent to the workers"):
        return bytes(cloudpickle.dumps(job))
