"""Training seeds until none of them diverges."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from perilnet.errors import PerilnetError
from perilnet.predictors.network.stopping import P, Watch
from perilnet.study.models import TrainedSettings

RESTARTS = 3
_SAFE_RATE = 0.001  # the highest learning rate of a restart

S = TypeVar("S", bound=TrainedSettings)


def with_restarts(
    train: Callable[[S, Sequence[int]], list[Watch[P]]], settings: S, seeds: Sequence[int]
) -> list[P]:
    """Give each seed's best fit. One that diverges starts again at a lower rate, `RESTARTS` times.

    `train` trains some seeds once, and gives their watches.
    """
    fitted: dict[int, P] = {}
    notes: dict[int, list[str]] = {seed: [] for seed in seeds}
    waiting = list(seeds)
    for _ in range(1 + RESTARTS):
        watches = train(settings, waiting)
        lower_rate = min(settings.learning_rate / 10, _SAFE_RATE)
        for seed, watch in zip(waiting, watches, strict=True):
            if watch.diverged:
                note = f"Seed {seed} diverged, and was restarted at the rate {lower_rate:g}."
                notes[seed].append(note)
            else:
                fitted[seed] = replace(watch.result(), notes=notes[seed])
        waiting = [seed for seed in seeds if seed not in fitted]
        if not waiting:
            return [fitted[seed] for seed in seeds]
        settings = settings.model_copy(update={"learning_rate": lower_rate})
    lost = ", ".join(str(seed) for seed in waiting)
    remedy = "Set a `cap` for large claims, or choose a smaller network."
    if settings.traits.runs_users_code:
        remedy = "Let the module's output start near zero, or set a `cap` if claims are large."
    raise PerilnetError(
        f"The network still diverges after {RESTARTS} restarts (seeds {lost}). {remedy}"
    )
