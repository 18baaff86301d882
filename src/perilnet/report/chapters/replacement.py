"""For the answer: what replacing each saved tariff would gain and change."""

from typing import Any

from perilnet.errors import plural
from perilnet.evaluation.levelling import LEVELLED
from perilnet.evaluation.metrics import HEADLINE
from perilnet.evaluation.replacement import LATER
from perilnet.report.chapters.rate_tables import who_pays
from perilnet.report.chapters.verdict import change_in_words, off_by
from perilnet.report.results import Results

_ODD_LEVEL = 2  # a factor by which prices hardly drift


def replacements(results: Results) -> list[str]:
    """Gives a paragraph for each saved tariff, if the study has fitted one to take its place."""
    if results.table("replacement").is_empty():
        return []
    return [_paragraph(results, name) for name in results.study.saved_tariffs]


def odd_levels(results: Results) -> list[str]:
    """Gives a warning for each saved tariff whose level is off by more than drift explains."""
    balances = {name: 1 + results.level_error(name) for name in results.study.saved_tariffs}
    return [
        f"The saved tariff “{name}” charges {balance:.0%} of the test claims. Was it fitted in "
        "the study's units of money and exposure?"
        for name, balance in balances.items()
        if not 1 / _ODD_LEVEL < balance < _ODD_LEVEL
    ]


def _paragraph(results: Results, name: str) -> str:
    structure, whole = (
        results.table("replacement", instead_of=name, metric=metric).row(0, named=True)
        for metric in (LEVELLED["tariff"], HEADLINE["tariff"])
    )
    sentences = [
        _verdict(structure),
        _rows_compared(results, structure),
        f"With the levels matched, the Tweedie deviance of “{structure['model']}” is "
        f"{_gain(structure)}.",
        f"The level of “{name}” is {off_by(whole['old_balance'] - 1)} there, and that of "
        f"“{whole['model']}” {off_by(whole['new_balance'] - 1)}.",
        f"With the levels as they stand, the deviance is {_gain(whole)}.",
        _change_in_level(results, name, structure["model"]),
        _change_in_structure(results, structure),
    ]
    return " ".join(filter(None, sentences))


def _verdict(row: dict[str, Any]) -> str:
    effect = "would not clearly price members better or worse"
    if row["high"] < 0:
        effect = "would price members better"
    elif row["low"] > 0:
        effect = "would price members worse" if row["on"] == LATER else "looks like a loss"
    return f"Replacing “{row['instead_of']}” by “{row['model']}” {effect}."


def _rows_compared(results: Results, row: dict[str, Any]) -> str:
    name, rows = row["instead_of"], plural(row["rows"], "test row")
    if row["on"] == LATER:
        end = results.table("saved", tariff=name)["last_month"].item()
        return f"That is on the {rows} after its data, which ends by {end}, so it is a fair test."
    return (
        f"That is on all {rows}. “{name}” may have been fitted on them, which would flatter it, "
        "so the true gain may be larger."
    )


def _gain(row: dict[str, Any]) -> str:
    return change_in_words(*(100 * row[key] / row["old"] for key in ("difference", "low", "high")))


def _change_in_level(results: Results, old: str, new: str) -> str:
    before, after = (results.table("next_year", tariff=x)["premium"].item() for x in (old, new))
    change = f"{'rise' if after > before else 'fall'} by {abs(after / before - 1):.1%} in all"
    if "last_period" not in (size := results.table("size")).columns:
        return f"Premiums would {change}."
    last = size["last_period"].item()
    return f"For the members of {last}, premiums at the cost level of {last + 1} would {change}."


def _change_in_structure(results: Results, row: dict[str, Any]) -> str:
    old = row["instead_of"]
    shares = ""
    if results.table("double_lift", instead_of=old).is_empty():  # or else the answer has them
        shares = (
            f"Apart from the level, {row['rising']:.0%} of the exposure would rise by more than "
            f"10%, and {row['falling']:.0%} would fall by as much."
        )
    extremes = who_pays(results.table("replacement_effects", instead_of=old), "old", "new")
    if extremes:
        extremes += " The change in the level comes on top."
    return f"{shares} {extremes}".strip()
