"""The sentences that say which contestant is best, by how much, and how sure that is."""

from typing import Any

import polars as pl

from perilnet.evaluation.levelling import LEVELLED
from perilnet.report.blocks import in_percent, listed
from perilnet.report.results import KIND_NAMES, Results, metric_name

_MOST_NAMED = 5


def verdict(results: Results) -> str:
    best = results.finalists[0]
    if not is_levelled(results):
        return _winner(results)
    return (
        f"{_winner(results)} This ranks the structure alone, with each total matched to the test "
        f"rows'. As it stands, the level of “{best}” is {off_by(results.level_error(best))}."
    )


def is_levelled(results: Results) -> bool:
    return results.headline(results.study.kind(results.finalists[0])) in LEVELLED.values()


def levels(results: Results) -> str:
    """How far off each total is, on a split that is ranked without regard to that."""
    if not is_levelled(results):
        return ""
    kind = results.study.kind(results.finalists[0])
    names = results.ranking(kind)["model"].head(12)
    errors = [f"{off_by(results.level_error(name))} for “{name}”" for name in names]
    return f"Against the test rows' total, the level is {listed(errors)}."


def other_splits(results: Results) -> str:
    best = results.finalists[0]
    sentences = [
        f"This rests on the split {results.split}, with each fit scored on rows it has not seen. "
        "The intervals allow for the best having been picked on those rows."
    ]
    if results.study.saved_tariffs:
        sentences.append("A saved tariff has seen any test rows from the months of its own data.")
    for split in list(results.study.splits)[1:]:
        ranked = results.ranking(results.study.kind(best), split)
        first = f"{'again ' * (ranked['model'][0] == best)}“{ranked['model'][0]}”"
        caveat = ", without a clear lead" if _close_rivals(ranked) else ""
        sentences.append(f"On {split}, the first is {first}{caveat}.")
    return " ".join(sentences)


def off_by(error: float) -> str:
    """
    >>> off_by(-0.172), off_by(0.0004)
    ('17.2% too low', 'right')
    """
    size = f"{abs(error):.1%}"
    return "right" if size == "0.0%" else f"{size} too {'low' if error < 0 else 'high'}"


def _winner(results: Results) -> str:
    best, reference = results.finalists
    kind = results.study.kind(best)
    noun, metric = KIND_NAMES[kind], f"test {metric_name(results.headline(kind))}"
    ranked = results.ranking(kind)
    first, *rest = ranked.iter_rows(named=True)
    rivals = [row for row in rest if row["clearly_behind_best"] is not None]
    if not rivals:
        alone = f"the only {noun}" + " but for its equals" * bool(rest)
        return f"“{best}” is {alone}, with a {metric} of {first['value']:.4g}."
    if best == reference:
        subject = f"the reference, “{best}”"
        lead = f"The {metric} of the next, “{rivals[0]['model']}”, is {_gain(rivals[0])}."
    else:
        subject = f"“{best}”"
        lead = f"Its {metric} is {_gain(first)} than that of the reference, “{reference}”."
    if not (close := _close_rivals(ranked)):
        return f"The best {noun} is {subject}. {lead}"
    others = listed(close) if len(close) <= _MOST_NAMED else f"{len(close)} others"
    return (
        f"There is no clear winner. The first {noun} is {subject}, but the data cannot tell it "
        f"apart from {others}. {lead}"
    )


def _close_rivals(ranked: pl.DataFrame) -> list[str]:
    return [f"“{name}”" for name in ranked.filter(~pl.col("clearly_behind_best"))["model"]]


def _gain(row: dict[str, Any]) -> str:
    return change_in_words(*in_percent(row))


def change_in_words(middle: float, low: float, high: float) -> str:
    """From percentages, such as `1.2% lower (95% interval: 0.3% to 2.0%)`."""

    def words(change: float) -> str:
        return f"{abs(change):.2f}% {'lower' if change < 0 else 'higher'}"

    near, far = sorted([abs(low), abs(high)])
    span = f"{near:.2f}% to {far:.2f}%" if low * high > 0 else f"{words(low)} to {words(high)}"
    return f"{words(middle)} (95% interval: {span})"
