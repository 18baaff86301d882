"""What a reader must know of a saved tariff's scores, as rows of the data-quality table."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from perilnet.arrays import Mask
from perilnet.data.calendar import month_in_words
from perilnet.data.census.notes import is_unseen
from perilnet.data.encoding import Numeric
from perilnet.data.folds import assign_folds
from perilnet.data.inspection.findings import EXAMPLES, Finding, Findings, list_examples
from perilnet.errors import plural
from perilnet.pricing.saved.tariff import SavedTariff
from perilnet.study.schema import Study


def saved_findings(study: Study, tariffs: Iterable[SavedTariff]) -> pl.DataFrame:
    """Gives the findings on saved `tariffs` that have no problems."""
    findings = Findings()
    for saved in tariffs:
        findings.found += _test_rows_seen(study, saved)
        findings.found += _values_it_lacks(study, saved)
        findings.found += _odd_level(saved)
    return findings.to_table()


def _warning(saved: SavedTariff, finding: str, rule: str) -> Finding:
    """Gives a warning on all rows."""
    return Finding(saved.folder, "", finding, len(saved.portfolio), "", rule, "warning")


def _test_rows_seen(study: Study, saved: SavedTariff) -> Iterator[Finding]:
    days = saved.portfolio.days
    if not study.splits:
        return
    if saved.last_day is None or days is None:
        unknown = "The study's rows have no dates"
        if saved.last_day is None:
            unknown = "It does not say when its data ended"
        yield _warning(
            saved,
            f"prices from the saved tariff '{saved.name}'",
            f"{unknown}, so it may have been fitted on the test rows. If so, it scores too well "
            "against the other tariffs. Only rows that are later than its data are a fair test.",
        )
        return

    end = month_in_words(saved.last_day)
    if saved.tariff.baseline is None:
        end += " at the latest"
    for name, split in study.splits.items():
        is_tested = assign_folds(saved.portfolio, split, study.seed) > 0
        is_seen = is_tested & ~saved.later_rows
        if is_seen.any():
            first = month_in_words(days.first_day[is_seen].min())
            last = month_in_words(min(days.last_day[is_seen].max(), saved.last_day))
            yield _warning(
                saved,
                f"prices from the saved tariff '{saved.name}' for months of its own data",
                f"It was fitted on claims up to {end}, so it has seen the test rows of {first} to "
                f"{last} in the split {name}, and scores too well. {_fair_test(saved, is_tested)}",
            )._replace(rows=int(is_seen.sum()))


def _fair_test(saved: SavedTariff, is_tested: Mask) -> str:
    period = np.asarray(saved.portfolio.period)
    later_periods = len(np.unique(period[period > period[~saved.later_rows].max()]))
    later_rows = int((is_tested & saved.later_rows).sum())
    if later_periods:
        return f"The split `{{rolling: {later_periods}}}` tests only later rows, which is fair."
    if later_rows:
        return f"It has not seen the {plural(later_rows, 'test row')} after that."
    return "No test row begins later, so a fair comparison needs newer data."


def _values_it_lacks(study: Study, saved: SavedTariff) -> Iterator[Finding]:
    portfolio = saved.portfolio
    for feature, rule in saved.tariff.rules.items():
        values = portfolio.features[feature].alias("")
        if isinstance(rule, Numeric):
            is_new = (values.to_numpy() < rule.low) | (values.to_numpy() > rule.high)
            what, stand_in = "a value", "at the nearer end of its range"
        else:
            is_new = is_unseen(rule, values)
            what, stand_in = "a level", f"as '{rule.levels[rule.fallback]}'"
        if len(rows := np.flatnonzero(is_new)):
            shown = rows[:EXAMPLES]
            yield Finding(
                file=str(study.data.members or ""),
                column=feature,
                finding=f"{what} that the saved tariff '{saved.name}' has not seen",
                rows=len(rows),
                examples=list_examples(portfolio.row_numbers[shown], values[shown], len(rows)),
                rule=f"Priced {stand_in}.",
                severity="note" if isinstance(rule, Numeric) else "warning",
            )


def _odd_level(saved: SavedTariff) -> Iterator[Finding]:
    """Says why its level may be off, other than by drift."""
    tariff, period = saved.tariff, saved.portfolio.period
    prices = f"prices from '{saved.name}'"
    if tariff.loading:
        rule = "It is scored as it charges, so its level is too high on purpose."
        yield _warning(saved, f"{prices} with a risk loading", rule)
    if period is None:
        if tariff.trend:
            rule = f"The study has no dates, so they are at the cost level of {tariff.trend.level}."
            yield _warning(saved, f"{prices} for an assumed year", rule)
    elif tariff.trend is None:
        rule = "It was fitted without dates, so it charges the same in every period."
        yield _warning(saved, f"{prices} without a trend", rule)._replace(severity="note")
