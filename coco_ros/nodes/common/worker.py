"""A thread for work that is too slow for a node's own."""

from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

from rclpy.node import Node

_T = TypeVar("_T")


class Worker:
    """Runs jobs in order, and has the node call `on_done` after each.

    A job must touch nothing that the node's callbacks do, and should release the GIL.
    """

    def __init__(self, node: Node, on_done: Callable[[], None]) -> None:
        self._node = node
        self._pool = futures.ThreadPoolExecutor(1)
        self._done = node.create_guard_condition(on_done)

    def submit(self, job: Callable[[], _T], wait: float = 0.0) -> futures.Future[_T]:
        """Start a job, and wait up to `wait` seconds for it."""
        future = self._pool.submit(job)
        future.add_done_callback(lambda _: self._done.trigger())
        if wait:
            futures.wait([future], wait)
        return future

    def close(self) -> None:
        """Finish the running job and drop the rest."""
        self._pool.shutdown(cancel_futures=True)
        self._node.destroy_guard_condition(self._done)
