"""Apply the loose big-M terms, which are kept out of the matrix, to their rows' offsets."""

from coco_ros.runtime.kernel.layout import Layout
from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.program import NONE


@inlined
def save_bases(layout: Layout) -> None:
    """Call this while the offsets are fresh from the parameters."""
    switches = layout.switches
    for i in range(len(switches.rows)):
        switches.bases[switches.rows[i]] = layout.offsets.values[switches.rows[i]]


@compiled
def switch_to_node(layout: Layout) -> None:
    """Relax each row as far as the assigned booleans allow."""
    switches = layout.switches
    for i in range(len(switches.rows)):
        row = switches.rows[i]
        offset = switches.bases[row]
        for s in range(switches.starts[row], switches.starts[row + 1]):
            value = layout.assigned[switches.choices[s]]
            if value == NONE or value == switches.offs[s]:
                offset += switches.changes[s]
        layout.offsets.values[row] = offset


@inlined
def is_off(layout: Layout, switch: int, x: Vector) -> bool:
    return bool((x[layout.switches.variables[switch]] > 0.5) == (layout.switches.offs[switch] == 1))


@compiled
def switch_row(layout: Layout, row: int, x: Vector) -> None:
    """Give a row the offset that it has at the nearest whole booleans to those of x."""
    switches = layout.switches
    if switches.starts[row] < switches.starts[row + 1]:
        offset = switches.bases[row]
        for s in range(switches.starts[row], switches.starts[row + 1]):
            if is_off(layout, s, x):
                offset += switches.changes[s]
        layout.offsets.values[row] = offset


@inlined
def switch_to_point(layout: Layout, x: Vector) -> None:
    for i in range(len(layout.switches.rows)):
        switch_row(layout, layout.switches.rows[i], x)
