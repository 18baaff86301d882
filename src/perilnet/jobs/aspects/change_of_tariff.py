"""From the tariffs in force to the best of those that the study has fitted."""

import polars as pl

from perilnet.arrays import Floats
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.comparison import ranking
from perilnet.evaluation.price_changes import price_changes
from perilnet.evaluation.replacement import Replacement, fair_rows
from perilnet.jobs.aspects.first_split import FirstSplit, Parts
from perilnet.pricing.saved.tariff import SavedTariff
from perilnet.study.variants import CURRENT


def change_of_tariff(split: FirstSplit, tested: Portfolio) -> Parts:
    """Gives what replacing each saved tariff would do, and one set of price changes.

    Those are from the current premium, or else from the first saved tariff or the reference.
    """
    study = split.study
    ranked = ranking(split.comparison, study, "tariff", split.name)["model"].to_list()
    candidates = [name for name in ranked if name in study.tariffs and name in study.fitted_tariffs]
    if not candidates:
        return
    new = candidates[0]
    in_force = [CURRENT, *study.saved_tariffs, split.reference, *ranked]
    old = next(name for name in in_force if name in ranked and name != new)
    for name, saved in split.job.saved.items():
        yield from _replacement(split, tested, saved, candidates, with_changes=name == old)
    if old in study.saved_tariffs:
        return

    paid, after, before = tested.total_paid, _premiums(split, new), _premiums(split, old)
    if not study.splits[split.name].is_random:
        after, before = (x * paid.sum() / x.sum() for x in (after, before))
    rows = tested.has_cover
    changes = price_changes(after[rows], before[rows], paid[rows], tested.exposure[rows])
    yield {"model": new, "instead_of": old}, changes


def _replacement(
    split: FirstSplit,
    tested: Portfolio,
    saved: SavedTariff,
    candidates: list[str],
    *,
    with_changes: bool,
) -> Parts:
    """The `candidates` come best first."""
    on, rows = fair_rows(tested, saved.later_rows[split.folds > 0])
    replacement = Replacement(tested.take(rows), old=_premiums(split, saved.name)[rows])
    premiums = {name: _premiums(split, name)[rows] for name in candidates}
    gains = replacement.gains(premiums, split.study.seed)
    yield {"instead_of": saved.name, "on": on}, {"replacement": gains}

    best = candidates[0]
    pair = {"model": best, "instead_of": saved.name}
    yield pair, replacement.effects(premiums[best])
    if with_changes:
        yield pair, replacement.price_changes(premiums[best])


def _premiums(split: FirstSplit, name: str) -> Floats:
    path = split.job.layout.predictions(split.name, name)
    return pl.read_parquet(path, columns=["total"], glob=False)["total"].to_numpy()
