"""Task-oriented grasping: the contacts that best resist a weighted set of wrenches (MISOCP)."""

from math import comb

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from coco_ros.modeling.problem import Indices, Problem
from coco_ros.offline.data.catalogue import MAX_ASSIGNMENTS
from coco_ros.runtime.errors import ProblemError
from coco_ros.systems.grasp.objects import TASK_WRENCHES, GraspObject, cylinder


def sample(rng: np.random.Generator) -> dict[str, NDArray[np.float64]]:
    """Weights that sum to one, with nearly all of it on one to three tasks."""
    return {"weights": softmax(rng.normal(scale=10.0, size=len(TASK_WRENCHES)))}


def build(obj: GraspObject | None = None) -> Problem:
    """The problem for `obj`; without one, `grasp-paper` on the paper's cylinder.

    A task's reach is the largest multiple of its wrench that the chosen contacts can apply, with
    each normal force at most 1. Raises ProblemError if there are too many grasps to list.
    """
    name = "grasp-paper" if obj is None else "grasp"
    obj = obj or cylinder()
    _check_size(len(obj.points), obj.fingers)
    count, axes, arms = len(obj.points), obj.contact_frames(), obj.points - obj.centre
    unit_wrenches = np.concatenate([axes, np.cross(arms[:, None], axes)], axis=2)

    weights = cp.Parameter(len(TASK_WRENCHES), nonneg=True, name="weights")
    chosen = cp.Variable(count, boolean=True, name="chosen")
    reaches = cp.Variable(len(TASK_WRENCHES), name="reaches")
    constraints = [cp.sum(chosen) <= obj.fingers, reaches >= 0]
    forces = []
    for task, wrench in enumerate(TASK_WRENCHES):
        local = cp.Variable((count, 3), name=f"contact_forces_{task}")
        normal, tangents = local[:, 0], local[:, 1:]
        constraints += [
            cp.SOC(obj.friction * normal, tangents, axis=1),
            normal <= chosen,
            sum(local[:, k] @ unit_wrenches[:, k] for k in range(3)) == reaches[task] * wrench,
        ]
        forces.append(sum(cp.diag(local[:, k]) @ axes[:, k] for k in range(3)))

    return Problem(
        cp.Maximize(weights @ reaches),
        constraints,
        sampler=sample,
        outputs={"contacts": Indices(chosen), "reaches": reaches, "forces": forces},
        metadata=obj.to_metadata(),
        name=name,
    )


def _check_size(points: int, fingers: int) -> None:
    """Past the catalogue's limit each case needs a search, which is too slow to label with."""
    most = points
    while sum(comb(most, used) for used in range(fingers + 1)) > MAX_ASSIGNMENTS:
        most -= 1
    if most < points:
        raise ProblemError(
            f"{points} points and {fingers} fingers make over {MAX_ASSIGNMENTS:,} grasps;"
            f" keep at most {most} points (--points, for a mesh), or use fewer fingers"
        )
