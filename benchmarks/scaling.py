"""Time per epoch of a default network, for ten times the rows."""

from functools import partial

from benchmarks.harness import Figures, race, timed
from benchmarks.portfolios import simulated_fund

NETWORK = {"family": "negative_multinomial", "predictor": "network", "balance": "none"}


def epoch(rows: int, extra_epochs: int) -> Figures:
    """The difference between a long fit and a short one leaves out the set-up."""
    long = NETWORK | {"epochs": 1 + extra_epochs, "patience": 100}
    fitter, seconds = simulated_fund(rows, short=NETWORK | {"epochs": 1}, long=long), {}
    for name in ("short", "short", "long"):
        with timed() as figures:
            fitter.fit(name)
        seconds[name] = figures["seconds"]
    return {"seconds": (seconds["long"] - seconds["short"]) / extra_epochs}


def main() -> None:
    race(
        {
            "270,000 rows": partial(epoch, 270_000, 20),
            "2,700,000 rows": partial(epoch, 2_700_000, 4),
        }
    )
