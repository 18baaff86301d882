"""Warnings about a portfolio's years: too few of them, or odd ones."""

from collections.abc import Iterator

from perilnet.data.inspection.findings import Finding, Findings
from perilnet.data.portfolio import Measure, Portfolio
from perilnet.data.years.levels import YearLevels
from perilnet.data.years.mix import Mix
from perilnet.data.years.oddities import emptiness_of, oddity_of
from perilnet.data.years.series import series_of
from perilnet.study.schema import Study
from perilnet.study.trend_rates import rate_of

NO_TREND = "one period of data gives no fitted trend. Give a yearly rate, as in `trend: 0.06`."


def can_fit_trend(study: Study, rows: Portfolio) -> bool:
    """Whether the rows show a trend, or else the study states a prior for one."""
    return rows.shows_trend or study.trend_prior is not None


def perils_without_trend(study: Study, rows: Portfolio) -> list[str]:
    """Those that stay at the level of a single period, since the study has no rate and no prior."""
    if can_fit_trend(study, rows):
        return []
    return [peril for peril in rows.counts if rate_of(study.trend, peril) == "fitted"]


def year_findings(study: Study, rows: Portfolio) -> Findings:
    """Give the warnings about the years of these `rows`, if they have any."""
    if rows.period is None:
        return Findings()
    found = [
        Finding(
            file=str(study.data.members or ""),
            column=peril,
            finding=finding,
            rows=len(rows),
            examples="",
            rule=advice,
            severity="warning",
        )
        for peril, finding, advice in _warnings(study, rows)
    ]
    return Findings(found=found)


def _warnings(study: Study, rows: Portfolio) -> Iterator[tuple[str, str, str]]:
    """Each one's peril, if it is about one, its finding and its advice."""
    if perils := perils_without_trend(study, rows):
        advice = f"Prices for {', '.join(perils)} stay at its cost level, since {NO_TREND}"
        yield "", "a single period", advice

    year_starts = study.data.year_starts
    mix = Mix.of([rows.features[name] for name in study.data.features])
    most_months = 0
    for peril in rows.counts:
        measure: Measure = "costs" if peril in rows.amounts else "counts"
        series = series_of(rows, peril, measure, mix, year_starts)
        for oddity in filter(None, [emptiness_of(series), oddity_of(YearLevels.of(series))]):
            yield peril, oddity.finding, oddity.advice(year_starts)
        if series.has_months:
            most_months = max(most_months, int(series.exposure.any(axis=0).sum()))

    if 0 < most_months < 12:
        advice = (
            f"The data has {most_months} of the year's months. They are taken as typical of the "
            "others, so a season would make a year's price too high or too low."
        )
        yield "", "less than a year of months", advice
