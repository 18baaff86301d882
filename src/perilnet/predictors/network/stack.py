"""Many small networks as one torch module.

All of a member's parameters lie in one row of one matrix. One optimiser step then serves every
member, nothing couples two of them, and dropping one is an index operation. Activations are
laid out member × unit × row, which keeps the long axis contiguous.

The backward pass is written out, so that every step reuses the same few buffers. With layers
this small, autograd spends more time on fresh memory and on its graph than on arithmetic.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from perilnet.predictors.network.parameter_row import ParameterRow, Parts
from perilnet.predictors.network.products import multiply, tanh_
from perilnet.study.models import NetworkSettings

aten = torch.ops.aten

_EPSILON, _MOMENTUM = 1e-5, 0.05
_ACTIVATIONS: dict[str, tuple[Any, Any]] = {  # forward, and backward in place from x and y
    "relu": (torch.relu_, lambda g, x, y: aten.threshold_backward(g, y, 0, grad_input=g)),
    "tanh": (tanh_, lambda g, x, y: aten.tanh_backward(g, y, grad_input=g)),
    "elu": (aten.elu_, lambda g, x, y: aten.elu_backward(g, 1, 1, 1, True, y, grad_input=g)),
    "silu": (aten.silu, lambda g, x, y: aten.silu_backward(g, x, grad_input=g)),
}


class Stack(nn.Module):
    def __init__(
        self,
        settings: NetworkSettings,
        layout: ParameterRow,
        generators: Sequence[np.random.Generator],
    ) -> None:
        super().__init__()
        self.settings, self.layout, self.depth = settings, layout, len(settings.hidden)
        starts = [g.normal(layout.entries("mean"), layout.entries("spread")) for g in generators]
        rows = np.repeat(np.array(starts, np.float32), len(settings.penalties), axis=0)
        self.rows = nn.Parameter(torch.tensor(rows), requires_grad=False)
        self.penalised = nn.Buffer(torch.from_numpy(layout.entries("penalised")))
        for layer, units in enumerate(settings.hidden if settings.batch_norm else []):
            self.register_buffer(f"mean_{layer}", torch.zeros(len(rows), units))
            self.register_buffer(f"variance_{layer}", torch.ones(len(rows), units))

    def allocate(self, batch_size: int) -> None:
        """Make the views and buffers, once the module is on its device."""
        self.gradient = self.rows.grad = torch.zeros_like(self.rows)
        self.parts, self.slopes = self.layout.parts(self.rows), self.layout.parts(self.gradient)
        units = [self.parts["bias", layer].shape[1] for layer in range(self.depth + 1)]
        self._sums, self._errors = (
            [self.rows.new_empty(len(self.rows), count, batch_size) for count in units]
            for _ in range(2)
        )

    def keep(self, members: Tensor) -> None:
        self.rows.grad, self.rows.data = None, self.rows.data[members]
        for name, buffer in list(self.named_buffers()):
            if buffer is not self.penalised:
                setattr(self, name, buffer[members])
        self.allocate(self._sums[0].shape[-1])

    def forward(self, columns: Tensor, base_columns: Tensor, masks: Sequence[Tensor]) -> Tensor:
        """The training pass, from input × row to member × output × row."""
        parts, activate = self.parts, _ACTIVATIONS[self.settings.activation][0]
        self._inputs, self._tape = (columns, base_columns, masks), []
        first = self._first_weights(parts)
        sums = multiply(first, columns, out=self._sums[0]).add_(parts["bias", 0])
        for layer in range(self.depth):
            x, *moments = self._normalise(layer) if self.settings.batch_norm else [sums]
            y = activate(x)
            passed = y * masks[layer] if masks else y
            self._tape.append((x, y, passed, moments))
            bias, weights = parts["bias", layer + 1], parts["weight", layer + 1]
            sums = multiply(weights, passed, out=self._sums[layer + 1]).add_(bias)
        return sums + parts["base", self.depth] @ base_columns if len(base_columns) else sums

    def backward(self, error: Tensor) -> None:
        """Fill `gradient`, given the loss's derivative by the last `forward`'s output."""
        slopes, (columns, base_columns, masks) = self.slopes, self._inputs
        if len(base_columns):
            slopes["base", self.depth].copy_(error @ base_columns.T)
        torch.sum(error, -1, keepdim=True, out=slopes["bias", self.depth])
        for layer in reversed(range(self.depth)):
            x, y, passed, moments = self._tape[layer]
            multiply(error, passed.mT, out=slopes["weight", layer + 1])
            error = multiply(self.parts["weight", layer + 1].mT, error, out=self._errors[layer])
            _ACTIVATIONS[self.settings.activation][1](
                error.mul_(masks[layer]) if masks else error, x, y
            )
            if moments:  # a batch norm cancels the bias, which so has no gradient
                error = self._normalise_backward(layer, error, moments)
            else:
                torch.sum(error, -1, keepdim=True, out=slopes["bias", layer])
        by_columns = error.new_empty(*error.shape[:2], len(columns))
        self._first_backward(multiply(error, columns.T, out=by_columns))

    def shrink_inputs(self, steps: Tensor) -> None:
        """The group lasso: all the weights on one input column move towards zero together."""
        weights = self.parts["weight", 0]
        scales = (weights * weights).mean(1, keepdim=True).add_(1e-24).rsqrt_()
        weights.mul_(scales.mul_(steps[:, None, None]).neg_().add_(1).clamp_(min=0))

    def plain_layers(self, parts: Parts) -> tuple[list[Tensor], list[Tensor]]:
        """The weights and biases of the equivalent network without embeddings or batch norms."""
        layers = range(self.depth + 1)
        weights = [self._first_weights(parts), *(parts["weight", layer] for layer in layers[1:])]
        biases = [parts["bias", layer] for layer in layers]
        for layer in layers[:-1] if self.settings.batch_norm else []:
            mean, variance = (running[..., None] for running in self._running(layer))
            gain = parts["gain", layer] / torch.sqrt(variance + _EPSILON)
            weights[layer] = weights[layer] * gain
            biases[layer] = (biases[layer] - mean) * gain + parts["shift", layer]
        return weights, biases

    def _first_weights(self, parts: Parts) -> Tensor:
        """Weights on the shared input columns. An embedding is a low-rank factor of them."""
        if not self.layout.embedded:
            return parts["weight", 0]
        weights = _by_feature(parts["weight", 0], self.layout.first_widths)
        for name in self.layout.embedded:
            weights[name] = weights[name] @ parts["embedding", name]
        return torch.cat(list(weights.values()), dim=2)

    def _first_backward(self, by_columns: Tensor) -> None:
        if self.layout.embedded:
            weights = _by_feature(self.parts["weight", 0], self.layout.first_widths)
            slopes = _by_feature(by_columns, self.layout.input_widths)
            for name in self.layout.embedded:
                self.slopes["embedding", name].copy_(weights[name].mT @ slopes[name])
                slopes[name] = slopes[name] @ self.parts["embedding", name].mT
            by_columns = torch.cat(list(slopes.values()), dim=2)
        self.slopes["weight", 0].copy_(by_columns)

    def _normalise(self, layer: int) -> list[Tensor]:
        """Each member's unit is a channel. Also gives the batch's moments, for the way back."""
        sums, running = self._sums[layer], (x.view(-1) for x in self._running(layer))
        gain, shift = (self.parts[name, layer].flatten().contiguous() for name in ("gain", "shift"))
        normalised, *moments = aten.native_batch_norm(
            sums.flatten(0, 1)[None], gain, shift, *running, True, _MOMENTUM, _EPSILON
        )
        return [normalised.view_as(sums), *moments]

    def _normalise_backward(self, layer: int, error: Tensor, moments: list[Tensor]) -> Tensor:
        channels = (x.flatten(0, 1)[None] for x in (error, self._sums[layer]))
        gain = self.parts["gain", layer].flatten().contiguous()
        by_sums, *by_parts = aten.native_batch_norm_backward(
            *channels, gain, None, None, *moments, True, _EPSILON, [True] * 3
        )
        for name, slope in zip(("gain", "shift"), by_parts, strict=True):
            self.slopes[name, layer].copy_(slope.view(len(error), -1, 1))
        return by_sums.view_as(error)

    def _running(self, layer: int) -> tuple[Tensor, Tensor]:
        return self.get_buffer(f"mean_{layer}"), self.get_buffer(f"variance_{layer}")


def _by_feature(matrix: Tensor, widths: dict[str, int]) -> dict[str, Tensor]:
    return dict(zip(widths, matrix.split(list(widths.values()), dim=2), strict=True))
