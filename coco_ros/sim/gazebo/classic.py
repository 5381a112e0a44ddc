"""Both robots in Gazebo 11, stepped in lockstep by `resource/gazebo/lockstep.cc`."""

from __future__ import annotations

import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from coco_ros.runtime.errors import UnavailableError
from coco_ros.sim.gazebo.install import find_or_install
from coco_ros.sim.gazebo.world import World, add_plugin
from coco_ros.sim.plant import TICK, CartPole
from coco_ros.systems.cartpole import physics

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

_PATIENCE = 300.0  # seconds; a world of thousands of boxes takes a while to load


class GazeboPlant:
    """A `Plant` in a gzserver of its own, on loopback. `gui` also opens gzclient.

    Raises UnavailableError if Gazebo cannot be set up, or stops.
    """

    def __init__(self, world: World, state: ArrayLike = (0, 0, 0, 0), gui: bool = False) -> None:
        if gui and not os.environ.get("DISPLAY"):
            raise UnavailableError("Gazebo's window needs a display; set DISPLAY, or turn gui off")
        self._gazebo = find_or_install()
        self._robot, self._origin = world.robot, world.origin
        self._ticks = 0
        with ExitStack() as self._resources:
            self._folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory()))
            self._environment = os.environ | self._gazebo.environment() | _isolation(self._folder)
            self._start_server(world)
            self._exchange(None)
            self.reset(state)
            if gui:
                self._spawn("gzclient")
            self._resources = self._resources.pop_all()

    @property
    def time(self) -> float:
        return round(self._ticks * TICK, 9)

    @property
    def state(self) -> NDArray[np.float64]:
        return self._joints + self._origin

    def reset(self, state: ArrayLike) -> None:
        joints = np.asarray(state) - self._origin
        request = np.zeros(9)
        request[3:7] = joints
        if isinstance(self._robot, CartPole):
            position, _ = physics.tip(self._robot.plant, joints)
            request[7:] = np.maximum(
                np.array([-position, position]) - self._robot.plant.wall_distance, 0
            )
        self._exchange(request)
        self._ticks = 0

    def advance(self, force: ArrayLike, duration: float) -> None:
        if ticks := round(duration / TICK):
            request = np.zeros(9)
            request[0], request[1 : 1 + np.size(force)] = ticks, np.ravel(force)
            self._exchange(request)
            self._ticks += ticks

    def close(self) -> None:
        self._resources.close()

    def _start_server(self, world: World) -> None:
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._resources.enter_context(self._socket).settimeout(_PATIENCE)
        with theirs:
            settings = [("socket", str(theirs.fileno())), ("model_name", world.robot.name)]
            settings += [("joint_name", joint) for joint in world.robot.joints]
            for model, outline in world.movers:
                numbers = [*outline.velocity.tolist(), *outline.knots.ravel().tolist()]
                settings.append(("mover", " ".join([model.attrib["name"], *map(repr, numbers)])))
            add_plugin(world.world, str(self._gazebo.plugin), "lockstep", *settings)
            world.aim_classic_camera()
            path = self._folder / "world.sdf"
            world.write(path)
            self._spawn("gzserver", "--verbose", str(path), shared=(theirs.fileno(),))

    def _spawn(self, program: str, *arguments: str, shared: tuple[int, ...] = ()) -> None:
        with open(self._folder / f"{program}.log", "wb") as log:
            process = subprocess.Popen(
                [*self._gazebo.command(program), *arguments],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=shared,
                start_new_session=True,  # Ctrl-C is for us; we then end Gazebo
            )
        # It has nothing to save, and its own shutdown takes seconds.
        self._resources.callback(process.wait)
        self._resources.callback(process.kill)

    def _exchange(self, request: NDArray[np.float64] | None) -> None:
        """Send the plugin's `Request`, and read the joints' state."""
        try:
            if request is not None:
                self._socket.send(request.tobytes())
            reply = self._socket.recv(32)
        except OSError:
            reply = b""
        if not reply:
            said = (self._folder / "gzserver.log").read_text(errors="replace").strip()
            raise UnavailableError(
                f"Gazebo stopped answering; its last words: {said[-300:] or 'none'}. "
                f"If it was upgraded, delete {self._gazebo.plugin} and retry"
            )
        self._joints: NDArray[np.float64] = np.frombuffer(reply)


def _isolation(folder: Path) -> dict[str, str]:
    """Settings that keep this Gazebo off the network and apart from any other."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    return {
        "GAZEBO_MASTER_URI": f"http://127.0.0.1:{port}",
        "GAZEBO_IP": "127.0.0.1",
        "GAZEBO_IP_WHITE_LIST": "127.0.0.1",
        "GAZEBO_MODEL_DATABASE_URI": "",
        "GAZEBO_LOG_PATH": str(folder),
        "IGN_IP": "127.0.0.1",
        "IGN_PARTITION": folder.name,
    }
