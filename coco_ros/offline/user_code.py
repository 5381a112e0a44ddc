"""Turn a failure in a user's own code into one line that says where it is."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coco_ros.runtime.errors import CocoError, ProblemError

_LIBRARIES = (
    "<",
    str(Path(__file__).parent.parent) + "/",
    *(sysconfig.get_path(name) for name in ("stdlib", "scripts")),
)


def _is_library(filename: str) -> bool:
    return filename.startswith(_LIBRARIES) or "-packages/" in filename or ".pyx" in filename


@contextmanager
def user_code(what: str) -> Iterator[None]:
    """Raises ProblemError with the innermost line outside any library, or else with `what`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = " ".join(str(error).split())[:400]
        places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError) and error.filename:
            cause, places = error.msg, [(error.filename, error.lineno)]
        own = [f"{name}, line {line}" for name, line in places if not _is_library(name)]
        kind = "" if isinstance(error, CocoError) else f"{type(error).__name__}: "
        raise ProblemError(f"{own[-1] if own else what}: {kind}{cause}") from error
