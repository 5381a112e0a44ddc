"""A picture or an animation of a flight."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.storage.files import atomic_path
from coco_ros.systems.drawing import (
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    STILLS,
    check_suffix,
    evenly_timed,
    new_figure,
)
from coco_ros.systems.freeflyer.obstacles import Array
from coco_ros.systems.freeflyer.scene import Scene

_MOST_FRAMES = 100


def save_picture(
    path: str | Path,
    scene: Scene,
    times: ArrayLike,
    states: ArrayLike,
    forces: ArrayLike | None = None,
) -> None:
    """Draw the path and, given `forces`, speed and force against their limits.

    Raises FileError unless `path` is a writable .png, .svg or .pdf.
    """
    check_suffix(path, *STILLS)
    clock, track = np.asarray(times, dtype=np.float64), np.asarray(states, dtype=np.float64)
    if forces is None:
        figure = new_figure(7, 5)
        ground = figure.subplots()
    else:
        figure = new_figure(10, 4.6)
        panels = figure.subplot_mosaic("gs;gf", width_ratios=(5, 3))
        ground = panels["g"]
        pushes = np.asarray(forces, dtype=np.float64).reshape(-1, 2)
        _draw_norm(panels["s"], clock, track[:, 2:], scene.robot.speed_limit, "speed (m/s)")
        _draw_norm(panels["f"], clock, pushes, scene.robot.thrust, "force (N)")
        panels["f"].set_xlabel("time (s)")
    _draw_scene(ground, scene, track)
    ground.plot(track[:, 0], track[:, 1], color=BLUE)
    for row in evenly_timed(clock, 16):
        _draw_robot(ground, scene, track[row], alpha=0.18)
    for shape in (shape for shape in scene.shapes if shape.moves):
        # Each is drawn where it was when it came nearest.
        centres = shape.points.mean(axis=0) + (shifts := shape.shifts(clock - clock[0]))
        row = np.hypot(*(centres - track[:, :2]).T).argmin()
        ground.plot(*centres.T, color=PURPLE, lw=0.8, ls=":")
        ground.plot(*np.array([centres[row], track[row, :2]]).T, color=PURPLE, lw=0.8)
        ground.fill(*(shape.rim() + shifts[row]).T, color=PURPLE, alpha=0.5, lw=0)
    ground.set_title(f"{scene.name}  {clock[-1] - clock[0]:.1f} s".strip(), parse_math=False)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)


def save_animation(path: str | Path, scene: Scene, times: ArrayLike, states: ArrayLike) -> None:
    """Animate the flight in a few seconds. Raises FileError unless `path` is a writable .gif."""
    check_suffix(path, ".gif")
    clock, track = np.asarray(times, dtype=np.float64), np.asarray(states, dtype=np.float64)
    figure = new_figure(6, 4.5)
    from matplotlib.animation import PillowWriter

    ground = figure.subplots()
    _draw_scene(ground, scene, track)
    (trail,) = ground.plot([], [], color=BLUE)
    disc = _draw_robot(ground, scene, track[0], alpha=0.7)
    movers = [shape for shape in scene.shapes if shape.moves]
    bodies = [ground.fill(*each.rim().T, color=PURPLE, alpha=0.7, lw=0)[0] for each in movers]
    writer = PillowWriter(fps=15)
    with atomic_path(path) as draft, writer.saving(figure, draft, dpi=80):
        for row in evenly_timed(clock, _MOST_FRAMES):
            trail.set_data(track[: row + 1, 0], track[: row + 1, 1])
            disc.set_center(track[row, :2])
            for shape, body in zip(movers, bodies, strict=True):
                body.set_xy(shape.rim() + shape.shifts(clock[row] - clock[0]))
            ground.set_title(f"{clock[row] - clock[0]:.1f} s")
            writer.grab_frame()
            figure.set_layout_engine("none")


def _draw_scene(axes: Any, scene: Scene, track: Array) -> None:
    from matplotlib.collections import PolyCollection

    corners = [[0, 2], [1, 2], [1, 3], [0, 3]]
    rims = [*scene.boxes[:, corners], *(each.rim() for each in scene.shapes if not each.moves)]
    axes.add_collection(PolyCollection(rims, color=GREY, lw=0.4))
    axes.plot(*scene.start, "o", color=BLUE)
    axes.plot(*scene.goal, "*", color=ORANGE, markersize=14, zorder=3)
    # A map can be far larger than the flight, so show only the flight's surroundings.
    seen = np.vstack([track[:, :2], scene.start, scene.goal])
    border = max(0.4 * float(np.ptp(seen, axis=0).max()), 4 * scene.robot.keep_out)
    low, high = seen.min(axis=0) - border, seen.max(axis=0) + border
    if scene.workspace is not None:
        axes.fill(*scene.workspace[corners].T, fill=False, color=GREY, lw=2)
        low = np.maximum(low, np.minimum(scene.workspace[::2], seen.min(axis=0)))
        high = np.minimum(high, np.maximum(scene.workspace[1::2], seen.max(axis=0)))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _draw_robot(axes: Any, scene: Scene, state: Array, alpha: float) -> Any:
    from matplotlib.patches import Circle

    centre = (state[0], state[1])
    return axes.add_patch(Circle(centre, scene.robot.radius, color=BLUE, alpha=alpha))


def _draw_norm(axes: Any, clock: Array, vectors: Array, limit: float, label: str) -> None:
    axes.plot(clock[: len(vectors)] - clock[0], np.hypot(*vectors.T), color=BLUE, lw=1)
    axes.axhline(limit, color=ORANGE, ls="--", lw=1)
    axes.set_ylabel(label)
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
