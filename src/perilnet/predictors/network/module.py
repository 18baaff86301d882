"""The Lightning module that trains a stack of members."""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

import lightning.pytorch as lightning
import numpy as np
import torch
from torch import Tensor, nn

from perilnet.arrays import Floats
from perilnet.families.family import Outcome
from perilnet.predictors.network.batches import Batches, Chunk
from perilnet.predictors.network.network import Network
from perilnet.predictors.network.parameter_row import Parts
from perilnet.predictors.network.stack import Stack
from perilnet.predictors.network.stopping import Watch
from perilnet.predictors.predictor import assemble, varying_mask
from perilnet.study.models import NetworkSettings

log = logging.getLogger(__name__)
_QUIET_SECONDS = 20
_LOSS_EVERY = 8  # steps: the training loss is only for the learning curve


class Ensemble(lightning.LightningModule):
    """One Lightning step takes all the optimiser steps of a chunk.

    The family supplies the gradient by the links, and the stack takes it from there. A member
    that stops leaves the stack, and so costs nothing more. Each seed starts with one member for
    each of its rival penalties.
    """

    def __init__(
        self,
        stack: Stack,
        batches: Batches,
        watches: Sequence[Watch],
        intercepts: Floats,
        constants: Floats,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.stack, self.batches, self.watches = stack, batches, watches
        self.settings, self.family = stack.settings, batches.task.family
        penalties, members = self.settings.penalties, len(stack.rows)
        self.active: Tensor = nn.Buffer(torch.arange(members) // len(penalties))  # their seeds
        self.rivals: Tensor = nn.Buffer(torch.arange(members) % len(penalties))
        # Noise alone moves a weight by about the root of the steps taken, and so must its penalty.
        lassos = torch.tensor(penalties)[self.rivals] / math.sqrt(batches.steps)
        self.lassos: Tensor = nn.Buffer(lassos)
        self.average: Tensor = nn.Buffer(stack.rows.detach().clone())
        self.loss_sums: Tensor = nn.Buffer(torch.zeros(2, members))
        self.slowing: Tensor = nn.Buffer(torch.ones(members, 1))
        self.steps_taken, self._last_word = 0, time.monotonic()

        # A constant is its start plus a learned multiple of its step size, which is 0 if fixed.
        task, is_constant = batches.task, ~varying_mask(self.family)
        self._varying_first = np.argsort(is_constant, kind="stable").tolist()
        parameters = [p for p in self.family.parameters if not p.varies]
        sizes = np.array(self.family.step_sizes(task.outcome))[is_constant]
        room = (np.array([p.upper for p in parameters]) - constants) / sizes
        sizes *= [p.part not in task.fixed for p in parameters]
        self.intercepts, self.starts, self.step_sizes, self.room = (
            nn.Buffer(torch.tensor(values, dtype=torch.float32))
            for values in (intercepts[:, None], constants, sizes, room)
        )

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if self.settings.optimizer == "nadam":
            return torch.optim.NAdam([self.stack.rows])
        amsgrad = self.settings.optimizer == "amsgrad"
        return torch.optim.Adam([self.stack.rows], amsgrad=amsgrad, fused=True)

    def on_train_start(self) -> None:
        self.stack.allocate(self.batches.batch_size)
        self.on_train_epoch_end()

    @torch.no_grad()
    def training_step(self, chunk: Chunk) -> None:
        offsets = chunk.offsets if chunk.offsets.shape[1] == 1 else chunk.offsets[:, self.active]
        trains, offsets = chunk.trains[self.active], offsets + self.intercepts[:, None]
        size = self.batches.batch_size
        weights = trains[:, None] / (self.batches.whole_batch * (1 - self.settings.validation))
        for step, start in enumerate(range(0, len(chunk.size), size)):
            rows = slice(start, start + size)
            masks = [mask[:, rows] for mask in chunk.masks]
            output = self.stack.forward(chunk.columns[:, rows], chunk.base_columns[:, rows], masks)
            # Parameter × member × row in memory, so that each link is contiguous.
            varying = output.transpose(0, 1).contiguous() + offsets[..., rows]
            links = self._links(varying.transpose(0, 1))
            outcome = Outcome(chunk.values[:, rows], chunk.size[rows])
            if step % _LOSS_EVERY == 0:
                losses = self.family.loss(links, outcome) * trains[:, rows]
                self.loss_sums += torch.stack([losses.sum(1), trains[:, rows].sum(1)])
            self._backpropagate(self.family.gradient(links, outcome), weights[..., rows])
            self._descend()

    def on_train_epoch_end(self) -> None:
        network = self._export()
        training_losses = (self.loss_sums[0] / self.loss_sums[1]).tolist()
        members = list(zip(self.active.tolist(), self.rivals.tolist(), strict=True))
        entries: dict[int, dict[int, tuple[Network, float]]] = {}
        for place, (seed, rival) in enumerate(members):
            entries.setdefault(seed, {})[rival] = network.member(place), training_losses[place]
        goes_on = [on for seed, own in entries.items() for on in self.watches[seed].record(own)]
        self.loss_sums.zero_()
        if self.settings.schedule == "plateau":
            for place, (seed, rival) in enumerate(members):
                plateaus = self.watches[seed].plateaus(rival, self.settings.decay_every)
                self.slowing[place] = self.settings.decay**plateaus
        if time.monotonic() - self._last_word > _QUIET_SECONDS:
            self._last_word, epoch = time.monotonic(), self.current_epoch + 1
            left = len(self.active[goes_on].unique())
            log.info("epoch %d, %d of %d seeds still improve", epoch, left, len(self.watches))
        if not any(goes_on):
            self.trainer.should_stop = True
        elif not all(goes_on):
            self._keep(torch.tensor(goes_on, device=self.device))

    def _backpropagate(self, slopes: list[Tensor], weights: Tensor) -> None:
        weighted = torch.stack([slopes[i] for i in self._varying_first], dim=1).mul_(weights)
        outputs = len(self.intercepts)
        self.stack.backward(weighted[:, :outputs])
        if constants := len(self.starts):
            self.stack.gradient[:, -constants:] = weighted[:, outputs:].sum(-1) * self.step_sizes

    def _descend(self) -> None:
        settings, rows, penalised = self.settings, self.stack.rows, self.stack.penalised
        rate = learning_rate(settings, self.steps_taken / self.batches.steps)
        # The optimiser has one rate for all, so a member on a plateau takes a part of its step.
        before = rows.clone() if settings.schedule == "plateau" else None
        if settings.ridge:
            self.stack.gradient.addcmul_(rows, penalised, value=2 * settings.ridge)
        if settings.optimizer == "adamw":
            rows.addcmul_(rows, penalised, value=-rate * settings.weight_decay)
        optimizer = self.trainer.optimizers[0]
        optimizer.param_groups[0]["lr"] = rate
        optimizer.step()
        if self.lassos.any():
            self.stack.shrink_inputs(rate * self.lassos)
        if before is not None:
            rows.lerp_(before, 1 - self.slowing)
        if constants := len(self.starts):
            rows[:, -constants:].clamp_(max=self.room)
        self.steps_taken += 1
        if settings.averaging:  # over about the last epoch
            self.average.lerp_(rows, 1 / min(self.steps_taken, max(self.batches.steps, 10)))

    def _constants(self, parts: Parts) -> Tensor:
        return self.starts + parts["constants", self.stack.depth][..., 0] * self.step_sizes

    def _links(self, varying: Any) -> list[Any]:
        constants: Any = self._constants(self.stack.parts)
        return assemble(self.family, varying, constants)

    def _export(self) -> Network:
        rows = self.average if self.settings.averaging else self.stack.rows.detach()
        parts = self.stack.layout.parts(rows)
        weights, biases = ([_array(t) for t in group] for group in self.stack.plain_layers(parts))
        changes = _array(parts["base", self.stack.depth]) / self.batches.base_ranges
        shift = _array(self.intercepts) - (changes @ self.batches.base_centres)[..., None]
        biases[-1] = biases[-1] + shift.astype(float)
        return Network(
            constants=_array(self._constants(parts)).astype(float),
            notes=[],
            curves=[],
            inputs=self.batches.inputs,
            activation=self.settings.activation,
            weights=weights,
            biases=biases,
            base_terms=list(self.batches.base_terms),
            base_changes=changes,
        )

    def _keep(self, members: Tensor) -> None:
        self.active, self.average = self.active[members], self.average[members]
        self.rivals, self.lassos = self.rivals[members], self.lassos[members]
        self.loss_sums, self.slowing = self.loss_sums[:, members], self.slowing[members]
        self.stack.keep(members)
        state = self.trainer.optimizers[0].state[self.stack.rows]
        state.update({name: value[members] for name, value in state.items() if value.ndim})


def learning_rate(settings: NetworkSettings, epochs_done: float) -> float:
    if settings.schedule == "step":
        return settings.learning_rate * settings.decay ** (epochs_done // settings.decay_every)
    if settings.schedule == "one_cycle":
        done, rise = epochs_done / settings.epochs, 0.2
        falling = (1 + math.cos(math.pi * (done - rise) / (1 - rise))) / 2
        return settings.learning_rate * (0.04 + 0.96 * done / rise if done < rise else falling)
    return settings.learning_rate


def _array(tensor: Tensor) -> Floats:
    return tensor.cpu().numpy().copy()
