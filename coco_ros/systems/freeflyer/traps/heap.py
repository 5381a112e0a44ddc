"""A binary heap in the first `size` rows (key, item) of an array. Numba's `heapq` is slower."""

from coco_ros.systems.freeflyer.jit import inlined
from coco_ros.systems.freeflyer.obstacles import Array


@inlined
def push(heap: Array, size: int, key: float, item: int) -> int:
    """Returns the new size."""
    place = size
    while place and heap[(place - 1) >> 1, 0] > key:
        parent = (place - 1) >> 1
        heap[place, 0], heap[place, 1], place = heap[parent, 0], heap[parent, 1], parent
    heap[place, 0], heap[place, 1] = key, item
    return size + 1


@inlined
def pop(heap: Array, size: int) -> tuple[int, int]:
    """The item with the least key, and the new size."""
    item, size, place, child = int(heap[0, 1]), size - 1, 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1, 0] < heap[child, 0]
        if heap[child, 0] >= heap[size, 0]:
            break
        heap[place, 0], heap[place, 1] = heap[child, 0], heap[child, 1]
        place, child = child, 2 * child + 1
    heap[place, 0], heap[place, 1] = heap[size, 0], heap[size, 1]
    return item, size
