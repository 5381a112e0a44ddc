"""A rate from positions alone."""

import math

_LEARNING = 6  # Samples that only teach the noise.
_NOISE_MEMORY = 40  # Samples.
_SMALLEST_JUMP = 0.004
_LONGEST_JUMP = 2  # Samples; more in a row are motion.
_RATE_NOISE = 0.005  # What the bandwidth is chosen to leave, in units a second.
_BANDWIDTHS = 1.5, 10.0  # rad/s


class Observer:
    """Follows a double integrator that is pushed by a known acceleration and an unknown one.

    A position is in metres or radians; a point in the plane is a complex number. The noise is
    learned, and sets the bandwidth. A jump of the position is not taken for motion.
    """

    def __init__(self, rate: complex) -> None:
        self.rate = rate
        #: The acceleration that the commands do not explain.
        self.bias: complex = 0.0
        #: The standard deviation of a position's error, as a distance.
        self.noise = 0.0
        self._error: complex = 0.0  # The measured position less the estimated one.
        self._samples = self._jumps = 0

    @property
    def settled(self) -> bool:
        """Whether `noise` means anything yet."""
        return self._samples > _LEARNING

    def advance(self, moved: complex, seconds: float, commanded: complex) -> complex:
        """Take in a change of position, and return it with any jump left out."""
        gained = (commanded + self.bias) * seconds
        expected = (self.rate + gained / 2) * seconds
        surprise, usual = abs(moved - expected), 5 * self.noise + _SMALLEST_JUMP
        self._jumps = self._jumps + 1 if self.settled and surprise > usual else 0
        if 0 < self._jumps <= _LONGEST_JUMP:
            moved, surprise = expected, usual
        self._samples += 1
        share = 1 / min(self._samples, _NOISE_MEMORY)
        self.noise = math.sqrt((1 - share) * self.noise**2 + share * surprise**2 / 2)

        bandwidth = (_RATE_NOISE**2 / max(self.noise**2 * seconds, 1e-12)) ** (1 / 3)
        # The gains of an alpha-beta-gamma filter with all three poles here.
        pole = math.exp(-min(max(bandwidth, _BANDWIDTHS[0]), _BANDWIDTHS[1]) * seconds)
        error = self._error + moved - expected
        self._error = pole**3 * error
        self.rate += gained + 1.5 * (1 - pole) ** 2 * (1 + pole) / seconds * error
        self.bias += (1 - pole) ** 3 / seconds**2 * error
        return moved
