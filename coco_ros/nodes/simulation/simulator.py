"""The `simulator` node: either robot in MuJoCo or Gazebo 11, paced by the wall clock."""

from typing import Literal

import numpy as np
from pydantic import Field
from rclpy.clock import Clock, ClockType
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage

from coco_ros.nodes.common.base import run
from coco_ros.nodes.simulation.simulated_robot import RobotSettings, SimulatedRobot
from coco_ros.sim.collision import Judge
from coco_ros.sim.plant import Flyer, Plant
from coco_ros.sim.stage import open_plant


class Settings(RobotSettings):
    sim: Literal["mujoco", "gazebo_classic"] = Field("mujoco", description="The physics engine")
    real_time_factor: float = Field(1.0, ge=0.05, le=100, description="Simulated seconds a second")
    gui: bool = Field(False, description="Open Gazebo 11's window")


class Simulator(SimulatedRobot[Settings]):
    """Takes one step a timer tick, so a busy machine slows the clock rather than skip ahead."""

    def __init__(self) -> None:
        super().__init__("simulator", Settings)
        self._plant: Plant | None = None

    def configure(self) -> None:
        super().configure()
        engine = self.settings.sim.removesuffix("_classic")
        self._plant = open_plant(engine, self.stage, self.settings.gui)
        self._steps, self._judge = 0, self.stage.scene and Judge(self.stage.scene)
        self._clock_topic = self.create_publisher(ClockMessage, "/clock", 10)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(self.period / self.settings.real_time_factor, self._step, clock=steady)

    def cleanup(self) -> None:
        if self._plant is not None:
            self._plant.close()
            self._plant = None

    def _step(self) -> None:
        if not self.active or self._plant is None:
            return
        # Until a controller is there, the robot is held at its start while the clock runs.
        if self.force is not None:
            self._watch_for_collision(self._plant.state, self.force)
            self._plant.advance(self.force, self.period)
            self.scene_time = self._plant.time
        elif self.settings.gui:  # Gazebo serves its window only between steps.
            self._plant.advance(0, self.period)
            self._plant.reset(self.stage.start)
        self._steps += 1
        stamp = Time(nanoseconds=self._steps * round(self.period * 1e9)).to_msg()
        self._clock_topic.publish(ClockMessage(clock=stamp))
        self.publish_state(self._plant.state, stamp)

    def _watch_for_collision(self, state: np.ndarray, force: np.ndarray) -> None:
        robot, judge = self.stage.robot, self._judge
        if judge and judge.clearance >= 0 and isinstance(robot, Flyer):
            judge.watch(self.scene_time, state, force / robot.mass, self.period)
            if judge.clearance < 0:
                self.health.fault("collision", f"collision at ({state[0]:.3f}, {state[1]:.3f})")


def main() -> None:
    run(Simulator)
