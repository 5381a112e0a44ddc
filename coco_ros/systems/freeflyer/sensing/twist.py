"""The robot's velocity: the odometry's twist, for as long as the poses bear it out."""

import math
from typing import Literal

from coco_ros.systems.freeflyer.sensing.observer import Observer

TwistFrame = Literal["auto", "body", "world"]

_WINDOW = 1.0  # Seconds over which twist and pose are compared.
_SMOOTHING = 0.25  # The newest sample's share in the compared error.
_LAG = 0.1  # Seconds by which a good twist may trail or lead the pose.
_SCALE = 0.1  # The share of the way flown by which it may be off.
_FLOOR = 0.004  # Metres by which it may be off besides.
_PARDON = 2.0  # Seconds of agreement in motion, after which a twist is believed again.
_LONGEST_GAP = 0.5  # Seconds.


class _Reading:
    """One way to read the twist, and how far it has lately strayed from the poses."""

    def __init__(self, velocity: complex) -> None:
        self.velocity = velocity
        self.error: complex = 0.0
        self.agreed = 0.0
        self._strayed: complex = 0.0
        self._changed: complex = 0.0

    def advance(self, velocity: complex, moved: complex, seconds: float, decay: float) -> None:
        self._strayed = decay * self._strayed + moved - (self.velocity + velocity) / 2 * seconds
        self._changed = decay * self._changed + velocity - self.velocity
        # A twist that is only early or late strays along its own change.
        along = (self._strayed / self._changed).real if self._changed else 0.0
        unexplained = self._strayed - min(max(along, -_LAG), _LAG) * self._changed
        self.error += _SMOOTHING * (unexplained - self.error)
        self.velocity = velocity


class TwistCheck:
    """Vectors are complex numbers, and positions should leave out the jumps of localisation.

    "auto" reads the twist in the body frame until only the world frame fits. When no allowed
    reading fits, the velocity comes from the poses.
    """

    def __init__(self, frame: TwistFrame = "auto") -> None:
        self._frame = frame
        #: Where the velocity comes from: "body", "world" or "pose".
        self.source = "world" if frame == "world" else "body"
        self._time = -math.inf
        self._restart(0, {"body": 0, "world": 0})

    def _restart(self, position: complex, velocities: dict[str, complex]) -> None:
        self._position: complex = position
        self._flown: float = 0.0
        self._observer: Observer = Observer(velocities.get(self.source, 0))
        self._readings: dict[str, _Reading] = {
            name: _Reading(velocity)
            for name, velocity in velocities.items()
            if self._frame in ("auto", name)
        }

    @property
    def warning(self) -> str:
        """What is wrong with the twist, or ""."""
        if self.source == "pose":
            return (
                "the odometry's twist disagrees with its pose, so the velocity is estimated from "
                "the poses; check the twist's scale and sign, and twist_frame"
            )
        if self.source == "world" and self._frame == "auto":
            return (
                "the odometry's twist agrees with its pose only in the world frame, and is read "
                "so; set twist_frame to world"
            )
        return ""

    def velocity(
        self, time: float, position: complex, body: complex, world: complex, commanded: complex
    ) -> complex:
        """`body` and `world` are the twist read each way. `commanded` is the last acceleration."""
        seconds, velocities = time - self._time, {"body": body, "world": world}
        if not 0 <= seconds <= _LONGEST_GAP:
            self._time = time
            self._restart(position, velocities)
        elif seconds > 1e-4:
            moved = self._observer.advance(position - self._position, seconds, commanded)
            self._time, self._position, decay = time, position, math.exp(-seconds / _WINDOW)
            self._flown = decay * self._flown + abs(self._observer.rate) * seconds
            for name, reading in self._readings.items():
                reading.advance(velocities[name], moved, seconds, decay)
            if self._observer.settled:
                self._judge(seconds)
        return velocities.get(self.source, self._observer.rate)

    def _judge(self, seconds: float) -> None:
        # The first pose's error stays in the comparison for a while, unsmoothed.
        floor = _FLOOR + 3 * self._observer.noise
        allowed = floor + _SCALE * self._flown
        errors = {name: abs(reading.error) for name, reading in self._readings.items()}
        for name, reading in self._readings.items():
            if errors[name] > allowed / 2:
                reading.agreed = 0.0
            elif self._flown > 5 * floor:
                reading.agreed += seconds
        best = min(errors, key=errors.__getitem__)
        if self.source == "pose":
            if self._readings[best].agreed > _PARDON:
                self.source = best
        elif errors[self.source] > allowed:
            self.source = best if errors[best] < 0.6 * allowed else "pose"
