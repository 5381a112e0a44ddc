"""Estimate a steady outside force on the cart, such as that of a tilted rail or a cable."""

import math

from coco_ros.systems.cartpole.physics import Array
from coco_ros.systems.cartpole.plant import CartpolePlant
from coco_ros.systems.cartpole.scales import scales_of

#: In rad/s and seconds, on the shipped plant.
_BANDWIDTH, _LONGEST_GAP = 0.8, 0.1
#: Shares of the force limit: a push is cancelled once it has passed the first, and is heavy past
#: the second. Less than the first may be only a wrong mass or a delay.
_NOTICED, _HEAVY = 0.05, 0.5
#: Seconds of the whole force. More momentum than that, unexplained, came from a bump.
_BUMP = 0.5


class PushEstimator:
    """Away from the walls, the momentum along the rail changes only by the command and the push."""

    def __init__(self, plant: CartpolePlant) -> None:
        self._plant, self._pace = plant, scales_of(plant).travel
        self.reset()

    def reset(self) -> None:
        """Forget the push."""
        self._estimate, self._is_noticed = 0.0, False
        self.interrupt()

    def interrupt(self) -> None:
        """Learn nothing from the time until the next `observe`."""
        self._time, self._state, self._momentum, self._command = -math.inf, [0.0], 0.0, 0.0

    @property
    def force(self) -> float:
        """In newtons."""
        return self._estimate if self._is_noticed else 0.0

    @property
    def warning(self) -> str:
        """One line while the push leaves too little force, and else empty."""
        if abs(self.force) <= _HEAVY * self._plant.force_limit:
            return ""
        return (
            f"a steady push of {abs(self.force):.2g} N takes over half of the force, so the pole "
            "may fall; level the rail, and check that the force is applied"
        )

    def observe(self, state: Array, time: float, command: float) -> None:
        """Take in a state that is clear of the walls, and the force that acts from then on."""
        plant, values, seconds = self._plant, state.tolist(), time - self._time
        _, angle, speed, rate = values
        momentum = (plant.cart_mass + plant.pole_mass) * speed
        momentum -= plant.pole_mass * plant.pole_length * math.cos(angle) * rate
        error, limit = math.inf, plant.force_limit
        # The very same state again is a stuck or replayed one.
        if 0 < seconds <= _LONGEST_GAP * self._pace and values != self._state:
            error = momentum - self._momentum - (self._command + self._estimate) * seconds
        if abs(error) < _BUMP * self._pace * limit:
            bandwidth = _BANDWIDTH / self._pace
            momentum -= error * math.exp(-2 * bandwidth * seconds)
            self._estimate = min(
                max(self._estimate + bandwidth**2 * error * seconds, -limit), limit
            )
            self._is_noticed |= abs(self._estimate) > _NOTICED * limit
        self._time, self._state, self._momentum, self._command = time, values, momentum, command
