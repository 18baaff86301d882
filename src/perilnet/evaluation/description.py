"""The portfolio itself, before any model: features, perils, and how they go together."""

import itertools

import numpy as np
import polars as pl
from scipy.special import chdtrc

from perilnet.arrays import Floats
from perilnet.data.calendar import month_in_words
from perilnet.data.portfolio import Portfolio
from perilnet.evaluation.bands import Bands, bands_of
from perilnet.evaluation.distributions import average_costs, distribution_tables
from perilnet.families.family import Outcome
from perilnet.families.negative_binomial import NegativeBinomial
from perilnet.families.poisson import Poisson
from perilnet.models.targets import observe
from perilnet.predictors.regression.newton import fit_constants
from perilnet.tables.bundle import Tables, labelled

_ALL_LEVELS = 1001


def describe_portfolio(portfolio: Portfolio) -> Tables:
    """The tables that describe a portfolio before any model: its size, perils and features."""
    members = len(np.unique(portfolio.member))
    size = {"rows": len(portfolio), "members": members, "exposure": portfolio.exposure.sum()}
    size |= {} if portfolio.period is None else {"last_period": portfolio.period.max()}
    if days := portfolio.days:
        size["first_month"] = month_in_words(days.start.min())
        size["last_month"] = month_in_words(days.end.max())
    tables = {
        "size": pl.DataFrame(size),
        "perils": pl.DataFrame([_peril(portfolio, peril) for peril in portfolio.counts]),
        "count_fits": pl.concat([_count_fits(portfolio, peril) for peril in portfolio.counts]),
        "peril_correlations": _rank_correlations(portfolio.counts),
        "severity_correlations": _rank_correlations(
            {peril: average_costs(portfolio, peril) for peril in portfolio.amounts}
        ),
        "associations": _associations(portfolio.features),
        "exposure_bands": _frequencies(portfolio, bands_of(pl.Series(portfolio.exposure))),
    } | distribution_tables(portfolio)
    if portfolio.premium is not None and portfolio.amounts:
        tables["loss_ratios"] = _loss_ratios(portfolio, portfolio.premium)
    by_feature = [
        labelled(_frequencies(portfolio, bands_of(column, 12)), feature=column.name)
        for column in portfolio.features
    ]
    return tables | ({"feature_bands": pl.concat(by_feature)} if by_feature else {})


def _loss_ratios(portfolio: Portfolio, premium: Floats) -> pl.DataFrame:
    """Each period's claims over its premiums. The claims include what is still unpaid."""
    period = pl.Series(portfolio.period, dtype=pl.Int64)
    if portfolio.period is None:
        period = period.clear(len(portfolio))
    rows = pl.DataFrame({"period": period, "premium": premium})
    by_period = []
    for peril, paid in portfolio.amounts.items():
        # Completing each row by itself would blow up a late joiner's one claim.
        shown = portfolio.exposure * portfolio.covers(peril)
        own = rows.with_columns(
            paid=paid, whole=shown, shown=shown * portfolio.paid_share.get(peril, 1)
        )
        own = own.group_by("period").sum()
        completed = (pl.col("paid") * pl.col("whole") / pl.col("shown")).fill_nan(0)
        by_period.append(own.select("period", "premium", claims=completed))
    table = pl.concat(by_period).group_by("period").agg(pl.first("premium"), pl.sum("claims"))
    return table.with_columns(loss_ratio=pl.col("claims") / pl.col("premium")).sort("period")


def _peril(portfolio: Portfolio, peril: str) -> dict[str, object]:
    counts, covered = portfolio.counts[peril], portfolio.covers(peril)
    row = {
        "peril": peril,
        "claims": counts.sum(),
        "frequency": counts.sum() / portfolio.exposure[covered].sum(),
        "variance_over_mean": counts[covered].var() / counts[covered].mean(),
        "largest_count": counts.max(),
    }
    if peril not in portfolio.amounts:
        return row
    paid, rows = portfolio.amounts[peril], portfolio.has_severity(peril)
    cost = {"paid": paid.sum(), "cost_per_claim": paid[rows].sum() / counts[rows].sum()}
    return row | cost | {"top_1%_paid_from": np.quantile(paid[paid > 0], 0.99)}


