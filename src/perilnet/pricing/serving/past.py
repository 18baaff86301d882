"""Parting a request's one table into the members to be priced and their past."""

import pandas as pd

from perilnet.data.census.past_claims import further_columns
from perilnet.errors import PerilnetError, show
from perilnet.pricing.chain import Chain
from perilnet.reading.headers import name_key

IS_PAST = "is_past"
_MARKS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False, "": False}


def split_past(tariff: Chain, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Gives the rows to be priced, and those that the column `is_past` marks, if there are any.

    Claims alone make no row a past one, since a study's own table may be sent to be priced.
    """
    keys = [name_key(str(column)) for column in table.columns]
    if name_key(IS_PAST) not in keys or name_key(IS_PAST) in map(name_key, tariff.rules):
        return table, None
    is_past = _read_marks(table.iloc[:, keys.index(name_key(IS_PAST))])
    if not is_past.any():
        return table, None
    if is_past.all():
        raise PerilnetError(f"Every row has `{IS_PAST}`. Add the members to be priced, without it.")

    may_be_empty = _columns_that_may_be_empty(tariff, keys)

    def own_columns(rows: pd.DataFrame) -> pd.DataFrame:
        is_own = rows.notna().any().to_numpy() | [key in may_be_empty for key in keys]
        return rows.loc[:, is_own].infer_objects()

    return own_columns(table[~is_past]), own_columns(table[is_past])


def _read_marks(marks: pd.Series) -> pd.Series:
    text = marks.astype("string").fillna("").str.strip().str.lower()
    unreadable = marks[~text.isin(list(_MARKS))]
    if len(unreadable):
        raise PerilnetError(
            f"Column '{IS_PAST}' has '{show(unreadable.iloc[0])}'. Write true in the rows of the "
            "past, and false or nothing in those to be priced."
        )
    return text.map(_MARKS).astype(bool)


def _columns_that_may_be_empty(tariff: Chain, given: list[str]) -> set[str]:
    """Those in which a gap is a missing value. Any other empty column is the other part's."""
    names = [tariff.id, tariff.intake.group, tariff.intake.family, *tariff.rules]
    if tariff.reads_claims:
        names += further_columns(tariff.intake)
    for feature, date in tariff.intake.births.items():
        if name_key(feature) not in given:
            names.append(date)
    return {name_key(name) for name in names if name}
