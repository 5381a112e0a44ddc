"""A free-flyer's limits, and the units of time and length that map it onto the one model."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import NamedTuple

from coco_ros.runtime.errors import ParameterError

#: Steps in a plan.
HORIZON = 12
#: A step in the model's units, in which the speed limit and the planned acceleration are both 1.
STEP = 0.25
#: No plan goes further than this on either axis, in the model's units.
REACH = 4.0
#: Velocity and acceleration stay in a regular polygon with this many sides, inside the unit circle.
SIDES = 12
INRADIUS = math.cos(math.pi / SIDES)
#: Plans use this share of the thrust, which leaves the rest to feedback.
PLANNED_THRUST = 0.88
#: Seconds. A very agile robot plans to accelerate more gently, so that its plans outlast a replan.
SHORTEST_STEP = 0.25


class Scale(NamedTuple):
    """A robot, for compiled code: the model's units and step, and the distances to keep."""

    length: float
    speed: float
    step: float
    keep_out: float
    least_keep_out: float
    margin: float


@dataclass(frozen=True)
class Robot:
    """A disc that can push in any direction. Raises ParameterError for a value out of range.

    `mass` is in kg; `thrust` (N) and `speed_limit` (m/s) bound the norms of force and velocity.
    Plans keep the centre `radius + margin` metres from obstacles and the workspace's edge.
    """

    mass: float = 16.72
    thrust: float = 2.0
    speed_limit: float = 0.2
    radius: float = 0.15
    margin: float = 0.03

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = as_amount(getattr(self, name), name, zero=name in ("radius", "margin"))
            object.__setattr__(self, name, value)

    @cached_property
    def keep_out(self) -> float:
        """Metres from the centre to anything solid. Never quite 0, so a thin wall has two sides."""
        return max(self.radius + self.margin, 1e-3)

    @cached_property
    def least_keep_out(self) -> float:
        """What an existing plan must still keep, in metres, once obstacles have moved."""
        return self.keep_out - min(self.margin, self.keep_out) / 2

    @cached_property
    def time_unit(self) -> float:
        """Seconds that a plan takes to reach the speed limit from rest."""
        quickest = self.speed_limit * self.mass / (PLANNED_THRUST * self.thrust)
        return max(quickest, SHORTEST_STEP / STEP)

    @cached_property
    def length_unit(self) -> float:
        """Metres flown in one unit of time at the speed limit: twice a planned stop's length."""
        return self.speed_limit * self.time_unit

    @cached_property
    def scale(self) -> Scale:
        """All of those."""
        units = (self.length_unit, self.speed_limit, STEP * self.time_unit)
        return Scale(*units, self.keep_out, self.least_keep_out, self.margin)


def as_amount(value: object, name: str, zero: bool = False) -> float:
    """A finite number above 0, or from 0 if `zero`. Raises ParameterError for anything else."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (zero and number == 0)):
        wanted = "0 or more" if zero else "above 0"
        raise ParameterError(f"{name} is {value!r}; give a finite number, {wanted}")
    return number
