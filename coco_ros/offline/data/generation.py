"""Fill a data set: the first half of the paper's Algorithm 1."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from coco_ros.modeling.assembly import Assembly
from coco_ros.modeling.problem import Problem
from coco_ros.offline.data.catalogue import build_catalogue
from coco_ros.offline.data.dataset import DataSet, has_shards, is_dataset, writing
from coco_ros.offline.data.labelling import SEARCH, DrawError, Job, draw_case
from coco_ros.offline.data.second_opinion import SecondOpinion
from coco_ros.offline.data.session import Session, minutes_text
from coco_ros.offline.data.shards import same_numbers
from coco_ros.offline.data.trial import AUTO, MOST_CASES
from coco_ros.offline.data.workers import Pool, open_pool
from coco_ros.offline.progress import Report, Say
from coco_ros.offline.recipe import GenerationSettings
from coco_ros.offline.solvers import SOLVERS, make_solver
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import CocoError, FileError, ParameterError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Floats
from coco_ros.runtime.storage.cases import parse_case
from coco_ros.runtime.storage.files import numbered_lines

DEFAULT_CASES = 20_000
DEFAULT_CAP = 1_000_000  # when sampling until unseen strategies are rare

_FIRST_LOOK = 1000


def extent(settings: GenerationSettings, recordings: bool) -> tuple[int, float | None]:
    """The sampled cases to hold in all, and the minutes for this run if it has a budget."""
    default = DEFAULT_CAP if settings.until_unseen else 0 if recordings else DEFAULT_CASES
    open_ended = settings.cases is None and not (settings.until_unseen or recordings)
    budgeted = (open_ended or settings.gives("minutes")) and settings.minutes < math.inf
    cases = default if settings.cases is None else settings.cases
    return cases, settings.minutes if budgeted else None


def fill_dataset(
    folder: Path,
    problem: Problem,
    assembly: Assembly,
    settings: GenerationSettings,
    recordings: Sequence[Path],
    report: Report,
    say: Say,
) -> tuple[DataSet, dict[str, Any]]:
    """Label the cases that the folder lacks, and give the facts of this run.

    Bad recorded lines raise once the rest are added.
    """
    program, (cases, minutes) = assembly.program, extent(settings, bool(recordings))
    if settings.solver not in (names := (AUTO, *SOLVERS)):
        raise ParameterError(f"no solver {settings.solver!r}; choose from {', '.join(names)}")
    solver = SEARCH if settings.solver == AUTO else settings.solver
    # Also compiles the kernel once, before the workers all try to.
    recorded, faults = _read_recordings(Engine(Model(program)), recordings)
    # A cluster may have a licence that this machine lacks.
    if settings.scheduler is None and solver != SEARCH:
        make_solver(solver, Model(program))
    job = Job(program, None, problem.sampler, settings.seed or 0, solver, settings.time_limit)

    with writing(folder), open_pool(settings.workers, settings.scheduler) as pool:
        data = _resume(folder, job, settings.seed, check_sampler=cases > 0)
        if data is None:
            catalogue = build_catalogue(program, partial(_in_order, pool, report))
            base = Model(program, catalogue=catalogue, provenance={"seed": job.seed})
            data = DataSet.create(folder, base)
        lookup = data.base.catalogue if solver == SEARCH else None
        job = job._replace(seed=data.seed, catalogue=lookup)
        session = Session(job, pool, settings, minutes, say)
        try:
            opinion = SecondOpinion(problem, assembly)
            _add_cases(data, _fresh(data, recorded), cases, settings, session, opinion, report)
        except DrawError as error:
            draw_case(job, error.index)  # fails here too, and names the line
            raise
    if session.out_of_time:
        say(f"the budget of {minutes_text(minutes)} is spent; run the same again to add cases")
    if faults:
        more = f" (and {len(faults) - 3} more)" if len(faults) > 3 else ""
        rest = "still to be added" if session.out_of_time else "added"
        raise FileError(f"{'; '.join(faults[:3])}{more}; the other lines were {rest}")
    return data, session.facts()


def _add_cases(
    data: DataSet,
    recorded: Floats,
    cases: int,
    settings: GenerationSettings,
    session: Session,
    opinion: SecondOpinion,
    report: Report,
) -> None:
    def add(stage: str, parts: Sequence[Any], total: int) -> None:
        held = done = total - sum(map(len, parts))
        report(stage, done, total)
        started = monotonic()
        for piece, shard in session.label(parts, total):
            opinion.check(shard)
            if isinstance(piece, range):
                data.add_sampled(piece, shard)
            else:
                data.add_recorded(shard)
            done += len(piece)
            reach = max(1, session.reach(done - held, monotonic() - started))
            report(stage, done, int(min(total, done + reach)))
        if done < total:
            report(stage, done, done)

    targets = (target for target in _targets(data, cases, settings) if data.gaps(target))
    first = list(islice(targets, 1))
    gaps = data.gaps(cases) if first else []
    if count := len(recorded) + sum(map(len, gaps)):
        session.prepare(list(islice(chain(*gaps) if gaps else recorded, MOST_CASES)), count)
    if len(recorded):
        add("labelling recordings", [recorded], len(recorded))
    for target in chain(first, targets):
        if session.out_of_time:
            break
        add("labelling", data.gaps(target), target)


def _resume(folder: Path, job: Job, seed: int | None, check_sampler: bool) -> DataSet | None:
    """The data set to add to, if there is one. Raises ProblemError if its cases are not ours."""
    if not (is_dataset(folder) and has_shards(folder)):
        return None
    data = DataSet.open(folder)
    base = data.restated(job.program)
    if seed not in (None, data.seed):
        raise data.refusal(f"the seed (it was {data.seed})")
    if check_sampler and (sampled := data.sampled()):
        indices, path = sampled[0]
        for index, stored in zip(indices[:20], data.read(path).parameters, strict=False):
            if not same_numbers(draw_case(job._replace(seed=data.seed), index), stored):
                raise data.refusal("the sampler")
    return DataSet.create(folder, base)


def _in_order(
    pool: Pool, report: Report, function: Callable[[Any], Any], chunks: list[Any]
) -> list[Any]:
    results = {}
    report("cataloguing", 0, len(chunks))
    for (place, _), result in pool(lambda numbered: function(numbered[1]), enumerate(chunks)):
        results[place] = result
        report("cataloguing", len(results), len(chunks))
    return [results[place] for place in range(len(chunks))]


def _targets(data: DataSet, cases: int, settings: GenerationSettings) -> Iterator[int]:
    """Case counts to reach in turn. They do not depend on the workers, so neither does the last."""
    target = _FIRST_LOOK
    while settings.until_unseen and target < cases:
        yield target
        if data.unseen_chance(below=target) <= settings.until_unseen:
            return
        target += max(1, target // (2 * _FIRST_LOOK)) * _FIRST_LOOK
    yield cases


def _read_recordings(engine: Engine, paths: Sequence[Path]) -> tuple[list[Floats], list[str]]:
    cases, faults = [], []
    for path in paths:
        for number, line in numbered_lines(path):
            try:
                theta = parse_case(engine.program, line)
                engine.features(theta)  # checks the problem's requirements
                cases.append(theta)
            except CocoError as error:
                faults.append(f"{path}, line {number}: {error}")
    if faults and not cases:
        raise FileError(faults[0])
    return cases, faults


def _fresh(data: DataSet, cases: list[Floats]) -> Floats:
    """Each case is added once, however often it was recorded or its file is given."""
    unique = {theta.tobytes(): theta for theta in cases}
    for path in data.recorded() if unique else []:
        for theta in data.read(path).parameters:
            unique.pop(theta.tobytes(), None)
    return np.array(list(unique.values()))
