"""The premiums in force: from what the members table says to what each row has earned."""

from typing import NamedTuple

import numpy as np

from perilnet.arrays import Floats, Ints
from perilnet.data.inspection.inspector import Inspector
from perilnet.data.members.groups import families_within
from perilnet.study.data import DataSettings
from perilnet.tables.grouping import group_rows

LOOKS_LIKE_A_RATE = {
    unit: f"a premium that looks like one for a {unit}" for unit in ("month", "year")
}

_PER_YEAR = {"month": 12, "year": 1}
_MONTHLY_LOSS_RATIOS = (4, 20)  # which a month's premium gives if it is taken for a year's
_FEWEST_ROWS = 20
_LEAST_SPREAD = 0.1  # of the logarithms of the covers' lengths, for them to tell a rate


class Premiums(NamedTuple):
    """The premium column for some rows, read in both ways. It is 0 where a relative's row has it.

    Attributes:
        share: Each row's part of the table's values, if those are for whole rows of the table.
        rate: Its mean of those values, if they are for a length of time.
    """

    share: Floats
    rate: Floats


def read_premiums(members: Inspector, data: DataSettings, exposure: Floats) -> Premiums:
    """Reads the column. A row with exposure needs a premium, unless the study has families."""
    assert data.premium
    values = members.numbers(data.premium)
    if data.premium in members.table.columns:
        has_cover = members.kept & (exposure != 0)
        if data.family:
            members.invalid(data.premium, "a negative premium", (values < 0) & has_cover)
        else:
            unusable = ~(values > 0) & has_cover
            members.invalid(data.premium, "a premium that is missing, zero or negative", unusable)
    values = np.nan_to_num(values)
    return Premiums(share=values, rate=values)


def earned_premiums(
    members: Inspector,
    data: DataSettings,
    premiums: Premiums,
    exposure: Floats,
    period: Ints | None,
) -> Floats:
    """Gives each row its premium for its own `exposure`.

    Where a family's stands on some of its rows alone, all its members share it by their exposure.
    """
    earned = premiums.share
    if data.premium_per in _PER_YEAR:
        earned = premiums.rate * _PER_YEAR[data.premium_per] * exposure
    if not (data.premium and data.family and data.family in members.table.columns):
        return earned

    groups = members.keys(data.group) if data.group and members.has(data.group) else None
    family = families_within(members.keys(data.family), groups)
    if period is not None:
        family = group_rows([family, period], len(family)).of_row
    kept = members.kept
    together = np.bincount(family, earned * kept)[family]
    remedy = "Give the premium on one row at least of each family and year"
    members.invalid(data.premium, "no premium in the whole family", kept & (together <= 0), remedy)
    is_shared = np.bincount(family, kept & (earned <= 0))[family] > 0
    all_exposure = np.bincount(family, exposure * kept)[family].clip(1e-300)
    return np.where(is_shared, together * exposure / all_exposure, earned)


def yearly_premiums(data: DataSettings, premiums: Premiums, years: Floats) -> Floats:
    """Gives what each row of the table pays for a year, if it covers so many `years`."""
    if data.premium_per in _PER_YEAR:
        return premiums.rate * _PER_YEAR[data.premium_per]
    return premiums.share / years.clip(1e-300)


def report_likely_rate(
    members: Inspector, data: DataSettings, premiums: Premiums, years: Floats, paid: Floats | None
) -> None:
    """Warns if a premium that is taken for its whole row is plainly one for a month or a year.

    `years` and `paid` are each row's cover and claims.
    """
    used = members.kept & (premiums.share > 0) & (years > 0)
    if data.premium_per or used.sum() < _FEWEST_ROWS:
        return
    as_yearly = (premiums.rate * years)[used]
    lowest, highest = _MONTHLY_LOSS_RATIOS
    is_monthly = paid is not None and lowest < paid[members.kept].sum() / as_yearly.sum() < highest
    unit = "month" if is_monthly else "year"
    if np.allclose(as_yearly * _PER_YEAR[unit], premiums.share[used], rtol=0.1):
        return  # as for a monthly premium on a row for each month

    lengths = np.log(as_yearly / premiums.share[used])  # those of the table's own rows
    if lengths.std() > _LEAST_SPREAD:
        is_rate = _ignores(np.log(premiums.rate[used]), lengths)
    else:
        is_rate = is_monthly and lengths.mean() > np.log(0.5)
    if is_rate:
        rule = (
            "Taken as the premium for the row's whole cover, however long that is. If it is for "
            f"a {unit}, add `data.premium_per: {unit}`, and else `data.premium_per: row`."
        )
        members.report(str(data.premium), LOOKS_LIKE_A_RATE[unit], used, rule, "warning")


def _ignores(log_premiums: Floats, log_lengths: Floats) -> bool:
    """Whether the premiums grow by clearly less than half as fast as the covers' lengths."""
    lengths = log_lengths - log_lengths.mean()
    slope = lengths @ log_premiums / (lengths @ lengths)
    error = np.std(log_premiums - slope * lengths) / np.sqrt(lengths @ lengths)
    return bool(slope + 2 * error < 0.5)
