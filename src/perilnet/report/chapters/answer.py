"""The answer in plain words: what is best, by how much, how sure that is, and why."""

import math
from collections.abc import Iterator

import polars as pl

from perilnet.data.inspection.reconciliation import money_left_out
from perilnet.errors import plural
from perilnet.evaluation.scored_rows import ALL
from perilnet.report.blocks import LOWEST, Block, Facts, Table, Text, listed, percent_interval
from perilnet.report.chapters.business import best_for_sale, error_in_totals, own_claims
from perilnet.report.chapters.comparison import standings
from perilnet.report.chapters.lift import change_in_brief
from perilnet.report.chapters.next_year import in_brief
from perilnet.report.chapters.plans import missed_backtests
from perilnet.report.chapters.rate_tables import best_table
from perilnet.report.chapters.replacement import odd_levels, replacements
from perilnet.report.chapters.verdict import is_levelled, levels, off_by, other_splits, verdict
from perilnet.report.results import FLOORS, KIND_NAMES, REBASED, Results, metric_name

_MOST_WARNINGS, _MUCH_MONEY = 6, 0.05
_MOST_RANKED, _LEAST_IMPORTANCE = 8, 0.1  # the second as a share of the largest
_SERIOUS_NOTES = "converge|diverged"


def answer(results: Results) -> Iterator[Block]:
    if today := book_today(results):
        yield Text(today)
    yield Text(lead(results), "lead")
    yield from map(Text, replacements(results))
    answers = {
        "What is sold": [error_in_totals, own_claims],
        "How sure that is": [other_splits, levels],
        "What it would change": [change_in_brief, best_table],
        "What trend and history are worth": [in_brief],
        "What lies behind it": [_reasons, _beaten_by_a_constant],
    }
    texts = {
        key: " ".join(filter(None, (x(results) for x in parts))) for key, parts in answers.items()
    }
    yield Facts({question: text for question, text in texts.items() if text})
    yield from (Text(warning, "warning") for warning in warnings(results))
    if not warnings(results):
        yield Text("The data raised no warning.")
    yield _leaders(results)
    if paragraph := _simple_against_flexible(results):
        yield Text(paragraph)


def lead(results: Results) -> str:
    """The verdict, and the best tariffs for new business and for renewals."""
    return f"{verdict(results)} {best_for_sale(results)}".strip()


def book_today(results: Results) -> str:
    """The loss ratio of a study with premiums, and that they are rebased from there on."""
    if not len(ratios := results.table("loss_ratios")):
        return ""
    overall = ratios["claims"].to_numpy().sum() / ratios["premium"].to_numpy().sum()
    text = f"The book's loss ratio, its claims over the premiums in force, is {overall:.1%}."
    if len(ratios) > 1:
        last = ratios.row(-1, named=True)
        text += f" In the last period, {last['period']}, it is {last['loss_ratio']:.1%}."
    if len(results.table("completion")):
        text += " That includes the claims that are still unpaid."
    return f"{text} {REBASED}"


def _leaders(results: Results) -> Table:
    kind = results.study.kind(results.finalists[0])
    table, metric = standings(results, kind, results.split), metric_name(results.headline(kind))
    return Table.of(
        table[:_MOST_RANKED, :4],
        f"The {KIND_NAMES[kind]}s on the test rows, best first, with 95% intervals.",
        best={metric: LOWEST},
        unranked=results.unranked,
    )


def warnings(results: Results) -> list[str]:
    """Those that bear on the answer. The chapter on the data has all the findings."""
    study, best = results.study, results.finalists[0]
    found = []
    if study.data.is_simulated:
        found.append("This portfolio is simulated. Nothing here describes real members.")
    if study.quick:
        found.append("This is a quick run. Its networks and trees are not fully trained.")
    if best in study.tariffs and study.runs_users_code(best):
        found.append(
            f"“{best}” has a custom module, and no such tariff is saved. To price, use a rate "
            "table that `follows` its models' tariff, and give any `history` to that table."
        )
    found += odd_levels(results)
    found += _money_left_out(results)
    serious = results.table("notes").filter(pl.col("note").str.contains(_SERIOUS_NOTES))
    first_of_each = serious.unique("model", keep="first", maintain_order=True)
    for model, note in first_of_each["model", "note"].rows():
        found.append(f"Model “{model}”, {note}")
    has_level = study.kind(best) != "quantile" and not is_levelled(results)
    if has_level and abs(error := results.level_error(best)) > 0.03:
        found.append(f"On test rows, “{best}” predicts {1 + error:.0%} of the actual total.")
    found += missed_backtests(results)
    findings = results.table("data_quality", severity="warning")
    for column, finding, rows, rule in findings["column", "finding", "rows", "rule"].rows():
        subject = f"Column “{column}”" if column else "The data"
        found.append(f"{subject} has {finding} in {plural(rows, 'row')}. {rule}")
    more = len(found) - _MOST_WARNINGS
    return found[:_MOST_WARNINGS] + [
        f"The report's tables have {plural(more, 'more warning')}."
    ] * (more > 0)


