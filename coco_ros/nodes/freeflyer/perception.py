"""Every obstacle topic, as one set of boxes, one of shapes, and a reason to stop."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from coco_ros.msg import ObstacleArray, TrackedObstacleArray
from coco_ros.nodes.common.control import ControlNode
from coco_ros.nodes.common.frames import Array, Frames
from coco_ros.nodes.common.health import WARN
from coco_ros.nodes.common.inputs import Input
from coco_ros.nodes.common.stamps import EPOCH_GAP, seconds
from coco_ros.nodes.common.worker import Worker
from coco_ros.nodes.freeflyer import unpacking
from coco_ros.nodes.freeflyer.motion import Motion
from coco_ros.nodes.freeflyer.sensors import Sensor
from coco_ros.nodes.freeflyer.settings import FreeflyerSettings
from coco_ros.nodes.freeflyer.shapes import NO_BOXES, shadows_of_obstacles, shadows_of_tracks
from coco_ros.nodes.freeflyer.surroundings import Source, Surroundings
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.sensing.grids import LETHAL, UpdatedGrid
from coco_ros.systems.freeflyer.sensing.tracks import Shadows
from coco_ros.systems.freeflyer.shapes import Shape

try:
    from map_msgs.msg import OccupancyGridUpdate
except ImportError:
    OccupancyGridUpdate = None

_MANY_OBSTACLES, _MANY_TRACKS = 200, 30  # More are too slow to place between two states.
#: Seconds by which a track's stamp may be ahead of the states', and be on their clock.
_AHEAD = 1.0


class _GridTopic:
    """A grid's topic, and that of its updates."""

    def __init__(
        self, node: ControlNode[Any], topic: str, rule: tuple[int, bool], into: Surroundings
    ) -> None:
        self._node, self._topic, self._rule, self._into = node, topic, rule, into
        self._header, self._grid = Header(), UpdatedGrid()
        latched = {"durability": DurabilityPolicy.TRANSIENT_LOCAL, "raw": True}
        self.inputs = [Input(node, OccupancyGrid, topic, self._take_grid, **latched)]
        # As in Nav2, the updates go where the grid's name goes, unless they are remapped too.
        self._updates = node.resolve_topic_name(name := f"{topic}_updates")
        if self._updates == node.resolve_topic_name(name, only_expand=True):
            name = self._updates = f"{node.resolve_topic_name(topic)}_updates"
        if OccupancyGridUpdate is not None:
            self.inputs.append(Input(node, OccupancyGridUpdate, name, self._patch, 100, raw=True))

    def check_updates(self) -> None:
        """Warn of updates that cannot be received."""
        if OccupancyGridUpdate is None and self._node.count_publishers(self._updates):
            notice = f"{self._updates} is ignored; install map_msgs, or send whole grids"
            self._node.health.fault(self._updates, notice, WARN, lasts=2.0)

    def _take_grid(self, data: bytes) -> None:
        try:
            self._header, grid = unpacking.unpack_grid(data)
            self._grid.replace(grid, self.inputs[0].sent)
        except ParameterError as error:
            self._grid.replace(None, self.inputs[0].sent)
            self._into.refuse(self._topic, error)
        else:
            self._show()

    def _patch(self, data: bytes) -> None:
        try:
            if self._grid.update(unpacking.unpack_patch(data), self.inputs[1].sent):
                self._show()
        except ParameterError as error:
            self._into.refuse(self._topic, error)

    def _show(self) -> None:
        assert self._grid.grid is not None
        cover = partial(self._grid.grid.cover, *self._rule)
        source = Source(self._header, lambda pose: Shadows(cover(pose)), heavy=True)
        self._into.replace(self._topic, source)


