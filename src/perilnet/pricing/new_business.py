"""Pricing members that the tariff has not seen."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from perilnet.arrays import Floats
from perilnet.data.encoding import Categorical, Numeric
from perilnet.data.findings import counted, show
from perilnet.data.new_members import NewMembers, read_new_members
from perilnet.errors import PerilnetError
from perilnet.models.model import CHUNK_ROWS
from perilnet.pricing.tariff import Tariff
from perilnet.study.data import Feature, FileFormat

_MOST_THREADS = 8


def read_members(tariff: Tariff, source: Any, format: FileFormat) -> NewMembers:
    """The members, with a note for each rule that some rows fall under."""
    rules = tariff.rules
    features = {name: _declared(rule) for name, rule in rules.items()}
    if format.missing is None:
        format = format.model_copy(update={"missing": tariff.missing})
    members = read_new_members(
        source, features=features, id=tariff.id, exposure=tariff.exposure, format=format
    )
    applied = [
        _rule_applied(rule, members.features[name].alias("")) for name, rule in rules.items()
    ]
    return replace(members, notes=[*members.notes, *filter(None, applied)])


def price_members(
    tariff: Tariff, source: Any, details: bool, format: FileFormat
) -> tuple[pl.DataFrame, list[str]]:
    members = read_members(tariff, source, format)
    notes = [*members.notes]
    premiums = _predict_in_parallel(tariff, members)
    columns = premiums | {"total": np.sum(list(premiums.values()), axis=0)}
    if (broken := np.flatnonzero(~np.isfinite(columns["total"]))).size:
        raise PerilnetError(f"Member {broken[0] + 1} has no finite price. Check its exposure.")
    if details:
        columns |= tariff.details(members.features, members.exposure)
        if lacking := int(np.isnan(columns["std"]).sum()):
            notes.append(
                f"std is empty for {lacking:,} rows. Their loss has no finite variance, because "
                "a claim's cost grows with the number of claims faster than large counts thin out."
            )
    prices = pl.DataFrame(columns, nan_to_null=True)
    return prices if members.ids is None else prices.insert_column(0, members.ids), notes


def _predict_in_parallel(tariff: Tariff, members: NewMembers) -> dict[str, Floats]:
    """A chunk per thread is faster than every small product on all threads."""
    if len(members) <= CHUNK_ROWS:
        return tariff.predict(members.features, members.exposure)
    threads = min(pl.thread_pool_size(), _MOST_THREADS)
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        return tariff.predict(members.features, members.exposure, mapper=pool.map)


def _declared(rule: Numeric | Categorical) -> Feature:
    if isinstance(rule, Categorical):
        return Feature(type="categorical")
    return Feature.model_validate({"type": "numeric", "transform": rule.transform})


def _rule_applied(rule: Numeric | Categorical, values: pl.Series) -> str | None:
    if isinstance(rule, Numeric):
        applies = ~values.is_between(rule.low, rule.high)
        finding = f"a value outside {rule.low:g} to {rule.high:g}"
        remedy = "Priced at the nearer end of that range."
    else:
        known = {level.lower() for level in [*rule.levels, *rule.pooled]}
        applies = values.is_in([x for x in values.drop_nulls().unique() if x.lower() not in known])
        finding, remedy = "a level unseen in training", f"Priced as '{rule.levels[rule.fallback]}'."
    if not (rows := applies.arg_true().head(3).to_list()):
        return None
    examples = "; ".join(f"member {row + 1}: {show(values[row])}" for row in rows)
    found = f"{finding} in {counted(int(applies.sum()), 'row')} ({examples})"
    return f"Column '{rule.name}' has {found}. {remedy}"
