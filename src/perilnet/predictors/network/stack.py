"""Many small networks as one torch module.

All of a member's parameters lie in one row of one matrix. One optimiser step then serves every
member, nothing couples two of them, and dropping one is an index operation. Activations are
laid out member × unit × row, which keeps the long axis contiguous.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from perilnet.arrays import Floats
from perilnet.predictors.network.inputs import Inputs
from perilnet.study.models import NetworkSettings

_ACTIVATIONS = {
    "relu": torch.relu_,
    "tanh": torch.tanh_,
    "elu": functional.elu_,
    "silu": functional.silu,
}
_EPSILON = 1e-5

Parts = dict[str, Tensor]


@dataclass(frozen=True)
class Block:
    """A matrix in a member's row: how it starts, and whether penalties apply to it."""

    shape: tuple[int, int]
    spread: float = 0.0
    mean: float = 0.0
    penalised: bool = False


class Stack(nn.Module):
    def __init__(
        self,
        settings: NetworkSettings,
        inputs: Inputs,
        generators: Sequence[np.random.Generator],
        *,
        outputs: int,
        constants: int,
        base_columns: int,
    ) -> None:
        super().__init__()
        self.settings, self.inputs = settings, inputs
        self.depth = len(settings.hidden)
        self.blocks = self._layout(outputs, constants, base_columns)
        self._sizes = [math.prod(block.shape) for block in self.blocks.values()]

        def entries(attribute: str) -> Floats:
            values = [getattr(block, attribute) for block in self.blocks.values()]
            return np.repeat(values, self._sizes).astype(np.float32)

        rows = [generator.normal(entries("mean"), entries("spread")) for generator in generators]
        self.rows = nn.Parameter(torch.tensor(np.array(rows), dtype=torch.float32))
        self.penalised = nn.Buffer(torch.from_numpy(entries("penalised")))
        for layer, units in enumerate(settings.hidden if settings.batch_norm else []):
            self.register_buffer(f"mean_{layer}", torch.zeros(len(rows), units))
            self.register_buffer(f"variance_{layer}", torch.ones(len(rows), units))

    def parts(self, rows: Tensor) -> Parts:
        pieces = zip(self.blocks.items(), rows.split(self._sizes, dim=1), strict=True)
        return {name: piece.view(len(rows), *block.shape) for (name, block), piece in pieces}

    def forward(self, parts: Parts, columns: Tensor, masks: Sequence[Tensor]) -> Tensor:
        """The training pass, from input × row to member × output × row."""
        if self.settings.batch_norm:
            # It cancels the hidden biases, whose gradient is then rounding noise for Adam to chase.
            parts = parts | {f"bias {i}": parts[f"bias {i}"].detach() for i in range(self.depth)}
        first = self._first_weights(parts)
        members = len(first)
        hidden = torch.addmm(parts["bias 0"].reshape(-1, 1), first.flatten(0, 1), columns)
        for layer in range(self.depth):
            if self.settings.batch_norm:
                hidden = self._normalise(hidden, parts, layer)
            hidden = _ACTIVATIONS[self.settings.activation](hidden).view(
                members, -1, hidden.shape[-1]
            )
            if masks:
                hidden = hidden * masks[layer]
            hidden = torch.baddbmm(parts[f"bias {layer + 1}"], parts[f"weight {layer + 1}"], hidden)
        return hidden

    def plain_layers(self, parts: Parts) -> tuple[list[Tensor], list[Tensor]]:
        """The weights and biases of the equivalent network without embeddings or batch norms."""
        layers = range(self.depth + 1)
        weights = [self._first_weights(parts), *(parts[f"weight {layer}"] for layer in layers[1:])]
        biases = [parts[f"bias {layer}"] for layer in layers]
        for layer in layers[:-1] if self.settings.batch_norm else []:
            mean, variance = (running[..., None] for running in self._running(layer))
            gain = parts[f"gain {layer}"] / torch.sqrt(variance + _EPSILON)
            weights[layer] = weights[layer] * gain
            biases[layer] = (biases[layer] - mean) * gain + parts[f"shift {layer}"]
        return weights, biases

    def keep(self, members: Tensor) -> None:
        self.rows.data, self.rows.grad = self.rows.data[members], None
        for name, buffer in list(self.named_buffers()):
            if buffer is not self.penalised:
                setattr(self, name, buffer[members])

    @property
    def _embedded(self) -> dict[str, int]:
        """The features with more levels than their embedding has dimensions."""
        if self.settings.categorical != "embedding":
            return {}
        fewest = max(self.settings.embedding_size, 2)
        return {name: count for name, count in self.inputs.levels.items() if count > fewest}

    def _layout(self, outputs: int, constants: int, base_columns: int) -> dict[str, Block]:
        settings, size = self.settings, self.settings.embedding_size
        blocks = {f"embedding {n}": Block((size, k), 0.1) for n, k in self._embedded.items()}
        width = self.inputs.width - sum(count - size for count in self._embedded.values())
        for layer, (fan_in, units) in enumerate(itertools.pairwise([width, *settings.hidden])):
            glorot = settings.activation == "tanh"  # and He's rule for the others
            spread = math.sqrt(2 / (fan_in + units * glorot))
            blocks[f"weight {layer}"] = Block((units, fan_in), spread, penalised=True)
            blocks[f"bias {layer}"] = Block((units, 1))
            if settings.batch_norm:
                blocks[f"gain {layer}"] = Block((units, 1), mean=1.0)
                blocks[f"shift {layer}"] = Block((units, 1))
        # The output starts at zero, so that a network starts at its base or the constant model.
        blocks[f"weight {self.depth}"] = Block((outputs, settings.hidden[-1]), penalised=True)
        blocks[f"bias {self.depth}"] = Block((outputs, 1))
        return blocks | {"base": Block((outputs, base_columns)), "constants": Block((constants, 1))}

    def _first_weights(self, parts: Parts) -> Tensor:
        """Weights on the shared input columns. An embedding is a low-rank factor of them."""
        if not (embedded := self._embedded):
            return parts["weight 0"]
        size, levels = self.settings.embedding_size, self.inputs.levels
        widths = [size if name in embedded else count for name, count in levels.items()]
        numeric, *factors = parts["weight 0"].split([self.inputs.numeric_width, *widths], dim=2)
        factors = [
            weights @ parts[f"embedding {name}"] if name in embedded else weights
            for name, weights in zip(levels, factors, strict=True)
        ]
        return torch.cat([numeric, *factors], dim=2)

    def _normalise(self, hidden: Tensor, parts: Parts, layer: int) -> Tensor:
        mean, variance = (running.view(-1) for running in self._running(layer))
        gain, shift = (parts[f"{name} {layer}"].reshape(-1) for name in ("gain", "shift"))
        channels = hidden.view(1, -1, hidden.shape[-1])
        return functional.batch_norm(channels, mean, variance, gain, shift, True, 0.05, _EPSILON)

    def _running(self, layer: int) -> tuple[Tensor, Tensor]:
        return self.get_buffer(f"mean_{layer}"), self.get_buffer(f"variance_{layer}")
