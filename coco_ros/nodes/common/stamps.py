"""Stamps as seconds, and what a gap between two of them means."""

from typing import TypeVar

from builtin_interfaces.msg import Duration, Time

#: Seconds. Only simulation time and wall time are this far apart.
EPOCH_GAP = 1e8
#: Seconds. A smaller step back is a late message, not a new timeline.
REORDERING = 0.05

_Message = TypeVar("_Message", Time, Duration)


def seconds(stamp: Time) -> float:
    """A stamp or duration message in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def set_time(message: _Message, nanoseconds: int) -> _Message:
    """Fill a stamp or duration message, and return it."""
    message.sec, message.nanosec = divmod(nanoseconds, 10**9)
    return message
