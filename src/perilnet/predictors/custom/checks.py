"""Trying each module of a study on made-up rows, so that a mistake shows before any fit."""

import numpy as np

from perilnet.errors import PerilnetError
from perilnet.families.family import Outcome
from perilnet.families.registry import make_family
from perilnet.predictors.predictor import varying_mask
from perilnet.study.models import CustomSettings
from perilnet.study.schema import Study

_INPUTS = 17  # the true number depends on each fold's training rows
_UNKNOWN_PERILS = 3


def check_modules(study: Study) -> None:
    """Raise one error that lists each module which fails to import, or fails its trial."""
    problems = []
    for name, model in study.models.items():
        if isinstance(model, CustomSettings):
            try:
                _try(model, perils=len(study.data.perils) or _UNKNOWN_PERILS)
            except PerilnetError as error:
                problems.append(f"models.{name}.module: {error}")
    if problems:
        raise PerilnetError.listing("The study", problems)


def _try(model: CustomSettings, perils: int) -> None:
    from perilnet.predictors.custom.trial import try_module  # late, for its torch

    family = make_family(model)
    if "groups" in model.declaration.keys:
        family = family.suited_to(Outcome(np.ones((perils, 1)), np.ones(1)))
    outputs = int(varying_mask(family).sum())
    try_module(model, inputs=_INPUTS, outputs=outputs)
