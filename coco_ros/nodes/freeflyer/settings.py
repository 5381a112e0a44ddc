"""The parameters of `freeflyer_planner`."""

from dataclasses import fields
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from coco_ros.nodes.common.control import ControlSettings
from coco_ros.systems.freeflyer.controller import (
    DEADLINE,
    GOAL_TOLERANCE,
    REST_SPEED,
)
from coco_ros.systems.freeflyer.obstacles import as_workspace
from coco_ros.systems.freeflyer.robot import Robot
from coco_ros.systems.freeflyer.sensing.memory import Limits
from coco_ros.systems.freeflyer.sensing.twist import TwistFrame
from coco_ros.systems.freeflyer.tasks.heading import Turning
from coco_ros.systems.freeflyer.tasks.mission import PATIENCE


class FreeflyerSettings(ControlSettings):
    model: str = Field("freeflyer", description="A shipped model's name, or a model file")
    mass: float = Field(Robot.mass, gt=0, description="The robot's mass (kg)")
    thrust: float = Field(Robot.thrust, gt=0, description="The largest force (N)")
    speed_limit: float = Field(Robot.speed_limit, gt=0, description="The top speed (m/s)")
    radius: float = Field(Robot.radius, ge=0, description="Of a disc that holds the robot (m)")
    margin: float = Field(Robot.margin, ge=0, description="Room kept beyond the radius (m)")
    workspace: list[float] = Field([], description="[xmin, xmax, ymin, ymax] (m); empty for none")
    goal_tolerance: float = Field(
        GOAL_TOLERANCE, gt=0, description="How near counts as arrived (m)"
    )
    rest_speed: float = Field(REST_SPEED, gt=0, description="How slow counts as arrived (m/s)")
    # A plan for every state, so that each trajectory starts at the state whose stamp it carries.
    replan_period: float = Field(0.0, ge=0, description="Seconds between plans; 0 for every state")
    deadline: float = Field(DEADLINE, gt=0, description="Seconds allowed for one solve")
    wrench_frame: Literal["planning", "body"] = Field(
        "planning", description="The frame of cmd_wrench: planning or body"
    )
    occupied_threshold: int = Field(
        50, ge=1, le=100, description="Map cells from this value up are obstacles"
    )
    unknown_is_free: bool = Field(
        False, description="Fly through unknown map cells and beyond the map's edge"
    )
    record_misses: str = Field("", description="A JSON Lines file for cases that learning missed")
    twist_frame: TwistFrame = Field(
        "auto", description="The frame of the odometry's twist: body, world, or auto to detect it"
    )
    transform_timeout: float = Field(
        1.0, ge=0, description="Seconds after which a moving transform stops the robot; 0 for never"
    )
    on_state_loss: Literal["zero", "stop"] = Field(
        "zero", description="Without states: zero force, or stop along the last plan, open loop"
    )
    estimate_push: bool = Field(True, description="Estimate a steady outside force, and cancel it")
    patience: float = Field(
        PATIENCE, ge=0, description="Seconds for which an action waits for a blocked goal"
    )
    inertia: float = Field(0.0, ge=0, description="About the upright axis (kg m^2); 0 for unknown")
    torque_limit: float = Field(0.0, ge=0, description="The largest torque (N m); 0 for none")
    turn_rate_limit: float = Field(
        Turning().rate_limit, gt=0, description="The quickest turn (rad/s)"
    )
    heading_tolerance: float = Field(
        Turning().tolerance, gt=0, description="How near a heading counts as arrived (rad)"
    )
    min_height: float = Field(
        Limits().min_height,
        description="The lowest point that counts, above the robot's origin (m)",
    )
    max_height: float = Field(
        Limits().max_height, description="The highest point that counts, likewise (m)"
    )
    sensor_range: float = Field(
        Limits().reach, gt=0, description="Hits further from the robot are not obstacles (m)"
    )
    sensor_timeout: float = Field(
        2.0, ge=0, description="Seconds after which a silent sensor stops the robot; 0 for never"
    )

    @model_validator(mode="after")
    def _check_band(self) -> "FreeflyerSettings":
        if self.min_height >= self.max_height:
            raise ValueError("min_height must be below max_height")
        return self

    @field_validator("workspace")
    @classmethod
    def _check_workspace(cls, box: list[float]) -> list[float]:
        return as_workspace(box).tolist() if box else box

    @property
    def robot(self) -> Robot:
        """The limits among these settings."""
        return Robot(**{field.name: getattr(self, field.name) for field in fields(Robot)})

    @property
    def control(self) -> dict[str, Any]:
        """The arguments of a `Controller`."""
        names = ("robot", "replan_period", "deadline", "goal_tolerance", "rest_speed")
        return {name: getattr(self, name) for name in names}

    @property
    def turning(self) -> Turning:
        """Those that concern the heading."""
        return Turning(
            self.inertia, self.torque_limit, self.turn_rate_limit, self.heading_tolerance
        )

    @property
    def sensing(self) -> Limits:
        """Those that say which hits are obstacles."""
        return Limits(self.radius, self.min_height, self.max_height, self.sensor_range)
