"""Fill Numba's cache in a child process, so that a first start shows progress and can be stopped.

In this process, Ctrl-C would wait for LLVM, or be swallowed by one of its callbacks.
"""

import functools
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.errors import NumbaError

from coco_ros.runtime.errors import UnavailableError

_Function = TypeVar("_Function", bound=Callable[..., Any])

_IN_CHILD = "COCO_ROS_COMPILING"
_REPORT_SECONDS = 10
# The child's input closes when this process ends, however it ends.
_END_WITH_PARENT = (
    "import os, threading; "
    "threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()"
)


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):
    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


def _call_in_child(module: str, name: str, what: str) -> None:
    """If the child fails, the caller compiles for itself and meets the same error."""
    command = [sys.executable, "-c", f"{_END_WITH_PARENT}; from {module} import {name}; {name}()"]
    environment = os.environ | {_IN_CHILD: "1", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    quiet, began = subprocess.DEVNULL, time.monotonic()
    print(f"coco_ros: compiling {what}, once for this machine", file=sys.stderr, flush=True)
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
    ) as child:
        try:
            while child.returncode is None:
                try:
                    child.wait(_REPORT_SECONDS)
                except subprocess.TimeoutExpired:
                    seconds = time.monotonic() - began
                    print(
                        f"coco_ros: compiling {what}: {seconds:.0f} s", file=sys.stderr, flush=True
                    )
        finally:
            child.kill()


def compiles(what: str) -> Callable[[_Function], _Function]:
    """For a function or a constructor that compiles the same code when called with no arguments."""

    def decorate(function: _Function) -> _Function:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            # An embedded interpreter's executable is its host program.
            if _IN_CHILD not in os.environ and Path(sys.executable or "").name.startswith("python"):
                try:
                    with event.install_listener("numba:compile", _RefuseToCompile()):
                        return function(*arguments, **keywords)
                except _NotCachedError:
                    pass
                _call_in_child(function.__module__, function.__qualname__.split(".")[0], what)
            try:
                return function(*arguments, **keywords)
            except NumbaError as error:
                raise UnavailableError(
                    f"Numba {numba.__version__} cannot compile {what}; install Numba 0.60 to 0.68"
                ) from error

        return cast(_Function, call)

    return decorate
