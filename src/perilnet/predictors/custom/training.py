"""Fitting a user's module for each seed, from a task to the fitted `Custom`."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from perilnet.errors import PerilnetError
from perilnet.families.family import Outcome
from perilnet.families.special import Array
from perilnet.predictors.custom.custom import Custom
from perilnet.predictors.custom.loading import build_module
from perilnet.predictors.custom.trial import check_shape, try_module
from perilnet.predictors.network.autograd import Trainee, as_array, train_seeds
from perilnet.predictors.network.batches import Batches
from perilnet.predictors.network.repeats import Repeats
from perilnet.predictors.network.restarts import with_restarts
from perilnet.predictors.network.start import Base, Start
from perilnet.predictors.network.stopping import Candidate, Watch
from perilnet.predictors.predictor import Task, assemble
from perilnet.study.models import CustomSettings
from perilnet.study.schema import Compute

_FEWEST_ROWS = 2  # in a batch, as a batch norm needs


def fit_custom(
    task: Task, settings: CustomSettings, seeds: Sequence[int], compute: Compute, base: Base
) -> Custom:
    """Train a module for each of the `seeds`, and give them as one ensemble, in that order."""
    fits = with_restarts(partial(_train, task, base, compute), settings, seeds)
    ensemble = reduce(Custom.joined, fits)
    idle = [seed for seed, state in zip(seeds, ensemble.states, strict=True) if not state]
    notes = [f"Seed {seed} never beat its start, and predicts without the module." for seed in idle]
    return replace(ensemble, notes=ensemble.notes + notes)


def _train(
    task: Task, base: Base, compute: Compute, settings: CustomSettings, seeds: Sequence[int]
) -> list[Watch[Custom]]:
    start = Start.of(task, settings, seeds, base)
    try:
        try_module(settings, inputs=start.inputs.width, outputs=len(start.intercepts))
    except PerilnetError as error:
        raise PerilnetError(f"module: {error}") from error
    makers = []
    for place, generator in enumerate(start.generators):
        torch_seed = int(generator.integers(2**31))
        makers.append((torch_seed, partial(_Seed, settings, start.single(place), torch_seed)))
    # A module's size is unknown, so it gets all the threads that the study offers.
    trained = train_seeds(makers, compute, task.listener, largest_product=sys.maxsize)
    return [seed.watch for seed in trained]


class _Batch(NamedTuple):
    """Training rows. `inputs` are row × column, and the others as in a `Chunk`."""

    inputs: Tensor
    offsets: Tensor
    values: Tensor
    size: Tensor
    luck: Tensor


class _Seed(Trainee):
    """One seed's module, whose outputs are added to the links at which the seed starts."""

    def __init__(self, settings: CustomSettings, start: Start, torch_seed: int) -> None:
        super().__init__()
        self.settings, self.start, self.torch_seed = settings, start, torch_seed
        rows = Repeats(start.task)  # none is merged, since the module may have a batch norm
        self.batches = Batches(
            rows,
            settings,
            offsets=start.offsets,
            starting_losses=start.losses(start.task),
            inputs=start.inputs,
            base_terms=(),
            trains=~start.validates,
        )
        (self.watch,) = start.watches(rows, self.batches)
        self.own = build_module(
            settings.module,
            settings.arguments,
            inputs=start.inputs.width,
            outputs=len(start.intercepts),
        )
        with torch.no_grad():  # which makes the weights of any lazy layer
            self.own.eval()(torch.zeros(_FEWEST_ROWS, start.inputs.width))
        self.own.train()
        self.multiples = nn.Parameter(torch.zeros(len(start.constants)))
        self.step_sizes, self.largest_multiples = start.constant_steps()
        self.averages: dict[Tensor, Tensor] = {}
        self.losses: list[Tensor] = []
        self.steps_taken = 0
        self.epochs_begun = 0

    def make_optimizer(self) -> Optimizer:
        matrices = [parameter for parameter in self.parameters() if parameter.ndim > 1]
        others = [parameter for parameter in self.parameters() if parameter.ndim <= 1]
        groups = [
            {"params": matrices, "weight_decay": self.settings.weight_decay},
            {"params": others, "weight_decay": 0.0},
        ]
        return torch.optim.AdamW(groups, self.settings.learning_rate, fused=True)

    def epoch(self) -> Iterator[_Batch]:
        self.epochs_begun += 1
        for chunk in self.batches:
            for rows in torch.arange(len(chunk.size)).split(self.batches.batch_size):
                trains = rows[chunk.training_counts[0, rows] > 0]
                if len(trains) >= _FEWEST_ROWS:
                    yield _Batch(
                        inputs=chunk.columns.T[trains],
                        offsets=chunk.offsets[:, 0, trains],
                        values=chunk.values[:, trains],
                        size=chunk.size[trains],
                        luck=chunk.luck[trains],
                    )

    def loss(self, batch: _Batch) -> Tensor:
        """Each submodel has a loss of its own. The family supplies the gradient by the links."""
        outputs = self.own(batch.inputs)
        rows, count = len(batch.size), len(self.start.intercepts)
        check_shape(outputs, rows=rows, outputs=count)
        by_submodel = outputs.reshape(rows, -1, count).permute(1, 2, 0)
        intercepts = outputs.new_tensor(self.start.intercepts[:, None])
        varying: Array = by_submodel.contiguous() + intercepts + batch.offsets
        constants: Array = self._constants(self.multiples).expand(len(varying), -1)
        family, outcome = self.start.task.family, Outcome(batch.values, batch.size)
        links: list[Array] = assemble(family, varying, constants)
        with torch.no_grad():
            self.losses.append((family.loss(links, outcome) - batch.luck).mean())
            slopes = family.gradient(links, outcome)
        terms = [(link * slope).mean() for link, slope in zip(links, slopes, strict=True)]
        return torch.stack(terms).sum()

    @torch.no_grad()
    def descend(self, optimizer: Optimizer) -> None:
        optimizer.step()
        self.multiples.clamp_(max=self.multiples.new_tensor(self.largest_multiples))
        self.steps_taken += 1
        if self.settings.averaging:
            weight = self.batches.weight_in_average(self.steps_taken)
            for parameter in self.parameters():
                if parameter not in self.averages:
                    self.averages[parameter] = parameter.clone()
                self.averages[parameter].lerp_(parameter, weight)

    def end_epoch(self) -> tuple[float, float]:
        training_loss = torch.stack(self.losses).mean().item() if self.losses else torch.nan
        training_loss += self.batches.mean_luck[0]
        self.losses.clear()
        (goes_on,) = self.watch.judge({0: Candidate(self._export(), training_loss)})
        self.is_done = not goes_on or self.epochs_begun == self.settings.epochs
        return self.watch.losses

    def _constants(self, multiples: Tensor) -> Tensor:
        starts, step_sizes = map(multiples.new_tensor, (self.start.constants, self.step_sizes))
        return starts + multiples * step_sizes

    def _export(self) -> Custom:
        """Before the first step the module is left out, so that a CANN may remain its base."""
        state = self.own.state_dict(keep_vars=True) if self.steps_taken else {}
        constants = self._constants(self._averaged(self.multiples))
        return Custom(
            constants=as_array(constants).astype(float)[None],
            notes=[],
            curves=[],
            module=self.settings.module,
            arguments=self.settings.arguments,
            inputs=self.start.inputs,
            intercepts=self.start.intercepts,
            torch_seeds=[self.torch_seed],
            states=[{name: as_array(self._averaged(values)) for name, values in state.items()}],
        )

    def _averaged(self, values: Tensor) -> Tensor:
        return self.averages.get(values, values)
