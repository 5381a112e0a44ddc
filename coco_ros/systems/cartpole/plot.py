"""Pictures and animations of the cart-pole."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.storage.files import atomic_path
from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.physics import POLE_LENGTH, RAIL_LIMIT, WALL_DISTANCE, Array
from coco_ros.systems.cartpole.runs import is_settled
from coco_ros.systems.drawing import (
    BLUE,
    GREY,
    ORANGE,
    STILLS,
    check_suffix,
    evenly_timed,
    new_figure,
)

_FRAMES_PER_SECOND = 20
_MOST_FRAMES = 200


def plot_run(
    times: ArrayLike, states: ArrayLike, forces: ArrayLike, path: str | Path, title: str = ""
) -> None:
    """Draw a run's poses and traces, or animate it if `path` ends with .gif. Raises FileError."""
    check_suffix(path, *STILLS, ".gif")
    clock = np.asarray(times, dtype=np.float64)
    track = np.asarray(states, dtype=np.float64)
    pushes = np.ravel(forces).astype(np.float64)
    draw = _animate if Path(path).suffix.lower() == ".gif" else _draw_still
    with atomic_path(path) as draft:
        draw(clock - clock[0], track, pushes, draft, title)


def plot_comparison(runs: Mapping[str, Sequence[tuple[Array, Array]]], path: str | Path) -> None:
    """One panel for each title, with the angle in each of its (times, states). Raises FileError."""
    check_suffix(path, *STILLS)
    figure = new_figure(4.5 * len(runs), 3)
    panels = figure.subplots(1, len(runs), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, logs) in zip(panels, runs.items(), strict=True):
        for times, states in logs:
            settled = is_settled(states[-1])
            axes.plot(times, states[:, 1], color=BLUE if settled else ORANGE, lw=0.7, alpha=0.7)
        axes.set_title(title, parse_math=False)
        axes.set(xlabel="time (s)", ylim=(-0.8, 0.8))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("pole angle (rad)")
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=100)


def _draw_still(clock: Array, track: Array, pushes: Array, path: Path, title: str) -> None:
    figure = new_figure(10, 4.8)
    panels = figure.subplot_mosaic("sp;sa;sf")
    _draw_walls(panels["s"])
    panels["s"].set_title(f"{title}  {clock[-1]:.1f} s".strip(), parse_math=False)
    for row in evenly_timed(clock, 14):
        _Pose(panels["s"], alpha=1.0 if clock[row] == clock[-1] else 0.2).show(track[row])

    panels["p"].plot(clock, track[:, 0], color=GREY, label="cart")
    panels["p"].plot(clock, [physics.tip(state)[0] for state in track], color=BLUE, label="tip")
    panels["p"].legend(ncols=2, frameon=False, fontsize="small")
    panels["a"].plot(clock, track[:, 1], color=BLUE)
    panels["f"].step(clock[: len(pushes)], pushes[: len(clock)], where="post", color=BLUE)
    panels["f"].set_xlabel("time (s); shaded while a wall pushes")
    touching = [any(physics.wall_forces(state)) for state in track]
    for key, label in {"p": "position (m)", "a": "angle (rad)", "f": "force (N)"}.items():
        axes = panels[key]
        span = axes.get_xaxis_transform()
        axes.fill_between(clock, 0, 1, touching, color=ORANGE, alpha=0.2, lw=0, transform=span)
        axes.set_ylabel(label)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _animate(clock: Array, track: Array, pushes: Array, path: Path, title: str) -> None:
    figure = new_figure(4.8, 3.6)
    from matplotlib.animation import PillowWriter

    axes = figure.subplots()
    walls, pose = _draw_walls(axes), _Pose(axes, alpha=1.0)
    arrow = axes.arrow(0, 0, 0, 0, width=0.012, color=ORANGE, length_includes_head=True)
    writer = PillowWriter(fps=_FRAMES_PER_SECOND)
    frames = min(2 + int(clock[-1] * _FRAMES_PER_SECOND), _MOST_FRAMES)
    with writer.saving(figure, path, dpi=80):
        for row in evenly_timed(clock, frames):
            pose.show(track[row])
            force = pushes[row] if row < len(pushes) else 0.0
            arrow.set_data(x=track[row, 0], y=-0.12, dx=0.15 * force, dy=0)
            arrow.set_visible(abs(force) > 0.2)
            for wall, reaction in zip(walls, physics.wall_forces(track[row]), strict=True):
                wall.set_color(ORANGE if reaction else GREY)
            axes.set_title(f"{title}  {clock[row]:.1f} s".strip(), parse_math=False)
            writer.grab_frame()
            figure.set_layout_engine("none")


def _draw_walls(axes: Any) -> list[Any]:
    """Set the scene, and return the left and the right wall."""
    axes.plot([-RAIL_LIMIT, RAIL_LIMIT], [0, 0], "|-", color=GREY, lw=1.5)
    axes.set(xlim=(-1, 1), ylim=(-0.2, 1.15), aspect="equal", yticks=[], xlabel="position (m)")
    axes.spines[["top", "left", "right"]].set_visible(False)
    faces = np.array([WALL_DISTANCE, WALL_DISTANCE + 0.12])
    return [axes.fill_between(side * faces, 0.75, 1.12, color=GREY, alpha=0.5) for side in (-1, 1)]


class _Pose:
    """The cart and its pole, drawn once and then moved."""

    def __init__(self, axes: Any, alpha: float) -> None:
        (self._cart,) = axes.plot([], [], color=GREY, lw=14, solid_capstyle="butt", alpha=alpha)
        (self._pole,) = axes.plot([], [], "o-", color=BLUE, lw=2, markevery=[1], alpha=alpha)

    def show(self, state: Array) -> None:
        self._cart.set_data(state[0] + np.array([-0.1, 0.1]), [0, 0])
        self._pole.set_data([state[0], physics.tip(state)[0]], [0, POLE_LENGTH * np.cos(state[1])])