class Perception:
    """`on_news` is called, on the node's thread, when a worker has finished something."""

    def __init__(
        self,
        node: ControlNode[FreeflyerSettings],
        frames: Frames,
        motion: Motion,
        on_news: Callable[[], None],
    ) -> None:
        self._node, self._frames, self._motion = node, frames, motion
        # A large map must not keep a scan waiting.
        maps, sweeps = self._workers = Worker(node, on_news), Worker(node, on_news)
        self._surroundings = Surroundings(frames, motion, maps, node.now)
        shared = (frames, motion, sweeps, node.health)
        self.sensors = scan, points = (
            Sensor("scan", unpacking.unpack_scan, *shared),
            Sensor("points", unpacking.unpack_cloud, *shared),
        )
        rule = (node.settings.occupied_threshold, node.settings.unknown_is_free)
        self._grids = (
            _GridTopic(node, "map", rule, self._surroundings),
            _GridTopic(node, "costmap", (LETHAL, True), self._surroundings),
        )
        self.inputs = [
            *(each for grid in self._grids for each in grid.inputs),
            Input(node, ObstacleArray, "obstacles", self._take_obstacles, raw=True),
            Input(node, TrackedObstacleArray, "tracked_obstacles", self._take_tracks, raw=True),
            # Markers are changes rather than the whole set, so none may be skipped.
            Input(node, MarkerArray, "obstacle_markers", self._surroundings.apply_markers, 2000),
            Input(node, LaserScan, "scan", scan.take, depth=5, raw=True),
            Input(node, PointCloud2, "points", points.take, depth=2, raw=True),
        ]
        self._parts: list[Array] = []
        self._shapes: list[Shape] = []
        self._early_tracks: bytes | None = None
        self._sensed = [sensor.boxes for sensor in self.sensors]
        self._refusal = ""
        #: What the robot must wait for, which is no fault, or "".
        self.reading = ""

    @property
    def hold(self) -> str:
        """The fault for which the robot must stop, or ""."""
        return self._refusal or self.sensors[0].hold or self.sensors[1].hold

    def refresh(self, new_state: bool = False) -> None:
        """Keep up with time, transforms and the workers."""
        if self._early_tracks is not None:
            self._take_tracks(self._early_tracks)
        self._surroundings.refresh()
        for sensor in self.sensors:
            sensor.refresh(new_state)

    def check_topics(self) -> None:
        """Look for what cannot be received."""
        for grid in self._grids:
            grid.check_updates()

    def changes(self) -> tuple[Array | None, list[Shape] | None]:
        """All the boxes, steadiest first, and all the shapes; None for those that are as before."""
        before, shapes = [*self._parts, *self._sensed], None
        if self._surroundings.changed:
            shadows, self._refusal, self.reading = self._surroundings.collect()
            self._parts = [each.boxes for each in shadows if len(each.boxes)]
            if (found := [shape for each in shadows for shape in each.shapes]) != self._shapes:
                shapes = self._shapes = found
        self._sensed = [sensor.boxes for sensor in self.sensors]
        parts = [*self._parts, *self._sensed]
        if len(parts) == len(before) and all(map(operator.is_, parts, before)):
            return None, shapes
        return np.concatenate([NO_BOXES, *parts]), shapes

    def close(self) -> None:
        """Unsubscribe, and end the workers."""
        while self.inputs:
            self.inputs.pop().destroy()
        for worker in self._workers:
            worker.close()

    def _take_obstacles(self, data: bytes) -> None:
        header, rows = unpacking.unpack_obstacles(data)
        heavy = len(rows) > _MANY_OBSTACLES and self._frames.is_foreign(header)
        source = Source(header, partial(shadows_of_obstacles, rows), heavy=heavy)
        self._surroundings.replace("obstacles", source)

    def _take_tracks(self, data: bytes) -> None:
        """They wait for the first state, which tells the time."""
        self._early_tracks = data if self._motion.body is None else None
        if self._early_tracks is not None:
            return
        try:
            header, count = unpacking.peek_tracks(data)
        except ParameterError as error:
            self._surroundings.refuse("tracked_obstacles", error)
            return
        now, stamp = self._motion.time_now(self._node.now()), seconds(header.stamp)
        cover = partial(
            shadows_of_tracks, data, stamp if stamp and -_AHEAD < now - stamp < EPOCH_GAP else now
        )
        self._surroundings.replace(
            "tracked_obstacles", Source(header, cover, heavy=count > _MANY_TRACKS)
        )
