"""A rate table from a file, as the additive model that gives its prices."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from perilnet.data.eligibility import Eligibility
from perilnet.data.encoding import MISSING, OTHER, Categorical, Encoder, Numeric, Sizes
from perilnet.data.portfolio import Portfolio
from perilnet.data.rates.entries import Entry
from perilnet.data.rates.labels import Span, read_span
from perilnet.data.rates.table import Features, RateTable, Term
from perilnet.families.tweedie import Tweedie
from perilnet.models.model import Fitted, Part
from perilnet.predictors.additive.axes import CUBIC_POWERS, Axis
from perilnet.predictors.additive.tables import Additive, Table
from perilnet.study.data import DataSettings

_Places = dict[Entry, int]
"""For each entry, its place along an axis. A band's is that of its power 0."""


def model_of_table(table: RateTable, data: DataSettings, rows: Portfolio) -> Fitted:
    """Gives the cost model that prices as the `table` does, for those whom the study covers.

    No rate depends on the `rows`, unless the table does not say what a missing number pays.
    """
    sizes = Sizes(rows.exposure, rows.members_per_row, data.min_level_rows)
    features = {name: feature for name, feature in data.features.items() if name in table.entries}
    learned = Encoder.learn(rows.features, features, sizes)
    encoder = Encoder(
        numeric=[_numeric_rule(table, rule) for rule in learned.numeric],
        categorical=[
            _categorical_rule(table, rows.features[rule.name]) for rule in learned.categorical
        ],
    )

    tables: dict[str, list[Table]] = {peril: [] for peril in table.base_rates}
    for names, by_peril in table.terms.items():
        axes = [_axis(table, names, encoder.rules[name]) for name in names]
        for peril, term in by_peril.items():
            tables[peril].append(_table(term, axes))
    parts = [_part(peril, rate, tables[peril]) for peril, rate in table.base_rates.items()]
    eligible = Eligibility.learn(data, rows.features, sizes)
    return Fitted(encoder, parts, order=list(table.base_rates), eligible=eligible)


def _numeric_rule(table: RateTable, learned: Numeric) -> Numeric:
    """Gives the rule with the table's range, under which a missing value is the typical one."""
    name = learned.name
    low, high = table.range_of(name)
    transform = learned.transform
    if high == math.inf:  # steps, which have no use for a transform
        high = max(table.spans(name)[-1].start, learned.high)
        transform = None
    typical = read_span(table.typical.get(name, ""))
    return replace(
        learned,
        transform=transform,
        low=low,
        high=high,
        median=float(np.clip(typical.start if typical else learned.median, low, high)),
        flags_missing=MISSING in table.entries[name],
    )


def _categorical_rule(table: RateTable, values: pl.Series) -> Categorical:
    """Gives the rule with the table's levels, which pools the other `values` if it has OTHER."""
    levels = list(map(str, table.entries[values.name]))
    base = table.base_level(values.name)
    levels.sort(key=lambda level: (level != base, level == OTHER))
    unlisted = set(values.drop_nulls().unique()) - set(levels)
    return Categorical(values.name, levels, pooled=sorted(unlisted) if OTHER in levels else [])


def _axis(table: RateTable, term: Features, rule: Numeric | Categorical) -> tuple[Axis, _Places]:
    """Gives a feature's axis in one term. Single numbers are joined by straight lines."""
    if isinstance(rule, Categorical):
        codes: _Places = {level: code for code, level in enumerate(rule.levels)}
        return Axis(rule.name, "levels", np.arange(len(codes))), codes

    entries = table.entries_in(term, rule.name)
    spans = [entry for entry in entries if isinstance(entry, Span)]
    starts = [span.start for span in spans]
    has_missing = MISSING in entries
    if spans[0].form == "band":
        edges = rule.encode(pl.Series([*starts, spans[-1].end]))
        axis = Axis(rule.name, "cubics", edges, has_missing)
        return axis, {entry: CUBIC_POWERS * place for place, entry in enumerate(entries)}
    is_curve = spans[0].form == "number" and len(spans) > 1
    points = rule.encode(pl.Series(starts))
    axis = Axis(rule.name, "curve" if is_curve else "steps", points, has_missing)
    return axis, {entry: place for place, entry in enumerate(entries)}


def _table(term: Term, axes: list[tuple[Axis, _Places]]) -> Table:
    values = np.zeros([len(axis) for axis, _ in axes])
    for entries, rate in term.items():
        corner = [places[entry] for (_, places), entry in zip(axes, entries, strict=True)]
        values[*corner] = math.log(rate.relativity)
        for powers, coefficient in rate.within_band.items():
            values[*np.add(corner, powers)] = coefficient
    return Table([axis for axis, _ in axes], values.reshape(1, -1), freedom=np.zeros(1))


def _part(peril: str, base_rate: float, tables: list[Table]) -> Part:
    predictor = Additive(
        constants=np.zeros((1, 0)),
        notes=[],
        curves=[],
        intercepts=np.log([base_rate]),
        tables=tables,
    )
    return Part([peril], Tweedie(), predictor, shifts=np.zeros((1, 1)))
