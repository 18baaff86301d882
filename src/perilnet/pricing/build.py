"""The one place where the price chain is fitted, for scoring and for sale alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Mask
from perilnet.data.census.intake import Intake
from perilnet.data.portfolio import Portfolio
from perilnet.data.rates.curves import limits_of
from perilnet.data.rates.table import read_rate_table
from perilnet.models.model import Fitted, Model
from perilnet.models.spline_glm import fit_spline_glm
from perilnet.predictors.listeners import Listeners, no_listeners
from perilnet.pricing.baseline import Baseline
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.pricing.history.fit import fit_history, fit_scorer
from perilnet.pricing.manual.fit import fit_manual_rate
from perilnet.pricing.manual.rate import ManualRate
from perilnet.pricing.manual.variance import fit_variance_scales
from perilnet.pricing.plans.fit import fit_yearly_costs
from perilnet.pricing.plans.risk_pool import RiskPool
from perilnet.pricing.rates.given import model_of_table
from perilnet.pricing.rates.nearest import nearest_table
from perilnet.pricing.rates.table import rate_tables
from perilnet.pricing.steps import Link, Priced
from perilnet.pricing.tariff import Tariff
from perilnet.pricing.training import Training
from perilnet.pricing.trend.trend import Trend
from perilnet.study.schema import Study
from perilnet.study.tariffs import PREMIUM_KEYS, TableLimits, TariffSettings
from perilnet.tables.bundle import Tables, parquet_bytes

CHAIN: list[Callable[[ManualRate, Training], Link | None]] = [
    fit_history,
]
"""The fits of the links after the trend, in their order. A tariff that lacks one gets None."""

Stage = Literal["manual", "price", "plans", "sale"]

_KEYS_OF_THE_MANUAL_RATE = ("frequency", "severity", "cost", "balance", "pro_rata")


class Built(NamedTuple):
    """A tariff, its prices for every row of the portfolio, and the tables on its rates."""

    tariff: Tariff
    priced: Priced
    tables: Tables


def build_tariff(
    study: Study,
    name: str,
    models: Mapping[str, Model],
    portfolio: Portfolio,
    train: Mask,
    trend: Trend | None,
    *,
    upto: Stage = "sale",
    scorer: ClaimsCredibility | None = None,
) -> Built:
    """Fit the tariff `name` on the rows `train`, and price all rows of `portfolio` with it.

    Each row is priced for what it had paid by the end of the data, so that it can be scored.

    Args:
        models: The study's models by name, fitted on the rows `train`.
        trend: That of those rows, if the study has periods. It is fitted before the models, since
            they train at its cost level.
        upto: Where to stop, for a caller that needs less than a user does. "manual" is the manual
            rate with the trend, and "price" has every link. "plans" adds any cost basis and the
            distribution of costs, and "sale" the standard deviations, the rate table and
            `Built.tables`.
        scorer: That of `build_scorer`, with all its seeds. If `history: claims` needs one and none
            is given, it is trained here.
    """
    rows = portfolio if train.all() else portfolio.take(train)
    fold = _Fold(study, portfolio, train, rows, trend, scorer)
    settings = study.all_tariffs[name]
    rate, base = fold.manual_rate(name, models)
    tariff, priced = fold.chain(settings, rate, base, upto)
    if upto in ("manual", "price"):
        return Built(tariff, priced, {})

    if settings.departs_from_cost:
        # A scorer corrects one manual rate, so a basis with another trains its own.
        shared = None if settings.follows or settings.table else tariff.experience
        fold = replace(fold, scorer=shared.scorer if shared else None)
        basis, basis_priced = fold.cost_basis(name, models, upto)
        tariff = replace(tariff, cost_basis=basis)
        priced = replace(priced, basis=basis_priced)
    cost_rate, training = tariff.cost_basis or tariff, fold.training(settings, priced.of_cost)
    tariff = replace(tariff, costs=fit_yearly_costs(cost_rate, training))
    if settings.perils == "together" and tariff.costs:
        tariff = replace(tariff, pool=RiskPool.of(tariff, cost_rate, training))
    if upto == "plans":
        return Built(tariff, priced, {})

    if trend:
        tariff = replace(tariff, baseline=Baseline.of(tariff.cost_basis or tariff, rows, trend))
    tables = rate_tables(study, tariff, rows, trend) | {"links": remarks_on_rates(tariff.links)}
    rate_table = np.frombuffer(parquet_bytes(tables["rates"]), np.uint8)
    return Built(replace(tariff, rate_table=rate_table), priced, tables)


def build_scorer(
    study: Study,
    name: str,
    models: Mapping[str, Model],
    rows: Portfolio,
    trend: Trend | None,
    *,
    stream: tuple[str, int],
    seeds: Sequence[int],
    listeners: Listeners = no_listeners,
) -> ClaimsCredibility:
    """Train some `seeds` for a tariff with `history: claims`, on its training `rows`.

    `stream` is the split and the fold, and the other arguments are those of `build_tariff`.
    """
    fold = _Fold(study, rows, np.ones(len(rows), dtype=bool), rows, trend)
    rate, base = fold.manual_rate(name, models)
    training = fold.training(study.all_tariffs[name], Priced(base))
    return fit_scorer(rate, replace(training, listeners=listeners), stream, seeds)


@dataclass(frozen=True)
class _Fold:
    """A portfolio, of which the `rows` marked by `train` are fitted, with their `trend`."""

    study: Study
    portfolio: Portfolio
    train: Mask
    rows: Portfolio
    trend: Trend | None
    scorer: ClaimsCredibility | None = None

    def manual_rate(
        self, name: str, models: Mapping[str, Model]
    ) -> tuple[ManualRate, dict[str, Floats]]:
        """The manual rate and its predictions. One that `follows` another is its nearest table."""
        settings = self.study.all_tariffs[name]
        by_role = {role: models[model] for role, model in settings.models.items()}
        if settings.table:
            by_role["cost"] = self._given_table(name)
        if settings.follows:
            leader, _ = self.manual_rate(settings.follows, models)
            by_role["cost"] = self._nearest_table(leader, limits_of(self.study, name))
            if self.study.is_loaded(name):  # balancing would undo the loading
                settings = settings.model_copy(update={"balance": "none"})
        return self._joined(name, settings, by_role)

    def chain(
        self, settings: TariffSettings, rate: ManualRate, base: dict[str, Floats], upto: Stage
    ) -> tuple[Tariff, Priced]:
        """The tariff of a manual `rate` with its links, and its prices from the `base` on."""
        links: list[Link] = []
        priced = Priced(base)
        if self.trend:
            links.append(self.trend)
            priced = priced.then(self.trend.step_for_portfolio(self.portfolio, priced))
        if upto != "manual":
            for fit_link in CHAIN:
                link = fit_link(rate, self.training(settings, priced))
                if link is not None:
                    links.append(link)
                    priced = priced.then(link.step_for_portfolio(self.portfolio, priced))
        if upto == "sale":
            rate = replace(rate, variance_scales=fit_variance_scales(rate, self._rows_on_level))

        data = self.study.data
        tariff = Tariff.of(
            rate,
            links=links,
            id=data.id,
            exposure=data.exposure,
            missing=data.format.missing,
            intake=Intake.of(data, self.rows),
        )
        return tariff, priced

    def cost_basis(
        self, name: str, models: Mapping[str, Model], upto: Stage
    ) -> tuple[Tariff, Priced]:
        """The chain of a tariff without its table, its loading and the rules for its history.

        A given table may charge anything, so a spline regression of the claims takes its place.
        A table that follows a custom module must do without it, and takes its nearest free table.
        """
        leader = self.study.leaders(name)[-1]
        of_leader = self.study.all_tariffs[leader]
        changes = {key: getattr(of_leader, key) for key in _KEYS_OF_THE_MANUAL_RATE}
        changes |= dict.fromkeys(PREMIUM_KEYS)
        settings = self.study.all_tariffs[name].model_copy(update=changes)
        by_role = {role: models[model] for role, model in settings.models.items()}
        if of_leader.table:
            settings = settings.model_copy(update={"balance": "scale"})
            rows = self._rows_on_level
            uncapped = replace(rows, capped=rows.amounts)
            features = list(self.study.data.features)
            by_role["cost"] = fit_spline_glm(self.study, uncapped, "tweedie", features)
        elif leader != name and any(map(self.study.runs_users_code, settings.models.values())):
            custom, _ = self._joined(leader, settings, by_role)
            by_role = {"cost": self._nearest_table(custom, TableLimits())}
        return self.chain(settings, *self._joined(leader, settings, by_role), upto)

    def training(self, settings: TariffSettings, priced: Priced) -> Training:
        return Training(
            self.study,
            settings,
            self.rows,
            self.trend,
            manual=_of_rows(priced.manual, self.train),
            expected_cost=_of_rows(priced.expected_cost, self.train),
            charged=_of_rows(priced.charged, self.train),
            has_past=priced.has_past[self.train],
            trained=self.scorer,
        )

    def _joined(
        self, name: str, settings: TariffSettings, by_role: Mapping[str, Model]
    ) -> tuple[ManualRate, dict[str, Floats]]:
        cost_level = self.trend.of_all_costs(self.portfolio) if self.trend else {}
        return fit_manual_rate(name, settings, by_role, self.portfolio, self.train, cost_level)

    def _nearest_table(self, rate: ManualRate, limits: TableLimits) -> Fitted:
        rows = self._rows_on_level
        premiums = rate.predict(rows.features, rows.exposure)
        return nearest_table(self.study, rows, premiums, rate.feature_names, limits)

    def _given_table(self, name: str) -> Fitted:
        """A tariff's `table`, carried from the year after all the data to this fold's level."""
        table = read_rate_table(self.study, name, self.portfolio)
        if self.trend:
            assert self.portfolio.period is not None
            next_year = int(self.portfolio.period.max()) + 1
            base_rates = {
                peril: rate / self.trend.of_year(peril, next_year)
                for peril, rate in table.base_rates.items()
            }
            table = replace(table, base_rates=base_rates)
        return model_of_table(table, self.study.data, self.rows)

    @property
    def _rows_on_level(self) -> Portfolio:
        return self.trend.on_level(self.rows) if self.trend else self.rows


def _of_rows(amounts: dict[str, Floats], rows: Mask) -> dict[str, Floats]:
    return {peril: values[rows] for peril, values in amounts.items()}


def remarks_on_rates(links: list[Link]) -> pl.DataFrame:
    """Gives the table `links`, with how a rate table stands to each."""
    remarks = [(link.name, link.remark_on_rates()) for link in links]
    return pl.DataFrame(remarks, {"link": pl.String, "remark": pl.String}, orient="row")
