"""How a tariff shows itself at a prompt and in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

import polars as pl

from perilnet.models.combined import Blend, Copula, sole_part
from perilnet.models.model import Model
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.steps import Link

_PREDICTORS = {"Additive": "additive model", "Boosting": "trees", "Custom": "custom network"}
_MOST_RATES = 200


def as_text(rate: ManualRate, links: Sequence[Link]) -> str:
    """The tariff's name, and a line for each thing that it is made of."""
    lines = [f"  {label:<14}{fact}" for label, fact in _facts(rate, links).items()]
    return "\n".join([f"Tariff '{rate.name}'", *lines])


def as_html(rate: ManualRate, links: Sequence[Link], rates: pl.DataFrame | None) -> str:
    """The same as a table, with the first rows of the rate table behind a fold."""
    page = f"<strong>Tariff “{escape(rate.name)}”</strong>{_table(_facts(rate, links).items())}"
    if rates is None:
        return page
    title = "Rate table" if rates["exact"].all() else "The nearest rate table"
    if len(rates) > _MOST_RATES:
        title += f": the first {_MOST_RATES} rows of <code>.rates()</code>"
    shown = rates.select("peril", "feature", "level", pl.col("relativity").round_sig_figs(4))
    rows = _table([shown.columns, *shown.head(_MOST_RATES).rows()])
    return f"{page}<details><summary>{title}</summary>{rows}</details>"


def _facts(rate: ManualRate, links: Sequence[Link]) -> dict[str, str]:
    facts = {
        "perils": ", ".join(rate.perils),
        "features": ", ".join(rate.feature_names) or "none",
    }
    for role, model in rate.all_models.items():
        facts[role] = _in_words(model)
    for link in links:
        facts |= link.facts()
    return facts


def _table(rows: Iterable[Iterable[object]]) -> str:
    lines = []
    for row in rows:
        texts = [escape(str(value or "")) for value in row]
        line = "".join(f'<td style="text-align: left">{text}</td>' for text in texts)
        lines.append(f"<tr>{line}</tr>")
    return f"<table>{''.join(lines)}</table>"


def _in_words(model: Model) -> str:
    """A model's family and predictor, such as `poisson network (5 seeds)`."""
    model = sole_part(model)
    if isinstance(model, Blend):
        return f"blend of {', '.join(model.parts)}"
    if isinstance(model, Copula):
        return f"copula over {_in_words(model.base)}"
    fitted = next(model.sources())
    widest = max(fitted.parts, key=lambda part: len(part.perils))
    family = widest.family.declaration.name.replace("_", " ")
    kind = type(widest.predictor).__name__
    predictor = "CANN" if fitted.base else _PREDICTORS.get(kind, kind.lower())
    seeds = len(widest.shifts)
    if seeds > 1:
        return f"{family} {predictor} ({seeds} seeds)"
    return f"{family} {predictor}"
