"""Time per epoch of a default network, for ten times the rows."""

from benchmarks.harness import Figures, measure, timed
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
    small = measure("270,000 rows", epoch, 270_000, 20)
    measure("2,700,000 rows", epoch, 2_700_000, 4, against=small)
