"""Stamps as seconds, and what a gap between two of them means."""

from builtin_interfaces.msg import Time

#: Seconds. Only simulation time and wall time are this far apart.
EPOCH_GAP = 1e8
#: Seconds. A smaller step back is a late message, not a new timeline.
REORDERING = 0.05


def seconds(stamp: Time) -> float:
    """A stamp or duration message in seconds."""
    return float(stamp.sec + 1e-9 * stamp.nanosec)
