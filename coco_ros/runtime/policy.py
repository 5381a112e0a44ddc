"""A loaded model that solves by parameter name."""

import math
import threading
from numbers import Real
from pathlib import Path
from time import monotonic
from typing import Any

from coco_ros.runtime.engine import MODES, Engine, FeatureFunction
from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.runtime.guesses import Guesses
from coco_ros.runtime.kernel.entry import intake_entry
from coco_ros.runtime.kernel.machine import WITH_GUESS
from coco_ros.runtime.kernel.plumbing.intake import build_intake
from coco_ros.runtime.model import Model
from coco_ros.runtime.resources import resource_path
from coco_ros.runtime.result import Result
from coco_ros.runtime.storage.model_file import read_model


class Policy:
    """Solves one problem for any parameters. Threads that share a policy take turns."""

    def __init__(self, model: Model, features: FeatureFunction | None = None) -> None:
        self.model = model
        self.program = model.program
        self._engine = Engine(model, features)
        self._intake = build_intake(self.program, self._engine.theta)
        self._take = intake_entry()
        self._lock = threading.Lock()
        self._guesses = Guesses(self._engine.outputs, self._engine.guess)

    @property
    def parameters(self) -> dict[str, tuple[int, ...]]:
        """The name and shape of each parameter."""
        return dict(self.program.parameters)

    def solve(
        self,
        /,
        *,
        mode: str = "fast",
        deadline: float | None = None,
        guess: Any = None,
        **parameters: Any,
    ) -> Result:
        """Solve in mode "learned", "fast" or "exact", within `deadline` seconds if one is given.

        guess: an earlier Result, or values by output name; or the problem's parameter of that name.

        Raises ParameterError for a bad argument. Infeasibility is a result.
        """
        started = monotonic()
        try:
            request = MODES[mode]
        except (KeyError, TypeError):
            raise ParameterError(f"unknown mode {mode!r}; choose from {', '.join(MODES)}") from None
        if deadline is None:
            end = math.inf
        elif isinstance(deadline, (float, Real)) and deadline >= 0:
            end = started + float(deadline)
        else:
            raise ParameterError(f"deadline must be zero or more seconds, not {deadline!r}")
        with self._lock:
            if guess is not None:
                if "guess" in self.program.parameters:
                    parameters["guess"] = guess
                elif self._guesses.take(guess):
                    request += WITH_GUESS
            if not self._take(self._intake, id(parameters)):
                self._engine.theta[:] = self.program.pack(parameters)
            return self._engine.run(request, started, end)


def shipped_models() -> list[str]:
    return sorted(path.stem for path in resource_path("models").glob("*.coco"))


def find_model(name_or_path: str | Path) -> Path:
    """The file of a shipped model, or the path itself. Raises FileError if there is neither."""
    if name_or_path in shipped_models():
        return resource_path("models", f"{name_or_path}.coco")
    path = Path(name_or_path).expanduser()
    if not path.exists():
        shipped = ", ".join(shipped_models())
        raise FileError(f"no model {str(name_or_path)!r}; give a model file or one of {shipped}")
    return path


def load(model: str | Path, *, features: FeatureFunction | None = None) -> Policy:
    """Load a shipped model by name, or a model file. The policy is compiled when this returns.

    `features` is needed only by a model that was trained on a feature function of your own.
    """
    return Policy(read_model(find_model(model)), features)
