"""What an active half-space stands for: a cone's tangent, tagged with its head, or a bound."""

from coco_ros.runtime.kernel.plumbing.compilation import inlined


@inlined
def bound_tag(form: int) -> int:
    """Negative, which no head is."""
    return -1 - form


@inlined
def is_bound(tag: float) -> bool:
    return tag < 0


@inlined
def bounded_form(tag: float) -> int:
    return -1 - int(tag)
