"""Fit a small ReLU network with PyTorch, and hand it back as plain arrays."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coco_ros.runtime.errors import UnavailableError
from coco_ros.runtime.model import Layer

Loss = Callable[[Any, Any], Any]
OnProgress = Callable[[int, int], None]

_BATCH = 256
_LEARNING_RATE = 1e-2
WEIGHT_DECAY = 1e-2
_EASY_ODDS = 0.03


def import_torch() -> Any:
    try:
        import torch
    except ModuleNotFoundError:
        raise UnavailableError(
            "training needs PyTorch; in the checkout, run pip install '.[training]'"
        ) from None
    return torch


def right_strategy_loss(scores: Any, right: Any) -> Any:
    """Minus the log of the total probability of the right strategies, for each example."""
    # Clamped, because the exponential is very slow where it underflows.
    weights = (scores - scores.detach().amax(1, keepdim=True)).clamp(min=-40.0).exp()
    return weights.sum(1).log() - (weights * right).sum(1).log()


def _batches(torch: Any, hardness: Any, focus: bool) -> Iterator[Any]:
    while True:
        if focus:
            odds = hardness.clamp(max=1.0) + _EASY_ODDS
            yield from torch.multinomial(odds, 100 * _BATCH, replacement=True).split(_BATCH)
        else:
            yield torch.randint(len(hardness), (_BATCH,))


def fit_network(
    inputs: NDArray[np.float32],
    targets: NDArray[Any],
    loss: Loss,
    hidden: Sequence[int],
    steps: int,
    seed: int,
    on_progress: OnProgress | None = None,
    focus: bool = False,
    decay: float = WEIGHT_DECAY,
) -> tuple[Layer, ...]:
    """Layers that take raw inputs: their standardisation is folded into the first.

    With `focus`, an example is drawn the more often the higher its loss was when last seen.
    """
    torch = import_torch()
    mean, spread = inputs.mean(axis=0, dtype=np.float64), inputs.std(axis=0, dtype=np.float64)
    # A feature that never varied says nothing, and must not sway the network when it does.
    varied = spread > 1e-6 * (np.abs(mean) + 1e-9)
    scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=varied)
    standard = torch.from_numpy(((inputs - mean) * scale).astype(np.float32))
    wanted = torch.from_numpy(np.ascontiguousarray(targets))

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # more only slow a network this small
    torch.set_flush_denormal(True)  # tiny gradients would slow it several times over
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            sizes = [inputs.shape[1], *hidden, targets.shape[1]]
            linears = [torch.nn.Linear(*pair) for pair in pairwise(sizes)]
            stack = [module for linear in linears for module in (linear, torch.nn.ReLU())]
            network = torch.nn.Sequential(*stack[:-1])
            optimiser = torch.optim.AdamW(network.parameters(), weight_decay=decay, fused=True)
            schedule = torch.optim.lr_scheduler.OneCycleLR(
                optimiser, _LEARNING_RATE, total_steps=steps, pct_start=0.1
            )
            hardness = torch.ones(len(standard))
            batches = _batches(torch, hardness, focus)
            for step, batch in zip(range(steps), batches, strict=False):
                optimiser.zero_grad()
                scores = network(standard.index_select(0, batch))
                losses = loss(scores, wanted.index_select(0, batch))
                losses.mean().backward()
                hardness[batch] = losses.detach()
                optimiser.step()
                schedule.step()
                if on_progress and ((step + 1) % 100 == 0 or step + 1 == steps):
                    on_progress(step + 1, steps)
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)

    pairs = [(part.weight.detach().numpy().T, part.bias.detach().numpy()) for part in linears]
    weights, biases = pairs[0]
    pairs[0] = (weights * scale[:, None], biases - (mean * scale) @ weights)
    return tuple(
        Layer(*(np.array(array, np.float32, order="C") for array in pair)) for pair in pairs
    )
