"""What keeps a saved tariff from being scored on a study's rows."""

from collections.abc import Iterator

from perilnet.errors import plural
from perilnet.pricing.saved.tariff import SavedTariff
from perilnet.pricing.todays_rows import lacking_columns
from perilnet.study.data import DataSettings

_FARTHEST = 50  # periods


def saved_problems(saved: SavedTariff, data: DataSettings) -> list[str]:
    """Gives each problem with its remedy."""
    problems = [
        *lacking_columns(saved.tariff, data),
        *_other_perils(saved),
        *_other_amounts(saved, data),
        *_other_periods(saved),
        *_no_past(saved, data),
    ]
    return problems or list(_rows_without_a_price(saved))


def _other_perils(saved: SavedTariff) -> Iterator[str]:
    priced, own = saved.tariff.perils, list(saved.portfolio.amounts)
    if set(priced) != set(own):
        yield (
            f"it prices {', '.join(priced)}, and the study has amounts for {', '.join(own)}. "
            "Give the study the same `data.perils`, under the same names."
        )


def _other_amounts(saved: SavedTariff, data: DataSettings) -> Iterator[str]:
    fitted_on = saved.tariff.intake.amounts
    own = "paid" if saved.portfolio.paid_columns else data.amounts
    if own and fitted_on and own != fitted_on:
        yield (
            f"it was fitted on {fitted_on} amounts, and the study has {own} ones. "
            f"Name the {fitted_on} column as the study's `amount`."
        )


def _other_periods(saved: SavedTariff) -> Iterator[str]:
    trend, period = saved.tariff.trend, saved.portfolio.period
    if trend and period is not None and abs(period.max() - trend.level) > _FARTHEST:
        yield (
            f"its data ends in the period {trend.level - 1}, and the study's in {period.max()}. "
            "No trend carries so far. Number the periods as its own study did."
        )


def _no_past(saved: SavedTariff, data: DataSettings) -> Iterator[str]:
    experience = saved.tariff.experience
    if experience is None:
        return
    if not data.has_periods:
        yield "its history needs each row's period. Give `data.cover` or `data.period`."
    lacking = [peril for peril in data.countless if peril not in saved.tariff.intake.countless]
    if experience.by == "member" and lacking:
        yield f"its history needs the number of claims. Give {', '.join(lacking)} a `count`."


def _rows_without_a_price(saved: SavedTariff) -> Iterator[str]:
    """A claim against a price of nothing has an infinite deviance."""
    for peril, is_priced in saved.tariff.covered(saved.portfolio.features).items():
        if rows := int((saved.portfolio.covers(peril) & ~is_priced).sum()):
            conditions = saved.tariff.eligibility[peril].conditions
            yield (
                f"it charges nothing for '{peril}' in {plural(rows, 'row')} that the study covers. "
                f"Set `data.perils.{peril}.covered` as it was: {conditions}."
            )
