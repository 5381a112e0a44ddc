"""Pictures and animations of the cart-pole."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coco_ros.runtime.storage.files import atomic_path
from coco_ros.systems.cartpole import physics
from coco_ros.systems.cartpole.physics import Array
from coco_ros.systems.cartpole.plant import SHIPPED, CartpolePlant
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
    times: ArrayLike,
    states: ArrayLike,
    forces: ArrayLike,
    path: str | Path,
    title: str = "",
    plant: CartpolePlant = SHIPPED,
) -> None:
    """Draw a run's poses and traces, or animate it if `path` ends with .gif. Raises FileError."""
    check_suffix(path, *STILLS, ".gif")
    clock = np.asarray(times, dtype=np.float64)
    track = np.asarray(states, dtype=np.float64)
    pushes = np.ravel(forces).astype(np.float64)
    draw = _animate if Path(path).suffix.lower() == ".gif" else _draw_still
    with atomic_path(path) as draft:
        draw(plant, clock - clock[0], track, pushes, draft, title)


def plot_comparison(
    runs: Mapping[str, Sequence[tuple[Array, Array]]],
    path: str | Path,
    plant: CartpolePlant = SHIPPED,
) -> None:
    """One panel for each title, with the angle in each of its (times, states). Raises FileError."""
    check_suffix(path, *STILLS)
    figure = new_figure(4.5 * len(runs), 3)
    panels = figure.subplots(1, len(runs), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, logs) in zip(panels, runs.items(), strict=True):
        for times, states in logs:
            settled = is_settled(states[-1], plant)
            axes.plot(times, states[:, 1], color=BLUE if settled else ORANGE, lw=0.7, alpha=0.7)
        axes.set_title(title, parse_math=False)
        axes.set(xlabel="time (s)", ylim=(-0.8, 0.8))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("pole angle (rad)")
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=100)


def _draw_still(
    plant: CartpolePlant, clock: Array, track: Array, pushes: Array, path: Path, title: str
) -> None:
    figure = new_figure(10, 4.8)
    panels = figure.subplot_mosaic("sp;sa;sf")
    _draw_walls(plant, panels["s"])
    panels["s"].set_title(f"{title}  {clock[-1]:.1f} s".strip(), parse_math=False)
    for row in evenly_timed(clock, 14):
        _Pose(plant, panels["s"], alpha=1.0 if clock[row] == clock[-1] else 0.2).show(track[row])

    panels["p"].plot(clock, track[:, 0], color=GREY, label="cart")
    panels["p"].plot(
        clock, [physics.tip(plant, state)[0] for state in track], color=BLUE, label="tip"
    )
    panels["p"].legend(ncols=2, frameon=False, fontsize="small")
    panels["a"].plot(clock, track[:, 1], color=BLUE)
    panels["f"].step(clock[: len(pushes)], pushes[: len(clock)], where="post", color=BLUE)
    panels["f"].set_xlabel("time (s); shaded while a wall pushes")
    touching = [any(physics.wall_forces(plant, state)) for state in track]
    for key, label in {"p": "position (m)", "a": "angle (rad)", "f": "force (N)"}.items():
        axes = panels[key]
        span = axes.get_xaxis_transform()
        axes.fill_between(clock, 0, 1, touching, color=ORANGE, alpha=0.2, lw=0, transform=span)
        axes.set_ylabel(label)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _animate(
    plant: CartpolePlant, clock: Array, track: Array, pushes: Array, path: Path, title: str
) -> None:
    figure = new_figure(4.8, 3.6)
    from matplotlib.animation import PillowWriter

    axes = figure.subplots()
    walls, pose = _draw_walls(plant, axes), _Pose(plant, axes, alpha=1.0)
    size = plant.pole_length
    arrow = axes.arrow(0, 0, 0, 0, width=0.012 * size, color=ORANGE, length_includes_head=True)
    writer = PillowWriter(fps=_FRAMES_PER_SECOND)
    frames = min(2 + int(clock[-1] * _FRAMES_PER_SECOND), _MOST_FRAMES)
    with writer.saving(figure, path, dpi=80):
        for row in evenly_timed(clock, frames):
            pose.show(track[row])
            share = pushes[row] / plant.force_limit if row < len(pushes) else 0.0
            arrow.set_data(x=track[row, 0], y=-0.12 * size, dx=0.3 * size * share, dy=0)
            arrow.set_visible(abs(share) > 0.1)
            for wall, reaction in zip(walls, physics.wall_forces(plant, track[row]), strict=True):
                wall.set_color(ORANGE if reaction else GREY)
            axes.set_title(f"{title}  {clock[row]:.1f} s".strip(), parse_math=False)
            writer.grab_frame()
            figure.set_layout_engine("none")


def _draw_walls(plant: CartpolePlant, axes: Any) -> list[Any]:
    """Set the scene, and return the left and the right wall."""
    size, rail = plant.pole_length, plant.rail_limit
    faces = plant.wall_distance + np.array([0, 0.12 * size])
    edge = max(rail, faces[1]) + 0.1 * size
    axes.plot([-rail, rail], [0, 0], "|-", color=GREY, lw=1.5)
    axes.set(xlim=(-edge, edge), ylim=(-0.2 * size, 1.15 * size), aspect="equal")
    axes.set(yticks=[], xlabel="position (m)")
    axes.spines[["top", "left", "right"]].set_visible(False)
    heights = 0.75 * size, 1.12 * size
    return [axes.fill_between(side * faces, *heights, color=GREY, alpha=0.5) for side in (-1, 1)]


class _Pose:
    """The cart and its pole, drawn once and then moved."""

    def __init__(self, plant: CartpolePlant, axes: Any, alpha: float) -> None:
        self._plant = plant
        (self._cart,) = axes.plot([], [], color=GREY, lw=14, solid_capstyle="butt", alpha=alpha)
        (self._pole,) = axes.plot([], [], "o-", color=BLUE, lw=2, markevery=[1], alpha=alpha)

    def show(self, state: Array) -> None:
        length, (tip, _) = self._plant.pole_length, physics.tip(self._plant, state)
        self._cart.set_data(state[0] + length * np.array([-0.1, 0.1]), [0, 0])
        self._pole.set_data([state[0], tip], [0, length * np.cos(state[1])])