def _count_fits(portfolio: Portfolio, peril: str) -> pl.DataFrame:
    """Poisson against negative binomial, with exposure and without features."""
    outcome = observe(portfolio, "frequency", [peril])[1]
    zeros, rows = Outcome(0 * outcome.values, outcome.size), []
    for name, family in {"poisson": Poisson(), "negative_binomial": NegativeBinomial()}.items():
        links = list(np.concatenate(fit_constants(family, outcome, None, {}))[:, None])
        misfit = -2 * family.log_density(links, outcome).sum()
        aic, bic = misfit + len(links) * np.array([2, np.log(len(outcome))])
        expected = np.exp(family.log_density(links, zeros)).mean()
        rows.append((peril, name, aic, bic, (outcome.y == 0).mean(), expected))
    columns = ["peril", "family", "aic", "bic", "observed_zeros", "expected_zeros"]
    return pl.DataFrame(rows, columns, orient="row")


def _rank_correlations(by_peril: dict[str, Floats]) -> pl.DataFrame:
    """Spearman's, for each pair on the rows where neither is NaN."""
    rows = []
    for (a, x), (b, y) in itertools.combinations(by_peril.items(), 2):
        both = ~np.isnan(x + y)
        rows.append((a, b, _correlation(*(pl.Series(z[both]).rank().to_numpy() for z in (x, y)))))
    return pl.DataFrame(rows, {"first": str, "second": str, "value": float}, orient="row")


def _associations(features: pl.DataFrame) -> pl.DataFrame:
    """Correlation for two numbers, η² for a number and a category, and χ² for two categories."""
    numbers = {x.name: x.to_numpy() for x in features if x.dtype != pl.String}
    levels = {x.name: bands_of(x, _ALL_LEVELS) for x in features if x.dtype == pl.String}
    rows: list[tuple[object, ...]] = []
    for a, b in itertools.combinations(features.columns, 2):
        if a in numbers and b in numbers:
            rows.append((a, b, "correlation", _correlation(numbers[a], numbers[b]), None, None))
        elif a in levels and b in levels:
            rows.append((a, b, "cramers_v", *_chi_squared(levels[a], levels[b])))
        else:
            number, category = (a, b) if a in numbers else (b, a)
            rows.append(
                (a, b, "eta_squared", _eta_squared(numbers[number], levels[category]), None, None)
            )
    schema = {"first": str, "second": str, "measure": str, "value": float}
    return pl.DataFrame(rows, schema | {"chi_squared": float, "p_value": float}, orient="row")


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    both = ~np.isnan(x + y)
    x, y = x[both], y[both]
    return float(np.corrcoef(x, y)[0, 1]) if both.any() and np.ptp(x) and np.ptp(y) else 0.0


def _eta_squared(values: np.ndarray, levels: Bands) -> float:
    known = ~np.isnan(values)
    if not known.any() or not np.ptp(values[known]):
        return 0.0
    centred = np.where(known, values - values[known].mean(), 0)
    return float(
        (levels.sums(centred) ** 2 / levels.sums(known).clip(1)).sum() / (centred @ centred)
    )


def _chi_squared(first: Bands, second: Bands) -> tuple[float, float, float]:
    """Cramér's V, the statistic, and its p-value."""
    shape = np.array([len(first.labels), len(second.labels)])
    observed = np.bincount(first.codes * shape[1] + second.codes, minlength=shape.prod()).reshape(
        shape
    )
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
    statistic = float(((observed - expected) ** 2 / expected).sum())
    strength = np.sqrt(statistic / observed.sum() / max(shape.min() - 1, 1))
    return strength, statistic, chdtrc(max((shape - 1).prod(), 1), statistic)


def _frequencies(portfolio: Portfolio, bands: Bands) -> pl.DataFrame:
    exposure = bands.sums(portfolio.exposure)
    tables = [
        labelled(
            pl.DataFrame({"band": bands.labels, "exposure": exposure, "claims": bands.sums(x)}),
            peril=peril,
        )
        for peril, x in portfolio.counts.items()
    ]
    return pl.concat(tables).filter(pl.col("exposure") > 0)
