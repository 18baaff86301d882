"""Where each matrix lies in a member's row of parameters, and how it starts."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from perilnet.arrays import Floats
from perilnet.predictors.network.inputs import Inputs
from perilnet.study.models import NetworkSettings

Parts = dict[tuple[str, int | str], Tensor]
"""Views of member × row × column, by what they are and by their layer or feature."""


@dataclass(frozen=True)
class Block:
    shape: tuple[int, int]
    spread: float = 0.0
    mean: float = 0.0
    penalised: bool = False


class ParameterRow:
    """Layers count from 0, and the last one is the output. The constants come at the row's end."""

    def __init__(
        self,
        settings: NetworkSettings,
        inputs: Inputs,
        *,
        outputs: int,
        constants: int,
        base_columns: int,
    ) -> None:
        size, last = settings.embedding_size, len(settings.hidden)
        embeds_above = max(size, 2) if settings.categorical == "embedding" else math.inf
        embedded = {name: count for name, count in inputs.levels.items() if count > embeds_above}
        self.embedded = list(embedded)
        self.input_widths = {"": inputs.numeric_width} | inputs.levels
        self.first_widths = self.input_widths | dict.fromkeys(embedded, size)

        self.blocks: dict[tuple[str, int | str], Block] = {
            ("embedding", name): Block((size, count), 0.1) for name, count in embedded.items()
        }
        widths = [sum(self.first_widths.values()), *settings.hidden]
        for layer, (fan_in, units) in enumerate(itertools.pairwise(widths)):
            glorot = settings.activation == "tanh"  # and He's rule for the others
            spread = math.sqrt(2 / (fan_in + units * glorot))
            self.blocks["weight", layer] = Block((units, fan_in), spread, penalised=True)
            self.blocks["bias", layer] = Block((units, 1))
            if settings.batch_norm:
                self.blocks["gain", layer] = Block((units, 1), mean=1.0)
                self.blocks["shift", layer] = Block((units, 1))
        # The output starts at zero, so that a network starts at its base or the constant model.
        self.blocks["weight", last] = Block((outputs, widths[-1]), penalised=True)
        self.blocks["bias", last] = Block((outputs, 1))
        self.blocks["base", last] = Block((outputs, base_columns))
        self.blocks["constants", last] = Block((constants, 1))
        self._sizes = [math.prod(block.shape) for block in self.blocks.values()]
        self.largest_layer = max(self._sizes)

    def entries(self, attribute: str) -> Floats:
        """An attribute of the blocks, for each entry of a row."""
        values = [getattr(block, attribute) for block in self.blocks.values()]
        return np.repeat(values, self._sizes).astype(np.float32)

    def parts(self, rows: Tensor) -> Parts:
        pieces = zip(self.blocks.items(), rows.split(self._sizes, dim=1), strict=True)
        return {key: piece.view(len(rows), *block.shape) for (key, block), piece in pieces}
