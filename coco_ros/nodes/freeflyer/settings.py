"""The parameters of `freeflyer_planner`."""

from dataclasses import fields
from typing import Literal

from pydantic import Field, field_validator

from coco_ros.nodes.common.control import ControlSettings
from coco_ros.systems.freeflyer.controller import (
    DEADLINE,
    GOAL_TOLERANCE,
    REST_SPEED,
)
from coco_ros.systems.freeflyer.obstacles import as_workspace
from coco_ros.systems.freeflyer.robot import Robot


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

    @field_validator("workspace")
    @classmethod
    def _check_workspace(cls, box: list[float]) -> list[float]:
        return as_workspace(box).tolist() if box else box

    @property
    def robot(self) -> Robot:
        """The limits among these settings."""
        return Robot(**{field.name: getattr(self, field.name) for field in fields(Robot)})
