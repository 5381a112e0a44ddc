"""One interface to both robots in every simulator: joint forces in, states and time out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

#: Durations are rounded to this many seconds, so that every simulator keeps the same clock.
TICK = 0.001


@dataclass(frozen=True)
class Flyer:
    """A disc on a frictionless table. The state is (x, y, vx, vy) and the force (fx, fy)."""

    name: ClassVar[str] = "freeflyer"
    joints: ClassVar[tuple[str, ...]] = ("x_joint", "y_joint")

    mass: float = 16.72


@dataclass(frozen=True)
class CartPole:
    """The cart-pole of `systems.cartpole.physics`. The state is (p, θ, ṗ, θ̇)."""

    name: ClassVar[str] = "cartpole"
    joints: ClassVar[tuple[str, ...]] = ("cart_joint", "pole_joint")

    plant: CartpolePlant = SHIPPED


Robot = Flyer | CartPole


class Plant(Protocol):
    """A simulated robot that moves only when told to."""

    @property
    def time(self) -> float:
        """Seconds since the last reset."""

    @property
    def state(self) -> NDArray[np.float64]:
        """A copy of the joints' positions, then their velocities."""

    def reset(self, state: ArrayLike) -> None:
        """Put the robot in `state` and the clock at zero."""

    def advance(self, force: ArrayLike, duration: float) -> None:
        """Hold `force` (N) on the first joints for `duration` seconds; other joints get none."""

    def close(self) -> None:
        """Release the simulator."""
