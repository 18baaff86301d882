"""What a fitted tariff assumes, as the table from which the workbook's sheet is made."""

from collections.abc import Iterable, Iterator

import polars as pl

from perilnet.pricing.chain import Chain
from perilnet.pricing.steps import Assumption
from perilnet.study.tariffs import TariffSettings


def assumptions_of(tariff: Chain, settings: TariffSettings) -> pl.DataFrame:
    """Gives the `assumptions_table` of a tariff's links and of its tail."""
    found = [own for link in tariff.links for own in link.assumptions()]
    found += _of_the_tail(tariff)
    return assumptions_table(
        own._replace(source="given") if own.key and getattr(settings, own.key) else own
        for own in found
    )


def assumptions_table(assumptions: Iterable[Assumption]) -> pl.DataFrame:
    """Gives a row for each, with its `topic`, `name`, `value` and `source`."""
    schema = dict.fromkeys(Assumption._fields, pl.String)
    return pl.DataFrame(list(assumptions), schema, orient="row").drop("key")


def _of_the_tail(tariff: Chain) -> Iterator[Assumption]:
    if tariff.costs is None:
        return
    name = "A member's dearest years"
    if tail := tariff.costs.tail:
        value = f"Generalised Pareto above {tail.start:,.0f}, with the shape {tail.shape:.2f}"
        yield Assumption("Tail", name, value, "fitted")
    else:
        yield Assumption("Tail", name, "As observed, since they are too few for a curve", "default")