def _money_left_out(results: Results) -> Iterator[str]:
    paid, reasons = money_left_out(results.table("reconciliation"))
    if paid > 0 and (share := sum(reasons.values()) / paid) > _MUCH_MONEY:
        parts = [f"{amount / paid:.1%} for “{reason}”" for reason, amount in reasons.items()]
        yield f"The study leaves out {share:.0%} of the money in its files: {listed(parts[:3])}."


def ranking_text(results: Results) -> str:
    """The ranking, the verdict and its warnings, for the terminal."""
    kind, lines = results.study.kind(results.finalists[0]), []
    ranked = results.ranking(kind)
    width = max(map(len, ranked["model"]))
    decimals = max(4 - math.floor(math.log10(abs(ranked["value"][0]) or 1)), 0)
    for place, row in enumerate(ranked.head(10).iter_rows(named=True), start=1):
        line = f"{place:>3}. {row['model']:<{width}}  {row['value']:>10,.{decimals}f}  "
        level = f"level {off_by(results.level_error(row['model']))}" if is_levelled(results) else ""
        lines.append(f"{line}{percent_interval(row):<30}{level}".rstrip())
    metric = metric_name(results.headline(kind))
    heading = f"{KIND_NAMES[kind].capitalize()}s by test {metric} on {results.split}:"
    cautions = [f"Warning: {warning}" for warning in warnings(results)]
    parts = (book_today, verdict, best_for_sale, own_claims, in_brief)
    sentences = [*(part(results) for part in parts), *replacements(results)]
    return "\n".join([heading, *lines, "", *filter(None, sentences), *cautions])


def _reasons(results: Results) -> str:
    (best, reference), sentences = results.finalists, []
    metric = results.headline(results.study.kind(best))
    by_peril = results.table("comparison", split=results.split, model=best, metric=metric)
    by_peril = by_peril.filter(pl.col("peril") != ALL)
    if best != reference and len(by_peril) > 1:
        sides = {"better": pl.col("simultaneous_high") < 0, "worse": pl.col("simultaneous_low") > 0}
        for side, is_clear in sides.items():
            if perils := by_peril.filter(is_clear)["peril"].to_list():
                sentences.append(
                    f"“{best}” is clearly {side} than the reference for {listed(perils)}."
                )
    if len(chosen := results.table("gini_matrix", split=results.split, minimax=True)):
        sentences.append(
            f"The tariff that a competitor could exploit least is “{chosen['base'][0]}”."
        )
    if len(importance := results.table("importance", model=best, peril=ALL)):
        rise = pl.col("importance")
        matters = rise > pl.max_horizontal(2 * pl.col("spread"), _LEAST_IMPORTANCE * rise.max())
        top = importance.filter(matters).sort("importance", descending=True).head(3)
        if len(top):
            subject = "Apart from history, the" if best in results.histories else "The"
            features = listed(list(top["feature"]))
            sentences.append(f"{subject} accuracy of “{best}” depends most on {features}.")
    if len(terms := results.table("suggested_terms")):
        model, regression, term, first, second, _ = terms.row(0)
        what = (
            f"a curve in {first}"
            if term == "spline"
            else f"an interaction of {first} with {second}"
        )
        sentences.append(
            f"The largest effect that “{model}” has and “{regression}” lacks is {what}."
        )
    return " ".join(sentences)


def _beaten_by_a_constant(results: Results) -> str:
    """The best tariff's models that would better be left without features."""
    study, best, sentences = results.study, results.finalists[0], []
    for name in study.models_of(best) if best in study.tariffs else []:
        ranked = results.ranking(study.kind(name))
        if ranked["model"][0] in FLOORS and len(ranked.filter("clearly_behind_best", model=name)):
            sentences.append(
                f"“{best}” uses “{name}”, which is clearly worse than a constant. Try it with "
                "fewer features, or with a cap on large claims."
            )
    return " ".join(sentences)


def _simple_against_flexible(results: Results) -> str:
    """Which flexible models a plain regression beats."""
    sentences = []
    for kind in (kind for kind in results.kinds if kind != "tariff"):
        ranked = results.ranking(kind)["model"].to_list()
        regressions = [name for name in ranked if results.study.is_additive(name)]
        behind = ranked[ranked.index(regressions[0]) :] if regressions else []
        if beaten := [f"“{name}”" for name in behind if results.study.is_flexible(name)]:
            names = listed(beaten) if len(beaten) < 6 else f"{len(beaten)} of the flexible models"
            sentences.append(
                f"Among the {KIND_NAMES[kind]}s, the regression “{regressions[0]}” has a lower "
                f"{metric_name(results.headline(kind))} than {names}."
            )
    return " ".join(sentences)
