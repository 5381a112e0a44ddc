"""A cart-pole's constants: from the user's YAML file, and from the model file that keeps them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, model_validator

from coco_ros.runtime.errors import FileError, ParameterError
from coco_ros.runtime.program import Program
from coco_ros.runtime.storage.fields import checked
from coco_ros.runtime.storage.files import read_document

# Past these, a simulator's step of 1 ms no longer resolves the motion.
_MOST_TOPPLE_RATE = 30.0
_MOST_WALL_RATE = 5000.0
_MOST_WALL_FREQUENCY = 1000.0


class CartpolePlant(NamedTuple):
    """In SI units. The rail's ends and the walls are that far to each side of the middle."""

    cart_mass: float = 1.0
    pole_mass: float = 1.0
    pole_length: float = 1.0
    force_limit: float = 2.0
    rail_limit: float = 0.9
    wall_distance: float = 0.5
    wall_stiffness: float = 100.0
    wall_damping: float = 30.0
    gravity: float = 10.0

    @property
    def topple_rate(self) -> float:
        """The free pole's angle grows as exp(topple_rate · t)."""
        return math.sqrt((self.pole_mass / self.cart_mass + 1) * self.gravity / self.pole_length)


SHIPPED = CartpolePlant()


class _Description(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    cart_mass: float = Field(SHIPPED.cart_mass, ge=0.01, le=1000)
    pole_mass: float = Field(SHIPPED.pole_mass, ge=0.001, le=1000)
    pole_length: float = Field(SHIPPED.pole_length, ge=0.05, le=10)
    force_limit: float = Field(SHIPPED.force_limit, ge=0.001, le=1e5)
    rail_limit: float = Field(SHIPPED.rail_limit, ge=0.02, le=20)
    wall_distance: float = Field(SHIPPED.wall_distance, ge=0.01, le=20)
    wall_stiffness: float = Field(SHIPPED.wall_stiffness, ge=0.01, le=1e7)
    wall_damping: float = Field(SHIPPED.wall_damping, ge=0, le=1e6)
    gravity: float = Field(SHIPPED.gravity, ge=0.1, le=100)
    name: str = ""

    @property
    def plant(self) -> CartpolePlant:
        return CartpolePlant(**self.model_dump(exclude={"name"}))

    @model_validator(mode="after")
    def _can_be_simulated(self) -> "_Description":
        if self.wall_distance >= self.rail_limit + self.pole_length:
            raise ValueError(
                f"the tip cannot reach a wall at {self.wall_distance:g} m; make wall_distance less"
                f" than rail_limit + pole_length ({self.rail_limit + self.pole_length:g} m)"
            )
        if self.plant.topple_rate > _MOST_TOPPLE_RATE:
            raise ValueError(
                f"the pole topples at {self.plant.topple_rate:.3g}/s, over the limit of"
                f" {_MOST_TOPPLE_RATE:g}/s; check pole_length, pole_mass and cart_mass"
            )
        limits = {"wall_damping": _MOST_WALL_RATE, "wall_stiffness": _MOST_WALL_FREQUENCY**2}
        for key, limit in limits.items():
            if getattr(self, key) > limit * self.pole_mass:
                raise ValueError(
                    f"{key}: {getattr(self, key):g} is too hard to simulate with a pole of"
                    f" {self.pole_mass:g} kg; give at most {limit * self.pole_mass:g}"
                )
        return self


def read_plant(path: str | Path) -> CartpolePlant:
    """From YAML or JSON. A key that is left out has the shipped plant's value. Raises FileError."""
    document = read_document(Path(path).expanduser())
    if not document:
        raise FileError(f"{path} is empty; give keys such as cart_mass and pole_length")
    try:
        return checked(_Description, document).plant
    except ParameterError as error:
        units = "; the units are kg, m, N and s" if " than or equal to" in str(error) else ""
        raise FileError(f"{path}: {error}{units}") from None


def plant_of(program: Program) -> CartpolePlant:
    """The plant of a model's program; the shipped one if it names none. Raises ParameterError."""
    if program.parameters.get("x0") != (4,) or program.parameters.get("goal") != (4,):
        raise not_a_cartpole()
    shapes = {name: output.shape for name, output in program.outputs.items()}
    if shapes.get("states", ())[1:] != (4,) or shapes.get("controls", ())[1:] != (3,):
        raise not_a_cartpole()
    stored: Any = program.metadata.get("cartpole", {})
    try:
        return checked(_Description, stored).plant if isinstance(stored, Mapping) else SHIPPED
    except ParameterError as error:
        raise ParameterError(f"model: its plant is damaged ({error}); make it again") from None


def not_a_cartpole() -> ParameterError:
    return ParameterError("model: not a cart-pole model; use cartpole or one made like it")
