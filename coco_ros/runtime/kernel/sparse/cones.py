"""The algebra of one second-order cone, whose slacks run from `head` up to `end`.

The scaling W is Nesterov and Todd's: W @ duals equals the inverse of W times the slacks.
"""

import math

from coco_ros.runtime.kernel.plumbing.compilation import compiled, inlined
from coco_ros.runtime.kernel.plumbing.struct import Vector
from coco_ros.runtime.kernel.sparse.problem import Sparse


@compiled
def tail_dot(left: Vector, right: Vector, head: int, end: int) -> float:
    total = 0.0
    for i in range(head + 1, end):
        total += left[i] * right[i]
    return total


@inlined
def _depth(vector: Vector, head: int, end: int) -> float:
    norm = math.sqrt(tail_dot(vector, vector, head, end))
    return math.sqrt((vector[head] - norm) * (vector[head] + norm))


@compiled
def find_scaling(sparse: Sparse, cone: int) -> None:
    """Also give the system the weights of the cone's rows: the inverse of W, squared."""
    head, end = int(sparse.cone_starts[cone]), int(sparse.cone_starts[cone + 1])
    slacks, duals, axis = sparse.slacks, sparse.duals, sparse.inverses
    primal, dual = _depth(slacks, head, end), _depth(duals, head, end)
    cosine = (slacks[head] * duals[head] + tail_dot(slacks, duals, head, end)) / (primal * dual)
    for i in range(head, end):
        mirrored = duals[i] if i == head else -duals[i]
        axis[i] = (slacks[i] / primal + mirrored / dual) / math.sqrt(2.0 + 2.0 * cosine)
    sparse.stretches[cone] = math.sqrt(primal / dual)
    place = int(sparse.block_starts[sparse.cones[cone]])
    for i in range(head, end):
        for j in range(head, end):
            weight = 2.0 * axis[i] * axis[j] * (1.0 if (i == head) == (j == head) else -1.0)
            weight += 0.0 if i != j else -1.0 if i == head else 1.0
            weight *= sparse.factors[i] * sparse.factors[j] * dual / primal
            sparse.system.weights[place + (i - head) * (end - head) + j - head] = weight


@compiled
def scale(sparse: Sparse, cone: int, vector: Vector, power: float, out: Vector) -> None:
    """out = W @ vector for the power 1, and its inverse for -1."""
    head, end = int(sparse.cone_starts[cone]), int(sparse.cone_starts[cone + 1])
    axis, stretch = sparse.inverses, sparse.stretches[cone]
    stretch = stretch if power > 0.0 else 1.0 / stretch
    along = tail_dot(axis, vector, head, end)
    share = power * vector[head] + along / (1.0 + axis[head])
    out[head] = stretch * (axis[head] * vector[head] + power * along)
    for i in range(head + 1, end):
        out[i] = stretch * (vector[i] + share * axis[i])


@compiled
def find_bias(sparse: Sparse, cone: int, target: float) -> None:
    """What `(slack step * dual step - target) / slack` is for a linear slack."""
    head, end = int(sparse.cone_starts[cone]), int(sparse.cone_starts[cone + 1])
    first, second, middle, bias = sparse.first, sparse.second, sparse.third, sparse.biases
    scale(sparse, cone, sparse.slack_steps, -1.0, first)
    scale(sparse, cone, sparse.dual_steps, 1.0, second)
    scale(sparse, cone, sparse.duals, 1.0, middle)
    bias[head] = first[head] * second[head] + tail_dot(first, second, head, end) - target
    for i in range(head + 1, end):
        bias[i] = first[head] * second[i] + second[head] * first[i]
    lead = middle[head] * bias[head] - tail_dot(middle, bias, head, end)
    bias[head] = lead / _depth(middle, head, end) ** 2
    for i in range(head + 1, end):
        bias[i] = (bias[i] - bias[head] * middle[i]) / middle[head]
    scale(sparse, cone, bias, -1.0, bias)


@compiled
def urgency(vector: Vector, step: Vector, head: int, end: int) -> float:
    """The inverse of how many steps take the vector out of its cone; at most zero if none do."""
    square = _depth(vector, head, end) ** 2
    mixed = (vector[head] * step[head] - tail_dot(vector, step, head, end)) / square
    own = (step[head] ** 2 - tail_dot(step, step, head, end)) / square
    return math.sqrt(max(mixed * mixed - own, 0.0)) - mixed
