"""The obstacles from every source, as one set of boxes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from coco_ros.nodes.common.control import seconds
from coco_ros.nodes.common.frames import Array, Frames
from coco_ros.nodes.freeflyer.shapes import NO_BOXES, cover_marker, is_annotation
from coco_ros.runtime.errors import ParameterError
from coco_ros.systems.freeflyer.obstacles import as_boxes

_Key = str | tuple[str, int]  # A topic, or a marker's namespace and id.


@dataclass
class _Source:
    header: Header
    cover: Callable[[Array], Array]
    boxes: Array
    expires: float
    follows_frame: bool
    placed: bool = False
    refusal: str = ""


class Surroundings:
    """A source that cannot be read keeps its earlier boxes, and is refused until it is replaced."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._sources: dict[_Key, _Source] = {}
        self._restless: dict[_Key, _Source] = {}  # Those that time or a transform can change.
        #: Whether anything has changed since the last `collect`.
        self.changed = False

    def replace(
        self,
        key: _Key,
        header: Header,
        cover: Callable[[Array], Array],
        expires: float = math.inf,
        follows_frame: bool = False,
    ) -> None:
        """Set one source; `cover` makes its boxes from the transform to the planning frame."""
        earlier = self._sources[key].boxes if key in self._sources else NO_BOXES
        source = _Source(header, cover, earlier, expires, follows_frame)
        self._remove(key)
        self._sources[key] = source
        self._place(source)
        if expires < math.inf or follows_frame or not source.placed:
            self._restless[key] = source

    def apply_markers(self, message: MarkerArray, now: float) -> None:
        """Add, replace and delete markers as RViz does."""
        for marker in message.markers:
            key = (marker.ns, marker.id)
            if marker.action == Marker.DELETEALL:
                for other in list(self._sources):
                    if isinstance(other, tuple) and marker.ns in ("", other[0]):
                        self._remove(other)
            elif marker.action == Marker.DELETE or is_annotation(marker):
                self._remove(key)
            else:
                locked = marker.frame_locked and self._frames.is_foreign(marker.header)
                header = Header(frame_id=marker.header.frame_id) if locked else marker.header
                # A simulation's clock reads zero until its first tick, which may be any time.
                lifetime = seconds(marker.lifetime) if now else 0
                expires = now + lifetime if lifetime > 0 else math.inf
                self.replace(key, header, partial(cover_marker, marker), expires, locked)

    def refresh(self, now: float) -> None:
        """Drop expired markers, move locked ones, and retry what waits for a transform."""
        for key, source in list(self._restless.items()):
            if now > source.expires:
                self._remove(key)
            elif source.follows_frame or not source.placed:
                self._place(source)

    def collect(self) -> tuple[Array, str]:
        """All the boxes, and the first refusal or "". Raises ParameterError if too many."""
        self.changed = False
        refusals = (
            f"refused {_name(key)}: {source.refusal}"
            for key, source in self._sources.items()
            if source.refusal
        )
        boxes = np.concatenate([NO_BOXES, *(source.boxes for source in self._sources.values())])
        return as_boxes(boxes), next(refusals, "")

    def _place(self, source: _Source) -> None:
        boxes, refusal = source.boxes, ""
        try:
            transform = self._frames.to_planning(source.header)
            source.placed = True
            boxes = source.cover(transform)
        except ParameterError as error:
            refusal = str(error)
        self.changed |= refusal != source.refusal or not np.array_equal(boxes, source.boxes)
        source.boxes, source.refusal = boxes, refusal

    def _remove(self, key: _Key) -> None:
        self._restless.pop(key, None)
        self.changed |= self._sources.pop(key, None) is not None


def _name(key: _Key) -> str:
    return key if isinstance(key, str) else f"marker {key[1]} of '{key[0]}'"
