"""Turn what a user gives as `guess` into values of the program's variables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coco_ros.runtime.errors import ParameterError
from coco_ros.runtime.program import Floats, Ints
from coco_ros.runtime.result import Outputs, Result


class _Inverse(NamedTuple):
    """The entries of an output that each show one variable: value = slope * variable + offset."""

    entries: Ints
    variables: Ints
    slopes: Floats
    offsets: Floats


class Guesses:
    """Writes to `x`, where NaN stands for a variable that the guess says nothing of."""

    def __init__(self, outputs: Outputs, x: Floats) -> None:
        self._outputs, self._x = outputs, x[: outputs.variable_count]
        self._inverses = {}
        for name, (matrix, offsets, _, _) in outputs.readers.items():
            entries = np.flatnonzero(np.diff(matrix.indptr) == 1)
            terms = matrix.indptr[entries]
            parts = (matrix.indices[terms], matrix.data[terms], offsets.ravel()[entries])
            self._inverses[name] = _Inverse(entries, *parts)

    def take(self, guess: Any) -> bool:
        """False if it holds nothing. Raises ParameterError for a wrong type, name or shape."""
        if isinstance(guess, Result):
            if guess.solved and guess._outputs is self._outputs:
                self._x[:] = guess.x
                return True
            guess = dict(guess)
        if not isinstance(guess, (dict, Mapping)):  # A dict is told apart sooner.
            raise ParameterError(
                f"guess must be a Result or a dict of values by name, not a {type(guess).__name__}"
            )
        self._x.fill(np.nan)
        for name, value in guess.items():
            if name not in self._inverses:
                names = ", ".join(self._inverses)
                raise ParameterError(f"guess: no output {name!r}; choose from {names}")
            picks, values = self._outputs.readers[name].picks, self._numbers(name, value)
            if picks is not None:
                self._x.put(picks, values)
            else:
                entries, variables, slopes, offsets = self._inverses[name]
                self._x[variables] = (values.ravel()[entries] - offsets) / slopes
        return len(guess) > 0

    def _numbers(self, name: str, value: Any) -> Floats:
        _, offsets, _, as_indices = self._outputs.readers[name]
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "fiub":
            raise ParameterError(f"guess: {name!r} must be real numbers, with NaN for the unknown")
        if as_indices:
            places = np.arange(offsets.size).reshape(offsets.shape)
            if array.ndim != 1 or not np.isin(array, places).all():
                raise ParameterError(f"guess: {name!r} must list indices below {offsets.size}")
            return np.isin(places, array).astype(np.float64)
        if array.shape != offsets.shape:
            raise ParameterError(f"guess: {name!r} has shape {array.shape}; give {offsets.shape}")
        return array
