"""Mixed-integer convex planning, fast enough for a robot's control loop.

`compile` and the names in `__all__` are the public interface; see docs/api.md.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

from coco_ros.runtime.errors import CocoError, UnavailableError

# A checkout would otherwise hide the generated `coco_ros.msg`, `.srv` and `.action`.
__path__ = extend_path(__path__, __name__)

# Imported on first use, so that a robot needs neither CVXPY nor PyTorch.
_HOMES = {
    "load": "runtime.policy",
    "Policy": "runtime.policy",
    "Result": "runtime.result",
    "Status": "runtime.result",
    "Problem": "modeling.problem",
    "compile": "modeling.problem",
    "Choice": "modeling.statement",
    "Indices": "modeling.statement",
    "Features": "modeling.statement",
    "generate": "offline.workflow",
    "train": "offline.workflow",
}

# `from coco_ros import *` must not hide Python's own `compile`.
__all__ = ["CocoError", *(name for name in _HOMES if name != "compile")]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    except ModuleNotFoundError as error:
        raise UnavailableError(
            f"coco_ros.{name} needs {error.name}; in the checkout, run pip install '.[training]'"
        ) from None
    except ImportError as error:
        raise UnavailableError(
            f"coco_ros.{name} does not work with the installed {str(error.name).split('.')[0]} "
            f"({error}); install the versions that pyproject.toml was tested with"
        ) from None
    return globals()[name]
