"""Record the cases that learning missed, so that they can be labelled and trained on."""

import json
import logging
import os
from pathlib import Path
from typing import Any

from coco_ros.runtime.errors import FileError
from coco_ros.runtime.model import Model
from coco_ros.runtime.policy import Policy, find_model
from coco_ros.runtime.result import Result, Status
from coco_ros.runtime.storage.files import MAX_TEXT_BYTES
from coco_ros.runtime.storage.model_file import read_model


def is_miss(result: Result) -> bool:
    """Whether the search or a guess beat what was learned, or the solve came to nothing."""
    return result.source in ("search", "guess") or result.status is Status.UNSOLVED


def needs_guess(policy: Policy, result: Result) -> bool:
    """Whether learning is likely to miss the next step too. Elsewhere a guess only costs time."""
    return bool(policy.model.layers or policy.model.scorer) and is_miss(result)


class RecordingPolicy(Policy):
    """Appends the parameters of each miss to a JSON Lines file.

    A full disk never stops the robot: recording ends with a warning, as it does when the file
    reaches the size that `coco generate --add` reads.
    """

    def __init__(self, model: Model, path: str | Path) -> None:
        """Raises FileError if the file cannot be written."""
        self._path = Path(path).expanduser()
        self._recording, self._last_line = True, b""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with open(self._path, "ab+") as stream:
                stream.seek(max(stream.tell() - 1, 0))
                if stream.read(1) not in (b"", b"\n"):  # a line cut short by a power loss
                    stream.write(b"\n")
        except OSError as error:
            cause = error.strerror or error
            raise FileError(f"cannot record in {path}: {cause}; choose another path") from None
        super().__init__(model)

    def solve(
        self, /, *, mode: str = "fast", deadline: float | None = None, **parameters: Any
    ) -> Result:
        result = super().solve(mode=mode, deadline=deadline, **parameters)
        # Mode "learned" takes a guess that works, and does not ask the network.
        if self._recording and is_miss(result) and not (mode == "learned" and result.solved):
            if "guess" not in self.program.parameters:
                parameters.pop("guess", None)
            views = self.program.split(self.program.pack(parameters))
            self._append(json.dumps({name: view.tolist() for name, view in views.items()}))
        return result

    def _append(self, text: str) -> None:
        line = text.encode() + b"\n"
        if line == self._last_line:
            return
        self._last_line = line
        try:
            with open(self._path, "ab") as stream:
                if os.fstat(stream.fileno()).st_size + len(line) > MAX_TEXT_BYTES:
                    raise OSError(f"it has reached {MAX_TEXT_BYTES >> 20} MB")
                stream.write(line)
        except OSError as error:
            self._recording = False
            logging.getLogger(__name__).warning("stopped recording in %s: %s", self._path, error)


def load_recording(model: str | Path, path: str | Path) -> Policy:
    """Like `load`, and records misses in `path` unless that is empty."""
    return recording_policy(read_model(find_model(model)), path)


def recording_policy(model: Model, path: str | Path) -> Policy:
    """The same for a model that has been read."""
    return RecordingPolicy(model, path) if path else Policy(model)
