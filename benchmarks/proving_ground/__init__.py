"""Simulated books, from raw files to a quote, against the known truth and beside release 1.3."""

import tempfile
from pathlib import Path

from benchmarks import releases
from benchmarks.harness import THREADS
from benchmarks.proving_ground import conditions, monitoring, renewals, risk
from benchmarks.proving_ground.books import ALL_ON, SWITCHES
from benchmarks.proving_ground.trial import summary, try_books

LARGE = {"members": 20_000}
TWO_YEARS = {"window": ("2024-01-01", "2025-12-31")}
KINDS = {  # each with its number of books
    "Tidy years": (LARGE, 16),
    **{name: (LARGE | switch, 16) for name, switch in SWITCHES.items()},
    "Lapse that turns selective": (LARGE | {"healthy_leave": "lately"}, 16),
    "All on": (LARGE | ALL_ON, 32),
    "All on, 3,000 members": (ALL_ON | {"members": 3000}, 150),
    "500 members, two years": (TWO_YEARS | {"members": 500, "shocks": 0.025}, 100),
}


def books_of(switches: dict, count: int) -> list[dict]:
    return [switches | {"seed": seed} for seed in range(1, count + 1)]


def show(label: str, figures: dict[str, float]) -> None:
    print(f"{label:<40}", ", ".join(f"{k} {x:.1f}" for k, x in figures.items()), flush=True)


def each_kind() -> None:
    for name, kind in KINDS.items():
        show(name, summary(try_books(books_of(*kind), processes=THREADS)))
    dip = books_of(*KINDS["A year 20% down, excluded"])
    show("The same year, kept", summary(try_books(dip, excludes_dip=False, processes=THREADS)))


def each_kind_in_release_1_3(processes: int = THREADS) -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = releases.unpack("1.3.0", Path(folder))
        if release is None:
            return
        for name, kind in KINDS.items():
            books = books_of(*kind)
            found = try_books(books, release=release, excludes_dip=False, processes=processes)
            show(f"1.3: {name}", summary(found))


def cost_of_the_prior() -> None:
    """The same books at three rates of inflation. At 5%, the prior is right and costs nothing."""
    for members in (500, 10_000):
        for years in (TWO_YEARS, {}):
            levels = {}
            for inflation in (0.05, 0.0, 0.15, 0.45):
                books = books_of(years | {"members": members, "inflation": inflation}, 6)
                levels[inflation] = try_books(books, processes=THREADS)["level"]
            right = levels.pop(0.05)
            costs = {f"{rate:.0%}:": 100 * ((x / right).mean() - 1) for rate, x in levels.items()}
            show(f"{members:,} members, {2 if years else 4} years", costs)


def each_kind_of_risk() -> None:
    for name in risk.KINDS:
        show(name, risk.summary(risk.try_books(risk.books_of(name), processes=THREADS)))


def each_kind_of_renewal() -> None:
    for name in renewals.KINDS:
        groups = renewals.try_books(renewals.books_of(name), processes=THREADS)
        show(name, renewals.summary(groups))


def each_kind_monitored() -> None:
    for name in monitoring.KINDS:
        books = monitoring.try_books(monitoring.books_of(name), processes=THREADS)
        show(name, monitoring.summary(books))


def each_kind_with_codes() -> None:
    for name in conditions.KINDS:
        members = conditions.try_books(conditions.books_of(name), processes=THREADS)
        show(name, conditions.summary(members))


def main() -> None:
    each_kind()
    each_kind_of_risk()
    each_kind_of_renewal()
    each_kind_monitored()
    each_kind_with_codes()
    cost_of_the_prior()
    each_kind_in_release_1_3()
