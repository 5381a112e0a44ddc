"""Both robots in MuJoCo, inside this process."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.runtime.errors import UnavailableError
from coco_ros.sim.plant import TICK, CartPole, Flyer, Robot
from coco_ros.systems.cartpole import physics

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numpy.typing import ArrayLike, NDArray

    from coco_ros.sim.outlines import Outline, Part
    from coco_ros.systems.cartpole.plant import CartpolePlant

try:
    import mujoco
except ImportError:
    raise UnavailableError(
        'MuJoCo is not installed; run pip install ".[simulation]" in the coco_ros checkout'
    ) from None

_FLYER = """
<mujoco>
  <option gravity="0 0 0" integrator="RK4"/>
  <worldbody>
    <body>
      <joint type="slide" axis="1 0 0"/>
      <joint type="slide" axis="0 1 0"/>
      <inertial pos="0 0 0" mass="{robot.mass}" diaginertia="1 1 1"/>
      <geom type="sphere" size="{radius}" condim="1"/>
    </body>
    {movers}
  </worldbody>
</mujoco>
"""

_MOVER = '<body mocap="true">{}</body>'
_PART = '<geom type="{}" size="{} {} 1" pos="{} {} 0" euler="0 0 {}" condim="1"/>'
_THINNEST = 1e-4  # m; MuJoCo refuses a size of 0

_CART_POLE = """
<mujoco>
  <option gravity="0 0 -{plant.gravity}" integrator="RK4"/>
  <worldbody>
    <body>
      <joint type="slide" axis="1 0 0" range="-{plant.rail_limit} {plant.rail_limit}"
             solreflimit="0.004 1" solimplimit="0.99 0.999 0.001"/>
      <inertial pos="0 0 0" mass="{plant.cart_mass}" diaginertia="1 1 1"/>
      <body>
        <joint type="hinge" axis="0 -1 0"/>
        <inertial pos="0 0 {plant.pole_length}" mass="{plant.pole_mass}"
                  diaginertia="1e-9 1e-9 1e-9"/>
      </body>
    </body>
  </worldbody>
</mujoco>
"""


class MujocoPlant:
    """A `Plant` in MuJoCo. Only `movers` are solid, to a flyer of this `radius`."""

    def __init__(
        self,
        robot: Robot,
        state: ArrayLike = (0.0, 0.0, 0.0, 0.0),
        movers: Sequence[Outline] = (),
        radius: float = 0.0,
    ) -> None:
        self._movers = movers
        if isinstance(robot, Flyer):
            bodies = "".join(_MOVER.format("".join(map(_geom, each.parts()))) for each in movers)
            xml = _FLYER.format(robot=robot, radius=max(float(radius), _THINNEST), movers=bodies)
        else:
            xml = _CART_POLE.format(plant=robot.plant)
        self._robot = robot
        self._model = mujoco.MjModel.from_xml_string(xml)
        self._data = mujoco.MjData(self._model)
        self._ticks = self._scheduled_at = 0
        self.reset(state)

    @property
    def time(self) -> float:
        return round(self._ticks * TICK, 9)

    @property
    def state(self) -> NDArray[np.float64]:
        return np.concatenate([self._data.qpos, self._data.qvel])

    def reset(self, state: ArrayLike) -> None:
        mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[:], self._data.qvel[:] = np.reshape(state, (2, -1))
        self._ticks, self._schedule = 0, np.empty((0, 0, 2))

    def advance(self, force: ArrayLike, duration: float) -> None:
        ticks = round(duration / TICK)
        given = np.ravel(force)
        forces = np.zeros(2)
        forces[: len(given)] = given
        if isinstance(self._robot, CartPole):
            self._advance_between_walls(self._robot.plant, forces, ticks)
        elif ticks:
            # Runge-Kutta is exact for a free mass under a constant force, so one step will do.
            self._model.opt.timestep = ticks * TICK
            self._data.qfrc_applied[:] = forces
            if self._movers:
                self._data.mocap_pos[:, :2] = self._shifts()
            mujoco.mj_step(self._model, self._data)
        self._ticks += ticks

    def close(self) -> None:
        """MuJoCo holds nothing but memory."""

    def _shifts(self) -> NDArray[np.float64]:
        """How far each mover has moved. They are worked out a second ahead, which is quicker."""
        if not len(self._schedule) or self._ticks - self._scheduled_at >= len(self._schedule):
            times, self._scheduled_at = (self._ticks + np.arange(1000)) * TICK, self._ticks
            self._schedule = np.stack([mover.shift(times) for mover in self._movers], axis=1)
        return np.asarray(self._schedule[self._ticks - self._scheduled_at])

    def _advance_between_walls(
        self, plant: CartpolePlant, forces: NDArray[np.float64], ticks: int
    ) -> None:
        # MuJoCo's own contacts are not a spring and damper, so the wall law is applied as a force.
        positions, rates, applied = self._data.qpos, self._data.qvel, self._data.qfrc_applied
        on_cart, on_pole = forces.tolist()
        options = self._model.opt
        for _ in range(ticks):
            parts = physics.steps_a_millisecond(plant, positions.tolist() + rates.tolist())
            options.timestep = TICK / parts
            for _ in range(parts):
                state = positions.tolist() + rates.tolist()
                left, right = physics.wall_forces(plant, state)
                lever = -plant.pole_length * math.cos(state[1])
                applied[0], applied[1] = on_cart + left - right, on_pole + lever * (left - right)
                mujoco.mj_step(self._model, self._data)


def _geom(part: Part) -> str:
    """A cylinder's second size is half its height."""
    x, y = (max(side / 2, _THINNEST) for side in part.size)
    kind, y = ("cylinder", 1.0) if part.is_round else ("box", y)
    return _PART.format(kind, x, y, *part.centre.tolist(), math.degrees(part.yaw))
