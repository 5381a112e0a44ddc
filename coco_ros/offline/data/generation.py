"""Fill a data set: the first half of the paper's Algorithm 1."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from coco_ros.modeling.assembly import Assembly
from coco_ros.modeling.problem import Problem
from coco_ros.offline.data.catalogue import build_catalogue
from coco_ros.offline.data.dataset import DataSet, has_shards, is_dataset, writing
from coco_ros.offline.data.labelling import SEARCH, DrawError, Job, draw_case, make_shard
from coco_ros.offline.data.second_opinion import SecondOpinion
from coco_ros.offline.data.shards import same_numbers
from coco_ros.offline.data.workers import Pool, open_pool
from coco_ros.offline.progress import Report
from coco_ros.offline.recipe import GenerationSettings
from coco_ros.offline.solvers import make_solver
from coco_ros.offline.user_code import user_code
from coco_ros.runtime.engine import Engine
from coco_ros.runtime.errors import CocoError, FileError
from coco_ros.runtime.model import Model
from coco_ros.runtime.program import Floats
from coco_ros.runtime.storage.cases import parse_case
from coco_ros.runtime.storage.files import numbered_lines

DEFAULT_CASES = 20_000
DEFAULT_CAP = 1_000_000  # when sampling until unseen strategies are rare

_FIRST_LOOK = 1000


def fill_dataset(
    folder: Path,
    problem: Problem,
    assembly: Assembly,
    settings: GenerationSettings,
    recordings: Sequence[Path],
    report: Report,
) -> DataSet:
    """Label the cases that the folder lacks. Bad recorded lines raise once the rest are added."""
    program, sampler = assembly.program, problem.sampler
    default = DEFAULT_CAP if settings.until_unseen else 0 if recordings else DEFAULT_CASES
    cases = default if settings.cases is None else settings.cases
    # Also compiles the kernel once, before the workers all try to.
    recorded, faults = _read_recordings(Engine(Model(program)), recordings)
    if settings.scheduler is None:  # a cluster may have a licence that this machine lacks
        make_solver(settings.solver, Model(program))
    job = Job(program, None, sampler, settings.seed or 0, settings.solver, settings.time_limit)

    with writing(folder), open_pool(settings.workers, settings.scheduler) as pool:
        data = _resume(folder, job, settings.seed, check_sampler=cases > 0)
        if data is None:
            catalogue = build_catalogue(program, partial(_in_order, pool, report))
            base = Model(program, catalogue=catalogue, provenance={"seed": job.seed})
            data = DataSet.create(folder, base)
        job = job._replace(seed=data.seed)
        run = partial(pool, partial(make_shard, _pack(job, data)))
        label = partial(_checked, run, SecondOpinion(problem, assembly))
        _add_recorded(data, recorded, settings.shard_size, label, report)
        try:
            for target in _targets(data, cases, settings):
                _add_sampled(data, target, settings.shard_size, label, report)
        except DrawError as error:
            draw_case(job, error.index)  # fails here too, and names the line
            raise
    if faults:
        more = f" (and {len(faults) - 3} more)" if len(faults) > 3 else ""
        raise FileError(f"{'; '.join(faults[:3])}{more}; the other lines were added")
    return data


def _checked(run: Callable[..., Any], opinion: SecondOpinion, pieces: Any) -> Iterator[Any]:
    for piece, shard in run(pieces):
        opinion.check(shard.labels)
        yield piece, shard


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


def _pack(job: Job, data: DataSet) -> bytes:
    if (catalogue := data.base.catalogue) is not None and job.solver == SEARCH:
        # It goes out with every shard, so keep it small.
        small: Any = catalogue.assignments.astype(np.uint8)
        job = job._replace(catalogue=catalogue._replace(assignments=small))
    with user_code("the sampler cannot be sent to the workers"):
        return bytes(cloudpickle.dumps(job))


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


def _shard_size(cases: int) -> int:
    """Enough shards to keep the cores busy and the bar moving, and few enough files."""
    return min(max(cases // 100, 10), 250)


def _add_sampled(
    data: DataSet, cases: int, size: int | None, run: Callable[..., Any], report: Report
) -> None:
    gaps, size = data.gaps(cases), size or _shard_size(cases)
    done = cases - sum(map(len, gaps))
    pieces = (gap[start : start + size] for gap in gaps for start in range(0, len(gap), size))
    if gaps:
        report("labelling", done, cases)
    for indices, shard in run(pieces):
        data.add_sampled(indices, shard)
        done += len(indices)
        report("labelling", done, cases)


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


def _add_recorded(
    data: DataSet, cases: list[Floats], size: int | None, run: Callable[..., Any], report: Report
) -> None:
    """Each case is added once, however often it was recorded or its file is given."""
    unique = {theta.tobytes(): theta for theta in cases}
    for path in data.recorded() if unique else []:
        for theta in data.read(path).parameters:
            unique.pop(theta.tobytes(), None)
    fresh, done = np.array(list(unique.values())), 0
    size = size or _shard_size(len(fresh))
    for piece, shard in run(fresh[start : start + size] for start in range(0, len(fresh), size)):
        data.add_recorded(shard)
        done += len(piece)
        report("labelling recordings", done, len(fresh))
