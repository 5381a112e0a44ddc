"""Where work runs: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any

import loky

from coco_ros.runtime.errors import UnavailableError

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_CONNECT_SECONDS = 15
_FEEDER_SECONDS = 2  # one that is writing to a killed worker never ends, and frees nothing
_RESUME = "finished shards are kept, so run the same command to resume"


@dataclass(frozen=True)
class Pool:
    spread: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[Any, Any]]]
    cores: Callable[[], int]  # how many items can be worked on at full speed now

    def __call__(
        self, function: Callable[[Any], Any], items: Iterable[Any]
    ) -> Iterator[tuple[Any, Any]]:
        """Yields each item with what the function made of it, in the order of finishing."""
        return self.spread(function, items)


def _here(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    return ((item, function(item)) for item in items)


def _spread(
    executor: Executor,
    capacity: Callable[[], int],
    function: Callable[[Any], Any],
    items: Iterable[Any],
) -> Iterator[tuple[Any, Any]]:
    """Keep two items a worker in flight, so that memory does not grow with their number."""
    waiting = iter(items)
    running: dict[Any, Any] = {}
    while True:
        for item in islice(waiting, max(0, 2 * capacity() - len(running))):
            running[executor.submit(function, item)] = item
        if not running:
            return
        # The time-out is there to notice workers that have joined.
        for future in wait(running, 1.0, FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _start_without_ctrl_c(executor: Executor) -> None:
    """Workers inherit the mask, which covers the imports before `_follow_parent` runs."""
    resource_tracker.ensure_running()  # now, since its start unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        executor.submit(int)  # the first task starts every worker
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _await_feeder(older: set[threading.Thread]) -> None:
    """The executor's last thread frees its semaphores. Cut off by exit, it leaves warnings."""
    for thread in set(threading.enumerate()) - older:
        if thread.name == "QueueFeederThread":
            thread.join(_FEEDER_SECONDS)


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    older = set(threading.enumerate())
    # Unlike multiprocessing, loky starts fresh processes without running the user's script again.
    executor = loky.ProcessPoolExecutor(
        count, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        _start_without_ctrl_c(executor)
        yield Pool(partial(_spread, executor, lambda: count), lambda: min(count, loky.cpu_count()))
    except BrokenExecutor:
        raise UnavailableError(f"a worker died, perhaps for lack of memory; {_RESUME}") from None
    finally:
        executor.shutdown(kill_workers=True)
        _await_feeder(older)


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise UnavailableError(
            "a scheduler needs Dask; in the checkout, run pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(
            f"no Dask scheduler answers at {address} ({error}); give the address that "
            "`dask scheduler` prints"
        ) from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("%s has no workers yet; waiting for some", address)
        executor = client.get_executor(pure=False)

        def threads() -> int:
            return max(1, int(sum(client.nthreads().values())))

        try:
            yield Pool(partial(_spread, executor, threads), threads)
        except ModuleNotFoundError as error:
            raise UnavailableError(f"a Dask worker lacks {error.name}; install it there") from None
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise UnavailableError(f"the cluster failed ({error}); {_RESUME}") from None


@contextmanager
def open_pool(workers: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """By default, one process for each core. Raises UnavailableError if workers are lost."""
    count = workers or loky.cpu_count()
    if scheduler is None and count == 1:
        yield Pool(_here, lambda: 1)
    else:
        with _processes(count) if scheduler is None else _cluster(scheduler) as pool:
            yield pool
