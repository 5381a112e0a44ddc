"""A picture of a grasp: the object, the contacts, and their forces for the main tasks."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from coco_ros.runtime.storage.files import atomic_path
from coco_ros.systems.drawing import BLUE, GREY, ORANGE, STILLS, check_suffix, new_figure
from coco_ros.systems.grasp.objects import TASK_NAMES, TASK_WRENCHES, Array, GraspObject

_MOST_TASKS = 3
_LEAST_SHARE = 0.02  # Of the heaviest weight; a lighter task is not drawn.
_TASK_COLOUR = "#2b8a3e"


def plot_grasp(
    obj: GraspObject, contacts: ArrayLike, forces: ArrayLike, weights: ArrayLike, path: str | Path
) -> None:
    """One panel for each of the heaviest tasks. The object is its mesh, or its points' hull.

    `forces` has shape (12, contacts, 3), in the object's frame. Raises FileError.
    """
    check_suffix(path, *STILLS)
    shares = np.asarray(weights, dtype=np.float64)
    held = obj.points[np.asarray(contacts, dtype=int)]
    pushes = np.asarray(forces, dtype=np.float64).reshape(len(TASK_NAMES), len(held), 3)
    heaviest = np.argsort(-shares, kind="stable")[:_MOST_TASKS]
    tasks = [task for task in heaviest if shares[task] >= _LEAST_SHARE * shares.max()]

    figure = new_figure(max(4.2 * len(tasks), 6), 4.8)
    for place, task in enumerate(tasks, start=1):
        axes = figure.add_subplot(1, len(tasks), place, projection="3d", computed_zorder=False)
        _draw_object(axes, obj)
        _draw_task(axes, obj, held, pushes[task], task)
        wrench = np.concatenate(
            [pushes[task], np.cross(held - obj.centre, pushes[task])], axis=1
        ).sum(axis=0)
        reach = abs(round(wrench @ TASK_WRENCHES[task], 6))
        axes.set_title(f"{TASK_NAMES[task]}: weight {shares[task]:.2g}, reach {reach:.3g}", y=0.98)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=100)


def _draw_object(axes: Any, obj: GraspObject) -> None:
    middle, reach = obj.points.mean(axis=0), 1.3 * obj.radius
    if obj.triangles is not None:
        corners = obj.triangles.reshape(-1, 3)
        middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
        reach = 0.6 * np.ptp(corners, axis=0).max()
        faces = np.arange(len(corners)).reshape(-1, 3)
        axes.plot_trisurf(*corners.T, triangles=faces, color="#e9ecef", alpha=0.4, lw=0)
    else:
        with suppress(QhullError):  # A flat object has no hull, and its points show it well enough.
            faces = ConvexHull(obj.points).simplices
            axes.plot_trisurf(*obj.points.T, triangles=faces, color="#ced4da", alpha=0.25, lw=0)
    axes.scatter(*obj.points.T, color=GREY, s=8, label="candidate points")
    x, y, z = middle[:, None] + [-reach, reach]
    axes.set(xlim=x, ylim=y, zlim=z, xlabel="x", ylabel="y", zlabel="z")
    axes.locator_params(nbins=3)
    axes.set_box_aspect((1, 1, 1), zoom=0.88)


def _draw_task(axes: Any, obj: GraspObject, held: Array, pushes: Array, task: int) -> None:
    arrows = 0.6 * obj.radius * pushes
    axes.scatter(*held.T, color=BLUE, s=70, depthshade=False, label="chosen contacts")
    axes.quiver(*(held - arrows).T, *arrows.T, color=ORANGE, lw=2, label="contact forces")
    direction = 0.7 * obj.radius * TASK_WRENCHES[task].reshape(2, 3).sum(axis=0)
    has_centre = obj.triangles is not None or obj.centre.any()
    centre = obj.centre if has_centre else obj.points.mean(axis=0)
    axes.quiver(*centre, *direction, color=_TASK_COLOUR, lw=2, label="task force, or moment's axis")
