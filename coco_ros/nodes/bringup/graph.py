"""A private ROS graph on loopback: nodes as child processes, and a probe that talks to them."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from coco_ros.nodes import EXECUTABLES
from coco_ros.runtime.errors import CocoError, UnavailableError

_T = TypeVar("_T")
_LOOK = 0.05  # Seconds between looks at a condition, while no message comes.


class Process:
    """A child process whose output is kept in a file."""

    def __init__(self, name: str, command: Sequence[str], log: Path, domain: int) -> None:
        self.name = name
        self.stopping = False
        self._log = log
        with open(log, "wb") as stream:
            self.popen = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=subprocess.STDOUT,
                env=os.environ | {"ROS_DOMAIN_ID": str(domain), "ROS_LOG_DIR": str(log.parent)},
            )

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        return self._log.read_text(errors="replace")

    @property
    def last_line(self) -> str:
        """Where a node that has failed gives the cause."""
        return self.output.strip().rpartition("\n")[2]

    def stop(self, number: int | None = signal.SIGINT) -> int:
        """Send a signal (None: send none), wait for the end and return the exit status."""
        self.stopping = True
        if number is not None:
            self.popen.send_signal(number)
        try:
            return self.popen.wait(60)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            return self.popen.wait()


class Graph(ExitStack):
    """Use in a `with` block, which ends every child. Callbacks run only inside `wait`."""

    def __enter__(self) -> "Graph":
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":  # It predates the setting above.
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        os.environ["GZ_IP"] = "127.0.0.1"
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        self.processes: list[Process] = []
        self.domain = self._reserve_domain()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="coco-")))
        context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=context,
            domain_id=self.domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("probe", context=context, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        self.callback(self.stop_all)
        return self

    def run(self, name: str, command: Sequence[str]) -> Process:
        """Start any program in this graph."""
        process = Process(name, command, self.folder / f"{len(self.processes)}.log", self.domain)
        self.processes.append(process)
        return process

    def start(self, executable: str, *ros_args: str, **parameters: Any) -> Process:
        """Start one of this package's nodes."""
        main = f"from {EXECUTABLES[executable]} import main; main()"
        command = [sys.executable, "-c", main, "--ros-args", *ros_args]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False, default=str)}"]
        return self.run(executable, command)

    def stop_all(self) -> None:
        """End every child, in the order in which they were started."""
        for process in self.processes:
            process.stop()

    def listen(self, message_type: type[_T], topic: str, qos: Any = 1000) -> list[_T]:
        """A list that grows with each message on `topic`."""
        messages: list[_T] = []
        self.node.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def publisher(self, message_type: type, topic: str, qos: Any = 10) -> Any:
        """A publisher, once something subscribes to it."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait(publisher.get_subscription_count, f"a subscriber to {topic}")
        return publisher

    def call(self, service_type: Any, name: str, **fields: Any) -> Any:
        """Call a service and return its response."""
        client = self.node.create_client(service_type, name)
        try:
            self.wait(client.service_is_ready, f"the service {name}")
            return self.result(client.call_async(service_type.Request(**fields)))
        finally:
            self.node.destroy_client(client)

    def transition(self, process: Process, *labels: str) -> None:
        """Take a node through lifecycle transitions. Raises CocoError if one fails."""
        for label in labels:
            service = f"{process.name}/change_state"
            if not self.call(ChangeState, service, transition=Transition(label=label)).success:
                raise CocoError(f"{process.name} failed to {label}: {process.last_line}")

    def result(self, future: Any) -> Any:
        """Wait for a future, and return its result."""
        self.wait(future.done, "a reply")
        return future.result()

    def wait(
        self,
        condition: Callable[[], _T],
        what: str = "",
        timeout: float = 180.0,
        look: float = _LOOK,
    ) -> _T:
        """Spin until `condition()` is true, and return it. The default allows for a first compile.

        Raises CocoError after `timeout` seconds, or when a child ends unasked.
        """
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            for process in self.processes:
                if not process.stopping and process.popen.poll() is not None:
                    raise CocoError(f"{process.name} ended early: {process.last_line}")
            if time.monotonic() > deadline:
                raise CocoError(f"waited {timeout:g} s in vain for {what or 'a condition'}")
            self._executor.spin_once(look)
        return value

    def spin(self, duration: float) -> None:
        """Run callbacks for `duration` seconds."""
        end = time.monotonic() + duration
        self.wait(lambda: time.monotonic() >= end, timeout=duration + 1, look=min(duration, _LOOK))

    def _reserve_domain(self) -> int:
        """A domain that no robot on this machine uses, held against other graphs until exit."""
        for domain in random.SystemRandom().sample(range(1, 101), 100):
            # The first DDS participant of a domain takes this UDP port; the TCP port is our lock.
            address = ("127.0.0.1", 7410 + 250 * domain)
            lock = self.enter_context(socket.socket())
            try:
                lock.bind(address)
                with socket.socket(type=socket.SOCK_DGRAM) as trial:
                    trial.bind(address)
            except OSError:
                continue
            return domain
        raise UnavailableError("every ROS domain on this machine is in use; end some ROS processes")
