"""The Lightning module that trains a stack of networks: its steps, and the end of an epoch."""

import logging
import math
import time
from collections.abc import Sequence

import lightning.pytorch as lightning
import numpy as np
import torch
from torch import Tensor, nn

from perilnet.arrays import Floats
from perilnet.families.family import Outcome
from perilnet.families.special import Array
from perilnet.predictors.network.autograd import as_array
from perilnet.predictors.network.batches import Batches, Chunk
from perilnet.predictors.network.network import Network
from perilnet.predictors.network.parameter_row import Matrices
from perilnet.predictors.network.stack import Stack
from perilnet.predictors.network.start import Start
from perilnet.predictors.network.stopping import Candidate, Watch
from perilnet.predictors.predictor import assemble, varying_mask
from perilnet.study.models import NetworkSettings

log = logging.getLogger(__name__)
_QUIET_SECONDS = 20  # between two reports of progress
_LOSS_EVERY = 8  # steps: the training loss is only for the learning curve
_RISING_SHARE = 0.2  # of the epochs, in which the rate of `one_cycle` rises


class Ensemble(lightning.LightningModule):
    """Trains the networks of a `stack`. One Lightning step takes all the steps of a chunk.

    The family supplies the gradient by the links, and the stack takes it from there. Each seed
    starts with one network for each lasso penalty. A network that stops leaves the stack, and so
    costs nothing more.

    Args:
        stack: The untrained networks.
        batches: The training rows.
        watches: One for each seed. They hold the results when the training ends.
        start: Where the links start.

    These attributes have an entry for each network that is still in the stack:

    Attributes:
        seed_of: The place of its seed among the `watches`.
        rival_of: The place of its penalty among those of the settings.
        lassos: That penalty, as the pull of one step at the learning rate 1.
        average: The moving average of its parameters, as network × entry.
        loss_sums: Its training loss less the `luck`, summed over a sample of this epoch's rows.
        loss_counts: The number of those rows.
        step_shares: The share of a step that it takes after its plateaus, as network × 1.
    """

    def __init__(
        self, stack: Stack, batches: Batches, watches: Sequence[Watch[Network]], start: Start
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.stack = stack
        self.batches = batches
        self.watches = watches
        self.settings = stack.settings
        self.family = batches.task.family
        self.steps_taken = 0
        self._last_report = time.monotonic()

        penalties = self.settings.penalties
        networks = len(stack.parameter_rows)
        self.seed_of: Tensor = nn.Buffer(torch.arange(networks) // len(penalties))
        self.rival_of: Tensor = nn.Buffer(torch.arange(networks) % len(penalties))
        # Noise alone moves a weight by about the root of the steps taken, and so must its penalty.
        lassos = torch.tensor(penalties)[self.rival_of] / math.sqrt(batches.steps)
        self.lassos: Tensor = nn.Buffer(lassos)
        self.average: Tensor = nn.Buffer(stack.parameter_rows.detach().clone())
        self.loss_sums: Tensor = nn.Buffer(torch.zeros(networks))
        self.loss_counts: Tensor = nn.Buffer(torch.zeros(networks))
        self.step_shares: Tensor = nn.Buffer(torch.ones(networks, 1))

        self.intercepts = _float32_buffer(start.intercepts[:, None])
        self._varying_first = np.argsort(~varying_mask(self.family), kind="stable").tolist()
        step_sizes, largest_multiples = start.constant_steps()
        self.constant_starts = _float32_buffer(start.constants)
        self.constant_step_sizes = _float32_buffer(step_sizes)
        self.largest_multiples = _float32_buffer(largest_multiples)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Give the optimiser. `_descend` sets its rate, and adds the weight decay of AdamW."""
        parameters = [self.stack.parameter_rows]
        if self.settings.optimizer == "nadam":
            return torch.optim.NAdam(parameters)
        amsgrad = self.settings.optimizer == "amsgrad"
        return torch.optim.Adam(parameters, amsgrad=amsgrad, fused=True)

    def on_train_start(self) -> None:
        """Make the buffers, and judge the untrained networks as epoch 0."""
        self.stack.allocate(self.batches.batch_size)
        self._end_epoch(0)

    @torch.no_grad()
    def training_step(self, chunk: Chunk) -> None:
        """Take one step of the optimiser for each mini-batch of the `chunk`."""
        offsets = chunk.offsets
        if offsets.shape[1] > 1:  # each seed has its own
            offsets = offsets[:, self.seed_of]
        offsets = offsets + self.intercepts[:, None]
        counts = chunk.training_counts[self.seed_of]
        # With these weights, a sum over a mini-batch is about the mean over its training rows.
        training_rows = self.batches.original_batch_size * (1 - self.settings.validation)
        row_weights = counts[:, None] / training_rows

        batch_size = self.batches.batch_size
        for step, start in enumerate(range(0, len(chunk.size), batch_size)):
            rows = slice(start, start + batch_size)
            masks = [mask[:, rows] for mask in chunk.dropout_masks]
            output = self.stack.forward(chunk.columns[:, rows], chunk.base_columns[:, rows], masks)
            links = self._links(output, offsets[..., rows])
            outcome = Outcome(chunk.values[:, rows], chunk.size[rows])
            if step % _LOSS_EVERY == 0:
                losses = self.family.loss(links, outcome) - chunk.luck[rows]
                self.loss_sums += (losses * counts[:, rows]).sum(1)
                self.loss_counts += counts[:, rows].sum(1)
            self._backpropagate(self.family.gradient(links, outcome), row_weights[..., rows])
            self._descend()

    def on_train_epoch_end(self) -> None:
        self._end_epoch(self.current_epoch + 1)

    def _end_epoch(self, epoch: int) -> None:
        """Have each network judged, and drop those that stop."""
        goes_on = self._judge()
        self.batches.task.listener(epoch, np.array([watch.losses for watch in self.watches]))
        self.loss_sums.zero_()
        self.loss_counts.zero_()
        if self.settings.schedule == "plateau":
            self._slow_down_after_plateaus()
        self._report_progress(goes_on)
        if not any(goes_on):
            self.trainer.should_stop = True
        elif not all(goes_on):
            self._keep(torch.tensor(goes_on, device=self.device))

    def _links(self, output: Tensor, offsets: Tensor) -> list[Array]:
        """Give the family's links: network × row for one that varies, and else network × 1.

        The stack's `output` is network × link × row, and the `offsets` are link × network × row.
        """
        # In this order each link is contiguous in memory.
        by_link = output.transpose(0, 1).contiguous() + offsets
        varying: Array = by_link.transpose(0, 1)
        constants: Array = self._constants(self.stack.matrices)
        return assemble(self.family, varying, constants)

    def _constants(self, matrices: Matrices) -> Tensor:
        """Give the constant links, as network × constant."""
        multiples = matrices["constants", self.stack.depth][..., 0]
        return self.constant_starts + multiples * self.constant_step_sizes

    def _backpropagate(self, slopes: list[Tensor], row_weights: Tensor) -> None:
        """Fill the stack's gradient.

        Args:
            slopes: For each of the family's links, the loss's derivative by it, as network × row.
            row_weights: What each row's loss counts for, as network × 1 × row.
        """
        weighted = torch.stack([slopes[link] for link in self._varying_first], dim=1)
        weighted.mul_(row_weights)
        outputs = len(self.intercepts)
        self.stack.backward(weighted[:, :outputs])
        constants = len(self.constant_starts)
        if constants:
            by_constants = weighted[:, outputs:].sum(-1)
            self.stack.gradient[:, -constants:] = by_constants * self.constant_step_sizes

    def _descend(self) -> None:
        """Take one step down the stack's gradient, with the penalties and within the bounds."""
        settings = self.settings
        parameters = self.stack.parameter_rows
        rate = learning_rate(settings, epochs_done=self.steps_taken / self.batches.steps)
        # The optimiser has one rate for all, so a network on a plateau takes a part of its step.
        before = parameters.clone() if settings.schedule == "plateau" else None

        if settings.ridge:
            self.stack.gradient.addcmul_(parameters, self.stack.penalised, value=2 * settings.ridge)
        if settings.optimizer == "adamw":
            decay = rate * settings.weight_decay
            parameters.addcmul_(parameters, self.stack.penalised, value=-decay)
        optimizer = self.trainer.optimizers[0]
        optimizer.param_groups[0]["lr"] = rate
        optimizer.step()
        if self.lassos.any():
            self.stack.shrink_inputs(rate * self.lassos)

        if before is not None:
            parameters.lerp_(before, 1 - self.step_shares)
        constants = len(self.constant_starts)
        if constants:
            parameters[:, -constants:].clamp_(max=self.largest_multiples)

        self.steps_taken += 1
        if settings.averaging:
            self.average.lerp_(parameters, self.batches.weight_in_average(self.steps_taken))

    def _seeds_and_rivals(self) -> list[tuple[int, int]]:
        return list(zip(self.seed_of.tolist(), self.rival_of.tolist(), strict=True))

    def _judge(self) -> list[bool]:
        """Show each watch its seed's rivals. Gives whether each network of the stack trains on."""
        networks = self._export()
        training_losses = (self.loss_sums / self.loss_counts).tolist()
        by_seed: dict[int, dict[int, Candidate[Network]]] = {}
        for place, (seed, rival) in enumerate(self._seeds_and_rivals()):
            rivals = by_seed.setdefault(seed, {})
            training_loss = training_losses[place] + self.batches.mean_luck[seed]
            rivals[rival] = Candidate(networks.single(place), training_loss)
        goes_on = []
        for seed, rivals in by_seed.items():  # in the stack's order, where rivals are neighbours
            goes_on += self.watches[seed].judge(rivals)
        return goes_on

    def _slow_down_after_plateaus(self) -> None:
        for place, (seed, rival) in enumerate(self._seeds_and_rivals()):
            plateaus = self.watches[seed].plateaus(rival, epochs=self.settings.decay_every)
            self.step_shares[place] = self.settings.decay**plateaus

    def _report_progress(self, goes_on: list[bool]) -> None:
        if time.monotonic() - self._last_report <= _QUIET_SECONDS:
            return
        self._last_report = time.monotonic()
        epoch = self.current_epoch + 1
        seeds_left = len(self.seed_of[goes_on].unique())
        log.info("epoch %d, %d of %d seeds still improve", epoch, seeds_left, len(self.watches))

    def _export(self) -> Network:
        """Copy all the networks of the stack, as they are now, into one that needs only NumPy."""
        parameters = self.average if self.settings.averaging else self.stack.parameter_rows.detach()
        matrices = self.stack.layout.matrices(parameters)
        layers = self.stack.plain_layers(matrices)
        weights = [as_array(layer.weights) for layer in layers]
        biases = [as_array(layer.biases) for layer in layers]

        # The base's columns were centred and scaled for training, and will not be in prediction.
        base_changes = as_array(matrices["base", self.stack.depth]) / self.batches.base_ranges
        at_centres = base_changes @ self.batches.base_centres
        shift = as_array(self.intercepts) - at_centres[..., None]
        biases[-1] = biases[-1] + shift.astype(float)
        return Network(
            constants=as_array(self._constants(matrices)).astype(float),
            notes=[],
            curves=[],
            inputs=self.batches.inputs,
            activation=self.settings.activation,
            weights=weights,
            biases=biases,
            base_terms=list(self.batches.base_terms),
            base_changes=base_changes,
        )

    def _keep(self, is_kept: Tensor) -> None:
        """Drop the other networks: here, from the stack, and from the optimiser's state."""
        self.seed_of = self.seed_of[is_kept]
        self.rival_of = self.rival_of[is_kept]
        self.lassos = self.lassos[is_kept]
        self.average = self.average[is_kept]
        self.loss_sums = self.loss_sums[is_kept]
        self.loss_counts = self.loss_counts[is_kept]
        self.step_shares = self.step_shares[is_kept]
        self.stack.keep(is_kept)
        state = self.trainer.optimizers[0].state[self.stack.parameter_rows]
        for name, value in state.items():
            if value.ndim > 0:  # a scalar, such as the count of steps, serves all networks
                state[name] = value[is_kept]


def learning_rate(settings: NetworkSettings, epochs_done: float) -> float:
    """Give the schedule's rate. That of `plateau` is constant, since each network slows alone."""
    if settings.schedule == "step":
        decays = epochs_done // settings.decay_every
        return settings.learning_rate * settings.decay**decays
    if settings.schedule == "one_cycle":
        return settings.learning_rate * _one_cycle(epochs_done / settings.epochs)
    return settings.learning_rate


def _one_cycle(share_done: float) -> float:
    """A factor that rises in a line from 4% to 1, and then falls to 0 along a cosine."""
    if share_done < _RISING_SHARE:
        return 0.04 + 0.96 * share_done / _RISING_SHARE
    angle = math.pi * (share_done - _RISING_SHARE) / (1 - _RISING_SHARE)
    return (1 + math.cos(angle)) / 2


def _float32_buffer(values: Floats) -> Tensor:
    return nn.Buffer(torch.tensor(values, dtype=torch.float32))
