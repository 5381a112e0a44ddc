"""Whether a joint's reported velocities explain how its position moves."""

from collections import deque
from itertools import pairwise

#: A verdict takes this many seconds and samples of motion one way, over this far (m or rad).
_SECONDS, _SAMPLES, _LEAST_TRAVEL = 0.08, 6, 0.01
_LAG = 0.03  # Seconds by which a good velocity may trail the position.
#: Shares of the travel that may be unexplained: to be doubted, and to be believed again.
_WRONG, _RIGHT = 0.6, 0.2


class RateCheck:
    """Zeros, a wrong sign and a wrong unit all show as soon as the joint moves."""

    def __init__(self) -> None:
        self.disagrees = False
        self._steps: deque[tuple[float, float, float]] = deque(maxlen=200)
        self._seconds = 0.0

    def restart(self) -> None:
        """The next step does not follow the last."""
        self._steps.clear()
        self._seconds = 0.0

    def observe(self, seconds: float, moved: float, rate: float) -> None:
        """Take in how far it moved in so many seconds, and the rate reported at their end."""
        self._steps.append((seconds, moved, rate))
        self._seconds += seconds
        if self._seconds < _SECONDS or len(self._steps) < _SAMPLES:
            return
        spans, moves, rates = zip(*self._steps, strict=True)
        self.restart()
        travel = sum(moves)
        # Noise goes back and forth, and a reset is one jump.
        is_motion = (
            all(a * b >= 0 for a, b in pairwise(moves)) and max(map(abs, moves)) < abs(travel) / 2
        )
        if is_motion and abs(travel) > _LEAST_TRAVEL:
            explained = sum(span * each for span, each in zip(spans, rates, strict=True))
            error = abs(travel - explained) - _LAG * (max(rates) - min(rates))
            self.disagrees = error > abs(travel) * (_RIGHT if self.disagrees else _WRONG)
