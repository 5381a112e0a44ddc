"""Maps, obstacles and markers as shadows that keep up with their frames."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros.nodes.common.frames import Array, Frames, Link
from coco_ros.nodes.common.stamps import seconds
from coco_ros.nodes.common.worker import Worker
from coco_ros.nodes.freeflyer.motion import Motion
from coco_ros.nodes.freeflyer.shapes import LISTS, is_annotation, shadows_of_marker
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.sensing.poses import Drift
from coco_ros.systems.freeflyer.sensing.tracks import LONGEST_GAP, Shadows, Track

_Key = str | tuple[str, int]  # A topic, or a marker's namespace and id.
#: Radians by which a frame may turn before the robot waits for its boxes to be made again.
_LARGE_TURN = 0.03
_SPARE_TRACKS = 1000
_QUICK = 0.002  # Seconds to wait for a first cover, which spares a small grid the hold.


@dataclass
class Source:
    """`cover` takes the transform to the planning frame, and may raise ParameterError."""

    header: Header
    cover: Callable[[Array], Shadows]
    #: Whether it moves with its frame: always, never, or for None unless the robot carries that.
    follows: bool | None = None
    #: Whether `cover` is too slow for the control thread.
    heavy: bool = False
    expires: float = math.inf
    #: Where its velocity is estimated, and whether its parts belong together.
    track: Track | None = None
    is_one_body: bool = False


@dataclass
class _Placed:
    source: Source
    fresh: bool = True  # Not yet given to `cover`.
    pose: Array | None = None  # The transform that `covered` was made with.
    covered: Shadows = field(default_factory=Shadows)
    shadows: Shadows = field(default_factory=Shadows)
    shift: Array = field(default_factory=partial(np.zeros, 2))
    job: tuple[Future[Any], Array] | None = None
    refusal: str = ""
    frame_fault: str = ""
    unready: bool = False


class Surroundings:
    """A source that cannot be read keeps its earlier shadows, and is refused until replaced."""

    def __init__(
        self, frames: Frames, motion: Motion, worker: Worker, clock: Callable[[], float]
    ) -> None:
        self._frames, self._motion, self._worker, self._clock = frames, motion, worker, clock
        self._placed: dict[_Key, _Placed] = {}
        self._restless: dict[_Key, _Placed] = {}  # Those that time or a transform can change.
        # They outlast their markers a while, as many senders delete all and then add all again.
        self._tracks: dict[_Key, Track] = {}
        #: Whether anything has changed since the last `collect`.
        self.changed = False

    def replace(self, key: _Key, source: Source) -> None:
        """Set one source."""
        placed = self._restless[key] = self._placed.setdefault(key, _Placed(source))
        placed.source, placed.fresh = source, True
        self._update(key, self._frames.link)

    def refuse(self, key: _Key, error: ParameterError) -> None:
        """Set a source that could not even be unpacked."""

        def fail(_: Array) -> Shadows:
            raise ParameterError(str(error))

        self.replace(key, Source(Header(), fail))

    def apply_markers(self, message: MarkerArray) -> None:
        """Add, replace and delete markers as RViz does."""
        now = self._clock()
        for marker in message.markers:
            key = (marker.ns, marker.id)
            if marker.action == Marker.DELETEALL:
                for other in list(self._placed):
                    if isinstance(other, tuple) and marker.ns in ("", other[0]):
                        self._remove(other)
            elif marker.action == Marker.DELETE or is_annotation(marker):
                self._remove(key)
            else:
                # A simulation's clock reads zero until its first tick, which may be any time.
                lifetime = seconds(marker.lifetime) if now else 0
                expires = now + lifetime if lifetime > 0 else math.inf
                cover = partial(shadows_of_marker, marker)
                source = Source(marker.header, cover, marker.frame_locked, expires=expires)
                if marker.type != Marker.POINTS:  # A sensor's points are not the same ones twice.
                    source.track = self._tracks.get(key) or self._tracks.setdefault(key, Track())
                    source.is_one_body = marker.type not in LISTS
                self.replace(key, source)
        if len(self._tracks) > 2 * len(self._placed) + _SPARE_TRACKS:
            self._tracks = {key: each for key, each in self._tracks.items() if key in self._placed}

    def refresh(self) -> None:
        """Drop what has expired, take finished covers, and follow or wait for transforms."""
        if not self._restless:
            return
        now, link = self._clock(), cache(self._frames.link)
        for key, placed in list(self._restless.items()):
            if now > placed.source.expires:
                self._remove(key)
            else:
                self._update(key, link)

    def collect(self) -> tuple[list[Shadows], str, str]:
        """Each source's shadows, the map's first; the first refusal; and what is being read."""
        self.changed = False
        keys = sorted(self._placed, key=lambda key: (key != "map", isinstance(key, str)))
        sources = [(_name(key), self._placed[key]) for key in keys]
        faults = ((name, each.frame_fault or each.refusal) for name, each in sources)
        return (
            [each.shadows for _, each in sources],
            next((f"refused {name}: {fault}" for name, fault in faults if fault), ""),
            next((f"reading {name}" for name, each in sources if each.unready), ""),
        )

    def _update(self, key: _Key, link: Callable[[str], Link]) -> None:
        placed = self._placed[key]
        before = (placed.refusal, placed.frame_fault, placed.unready)
        shadows, source = placed.shadows, placed.source
        self._gather(placed)
        try:
            placed.frame_fault, placed.unready = "", False
            self._place(placed, link)
        except ParameterError as error:
            placed.frame_fault = str(error)
        if moves := source.track is not None and source.track.moves:
            placed.shadows = source.track.at(self._motion.time_now(self._clock()))
        if placed.shadows is not shadows and placed.shadows.matches(shadows):
            placed.shadows = shadows
        self.changed |= placed.shadows is not shadows
        self.changed |= before != (placed.refusal, placed.frame_fault, placed.unready)
        moves |= source.follows is not False and self._frames.is_foreign(source.header)
        if not (moves or placed.fresh or placed.job or source.expires < math.inf):
            del self._restless[key]

    def _place(self, placed: _Placed, link: Callable[[str], Link]) -> None:
        source, body, frame = placed.source, self._motion.body, placed.source.header.frame_id
        foreign = self._frames.is_foreign(source.header)
        if source.follows is None and foreign and body is not None:
            source.follows = not self._frames.rides_on(frame, body.frame)
        if source.follows and foreign:
            latest = link(frame)
            placed.frame_fault = self._frames.staleness(latest)
            if placed.fresh:
                self._cover(placed, latest.pose)
            if body is not None and placed.pose is not None:
                self._follow(
                    placed, latest.pose, Drift.between(placed.pose, latest.pose, body.pose[:3, 3])
                )
        elif placed.fresh:
            self._cover(placed, self._frames.to_planning(source.header))
        placed.unready |= placed.pose is None and placed.job is not None

    def _follow(self, placed: _Placed, pose: Array, drift: Drift) -> None:
        if not placed.source.heavy:
            if drift.turned or drift.slipped():
                self._cover(placed, pose)
            return
        # Until a turned cover is ready, the old one is right where it matters: at the robot.
        if drift.slipped(placed.shift):
            boxes = placed.covered.boxes + drift.shift.repeat(2)
            placed.shift, placed.shadows = drift.shift, placed.covered._replace(boxes=boxes)
        if (drift.turned or (placed.covered.shapes and drift.slipped())) and not placed.refusal:
            self._cover(placed, pose)
            placed.unready = drift.turn > _LARGE_TURN

    def _cover(self, placed: _Placed, pose: Array) -> None:
        if placed.job is not None:
            return
        is_news, placed.fresh = placed.fresh, False
        if placed.source.heavy:
            wait = _QUICK if placed.pose is None else 0.0
            placed.job = self._worker.submit(partial(placed.source.cover, pose), wait), pose
            if wait:
                self._gather(placed)
        else:
            self._adopt(placed, partial(placed.source.cover, pose), pose)
            if (track := placed.source.track) is not None and not placed.refusal:
                time = self._seen_at(placed.source, track, is_news)
                track.observe(placed.covered, time, placed.source.is_one_body)

    def _seen_at(self, source: Source, track: Track, is_news: bool) -> float:
        """The stamp of the marker or of its frame, unless that is unset, stuck or far off."""
        now, stamp = self._motion.time_now(self._clock()), seconds(source.header.stamp)
        if source.follows and not is_news:
            stamp = self._frames.link(source.header.frame_id).stamp
        return stamp if stamp and abs(now - stamp) < LONGEST_GAP and stamp >= track.time else now

    def _gather(self, placed: _Placed) -> None:
        if placed.job is not None and placed.job[0].done():
            (future, pose), placed.job = placed.job, None
            self._adopt(placed, future.result, pose)

    def _adopt(self, placed: _Placed, cover: Callable[[], Shadows], pose: Array) -> None:
        try:
            placed.shadows = placed.covered = cover()
        except ParameterError as error:
            placed.refusal = str(error)
        else:
            placed.pose, placed.shift, placed.refusal = pose, np.zeros(2), ""

    def _remove(self, key: _Key) -> None:
        self._restless.pop(key, None)
        self.changed |= self._placed.pop(key, None) is not None


def _name(key: _Key) -> str:
    return key if isinstance(key, str) else f"marker {key[1]} of '{key[0]}'"
