"""Lightning's trainer, as every network is trained with it."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import lightning.pytorch as lightning
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from perilnet.errors import PerilnetError
from perilnet.predictors.network.products import threads_for
from perilnet.predictors.network.signals import usual_signals
from perilnet.study.schema import Compute


@contextmanager
def quiet_trainer(
    epochs: int, compute: Compute, largest_product: int
) -> Iterator[lightning.Trainer]:
    """Give a trainer that prints nothing, and leaves Ctrl-C to the program, within the block.

    `largest_product` is as in `threads_for`.
    """
    with _quiet_lightning(), threads_for(largest_product, offered=compute.threads):
        trainer = _trainer(epochs, compute)
        with usual_signals(trainer):
            yield trainer


def _trainer(epochs: int, compute: Compute) -> lightning.Trainer:
    try:
        return lightning.Trainer(
            max_epochs=epochs,
            accelerator=compute.accelerator,
            devices=1,
            barebones=True,
            # Else Lightning takes a scheduler's variables to mean one distributed job.
            plugins=[LightningEnvironment()],
        )
    except MisconfigurationException:
        raise PerilnetError(
            f"compute.accelerator: torch finds no '{compute.accelerator}' on this machine. "
            "Choose cpu or auto, or run where there is one."
        ) from None


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Silence Lightning's warnings and its log, but for errors, within the block."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    with warnings.catch_warnings(), ExitStack() as restoring:
        warnings.filterwarnings("ignore", module="lightning")
        for logger in loggers:
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield
