"""The loops' verdicts, on controllers that are scripted to fail in each way."""

from types import SimpleNamespace

import numpy as np
import pytest

from coco_ros.sim.cartpole import balance
from coco_ros.sim.freeflyer import BoxesAhead, fly
from coco_ros.sim.loop import Disturbances
from coco_ros.sim.stage import Stage, open_plant
from coco_ros.systems.cartpole.controller import LqrController
from coco_ros.systems.cartpole.runs import Run
from coco_ros.systems.freeflyer.command import Phase
from coco_ros.systems.freeflyer.scene import Scene

CRUISING = {"start": [0, 0], "goal": [3, 0], "start_velocity": [0.2, 0]}


class Scripted:
    """Coasts, and brakes flat out from when it is told of a box if `brakes` is set."""

    def __init__(self, phase=Phase.FLYING, brakes=False):
        self.phase, self.brakes, self.boxes = phase, brakes, None

    def reset(self):
        pass

    def set_obstacles(self, boxes):
        self.boxes = boxes

    def step(self, state, time):
        braking = self.brakes and self.boxes is not None and state[2] > 0
        return SimpleNamespace(force=[-2.0 * braking, 0], phase=self.phase, reason="scripted")


def flown(scene, controller, faults=None, **options):
    faults = faults or Disturbances()
    plant = open_plant("mujoco", Stage.for_scene(scene, faults.mass_error))
    return fly(scene, controller, plant, faults, **options)


@pytest.mark.parametrize(
    "barrier", [{"obstacles": [[1, 1.001, -1, 1]]}, {"workspace": [-1, 1, -1, 1]}]
)
def test_a_run_ends_as_the_hull_touches_a_box_or_the_edge(barrier):
    log = flown(Scene(**CRUISING, **barrier), Scripted())
    assert log.outcome == "collision"
    assert log.states[-1, 0] == pytest.approx(0.85, abs=0.0021)
    assert log.details["clearance"] < 0


def test_passing_over_the_goal_at_speed_is_not_arriving():
    log = flown(Scene(**CRUISING, obstacles=[[1, 2, 0.4, 1]]), Scripted(), duration=16)
    assert (log.outcome, log.times[-1]) == ("timeout", 16)
    assert log.details["clearance"] == pytest.approx(0.25)


@pytest.mark.parametrize(("distance", "outcome"), [(0.049, "reached"), (0.051, "timeout")])
def test_the_goal_is_reached_within_five_centimetres(distance, outcome):
    assert flown(Scene([0, 0], [distance, 0]), Scripted(), duration=1).outcome == outcome


def test_a_refused_goal_is_the_outcome_with_its_reason():
    log = flown(Scene([0, 0], [1, 0]), Scripted(Phase.GOAL_WALLED_OFF))
    assert (log.outcome, log.details["reason"]) == ("goal_walled_off", "scripted")


@pytest.mark.parametrize(("brakes", "outcome"), [(False, "collision"), (True, "timeout")])
def test_a_box_appears_in_the_way_but_only_just_beyond_stopping_distance(brakes, outcome):
    scene, faults = Scene(**CRUISING), Disturbances(mass_error=0.1, delay=0.05)
    surprise = BoxesAhead(scene, 1, faults)
    log = flown(scene, Scripted(brakes=brakes), faults, surprise=surprise, duration=8)
    assert log.outcome == outcome
    assert len(log.details["appeared"]) == 1
    assert log.details["clearance"] < 0.1


def test_mass_error_makes_the_true_flyer_heavier():
    controller = Scripted(brakes=True)
    controller.boxes = []
    log = flown(Scene(**CRUISING), controller, Disturbances(mass_error=0.1), duration=1)
    assert log.states[-1, 2] == pytest.approx(0.2 - 2 / (1.1 * 16.72))


@pytest.mark.parametrize(
    ("run", "outcomes"),
    [
        (Run(start=(0.06, 0, 0, 0)), {"reached"}),
        (Run(start=(0.06, 0, 0, 0), duration=0.1), {"timeout"}),
        (Run(start=(0, 1.5, 0, 2)), {"fell"}),
        (Run(start=(0.052, -0.05, 0.95, 0.23)), {"fell", "timeout"}),
    ],
)
def test_the_cart_poles_verdicts_under_lqr(run, outcomes):
    log = balance(run, LqrController(), open_plant("mujoco", Stage.for_cart_pole(run.start)))
    assert log.outcome in outcomes
    assert log.states[0] == pytest.approx(run.start)
    settled = np.abs(log.states).max(axis=1) <= 0.05
    assert not settled[:-1].any()
    assert settled[-1] == (log.outcome == "reached")
