"""Both robots in MuJoCo, inside this process."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.runtime.errors import UnavailableError
from coco_ros.sim.plant import TICK, CartPole, Flyer, Robot
from coco_ros.systems.cartpole import physics

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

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
    </body>
  </worldbody>
</mujoco>
"""

_CART_POLE = """
<mujoco>
  <option gravity="0 0 -{physics.GRAVITY}" integrator="RK4" timestep="{tick}"/>
  <worldbody>
    <body>
      <joint type="slide" axis="1 0 0" range="-{physics.RAIL_LIMIT} {physics.RAIL_LIMIT}"
             solreflimit="0.004 1" solimplimit="0.99 0.999 0.001"/>
      <inertial pos="0 0 0" mass="{robot.cart_mass}" diaginertia="1 1 1"/>
      <body>
        <joint type="hinge" axis="0 -1 0"/>
        <inertial pos="0 0 {physics.POLE_LENGTH}" mass="{robot.tip_mass}"
                  diaginertia="1e-9 1e-9 1e-9"/>
      </body>
    </body>
  </worldbody>
</mujoco>
"""


class MujocoPlant:
    """A `Plant` in MuJoCo. The flyer passes through obstacles: the closed loop judges contact."""

    def __init__(self, robot: Robot, state: ArrayLike = (0.0, 0.0, 0.0, 0.0)) -> None:
        template = _FLYER if isinstance(robot, Flyer) else _CART_POLE
        xml = template.format(tick=TICK, physics=physics, robot=robot)
        self._robot = robot
        self._model = mujoco.MjModel.from_xml_string(xml)
        self._data = mujoco.MjData(self._model)
        self._ticks = 0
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
        self._ticks = 0

    def advance(self, force: ArrayLike, duration: float) -> None:
        ticks = round(duration / TICK)
        given = np.ravel(force)
        forces = np.zeros(2)
        forces[: len(given)] = given
        if isinstance(self._robot, CartPole):
            self._advance_between_walls(forces, ticks)
        elif ticks:
            # Runge-Kutta is exact for a free mass under a constant force, so one step will do.
            self._model.opt.timestep = ticks * TICK
            self._data.qfrc_applied[:] = forces
            mujoco.mj_step(self._model, self._data)
        self._ticks += ticks

    def close(self) -> None:
        """MuJoCo holds nothing but memory."""

    def _advance_between_walls(self, forces: NDArray[np.float64], ticks: int) -> None:
        # MuJoCo's own contacts are not a spring and damper, so the wall law is applied as a force.
        positions, rates, applied = self._data.qpos, self._data.qvel, self._data.qfrc_applied
        on_cart, on_pole = forces.tolist()
        for _ in range(ticks):
            state = positions.tolist() + rates.tolist()
            left, right = physics.wall_forces(state)
            lever = -physics.POLE_LENGTH * math.cos(state[1])
            applied[0], applied[1] = on_cart + left - right, on_pole + lever * (left - right)
            mujoco.mj_step(self._model, self._data)
