"""Evaluate a ReLU network, skipping the units that are off."""

from collections.abc import Sequence

import numpy as np

from coco_ros.runtime.kernel.plumbing.compilation import compiled, signed, unsigned
from coco_ros.runtime.kernel.plumbing.lanes import STRIP, combine_strip, padded, zeros
from coco_ros.runtime.kernel.plumbing.struct import Indices, Singles, SinglesTable, Struct
from coco_ros.runtime.model import Layer


class Network(Struct):
    sizes: Indices  # of the input and of each layer
    strips: SinglesTable  # for each STRIP outputs of each layer, the biases and then the weights
    activations: Singles
    picks: Indices  # the row in a strip of each input that is on
    values: Singles


def output_room(layers: Sequence[Layer]) -> int:
    return padded(len(layers[-1].biases) if layers else 0, STRIP)


def build_network(layers: Sequence[Layer]) -> Network:
    sizes = [*(len(layer.weights) for layer in layers[:1]), *(len(b) for _, b in layers)]
    parts = [np.zeros((0, STRIP), dtype=np.float32)]
    for weights, biases in layers:
        table = np.pad(np.vstack([biases, weights]), ((0, 0), (0, -len(biases) % STRIP)))
        parts += [table[:, at : at + STRIP] for at in range(0, len(biases), STRIP)]
    strips = zeros(sum(map(len, parts)), STRIP, dtype=np.float32)
    room = padded(max([0, *sizes]), STRIP)
    np.concatenate(parts, out=strips, casting="same_kind")
    return Network(
        sizes=sizes,
        strips=strips,
        **{name: np.zeros(room) for name in ("activations", "picks", "values")},
    )


@compiled
def evaluate(network: Network, inputs: Singles, outputs: Singles) -> None:
    sizes, first, last = network.sizes, 0, len(network.sizes) - 2
    for layer in range(last + 1):
        count = unsigned(0)
        for i in range(sizes[layer]):
            network.picks[count], network.values[count] = i + 1, inputs[i]
            count += unsigned((layer == 0) | (inputs[i] > 0.0))
        out = outputs if layer == last else network.activations
        for at in range(0, signed(sizes[layer + 1]), STRIP):
            combine_strip(out[at:], network.values, network.picks, count, network.strips[first:])
            first += signed(sizes[layer]) + 1
        inputs = out
