"""Which of a table's columns hold diagnoses, procedures or drugs."""

from collections import defaultdict

from perilnet.draft import vocabulary as says
from perilnet.draft.columns import Column

_SYSTEMS = {
    "procedure": says.PROCEDURE,
    "drug": says.DRUG,
    "drg": says.CASE_GROUP,
    None: says.DIAGNOSIS,
}
_LIKE_A_DIAGNOSIS = r"^[A-Za-z]\d\d(\.?[0-9A-Za-z]{1,4})?$"
_FEWEST_CODES = 3
_FEWEST_UNNAMED = 10  # for a column whose name does not tell
_FEWEST_LETTERS = 4  # that those begin with, which ids do not vary in
_LONGEST = 40  # characters in a cell on average. More is prose.


def code_columns(columns: list[Column], table_words: list[str]) -> dict[str | None, list[str]]:
    """Gives their names by the `system` that keeps them apart. Diagnoses need none.

    In a table that is named for its codes, a column may be called just `code`.
    """
    found: dict[str | None, list[str]] = defaultdict(list)
    for column in filter(_may_hold_codes, columns):
        words = column.words
        if words <= says.CODES:
            words = frozenset(table_words)
        systems = [system for system, own in _SYSTEMS.items() if words & own]
        if systems or (column.words | words) <= says.CODES or _looks_like_diagnoses(column):
            found[systems[0] if systems else None].append(column.name)
    return found


def _may_hold_codes(column: Column) -> bool:
    if column.words & says.ABOUT_CODES or column.is_date or column.is_outcome:
        return False
    lengths = column.text.drop_nulls().str.len_chars().to_numpy()
    is_numbered = any(word.isdigit() for word in column.words)  # the last of such are seldom filled
    return (
        column.distinct >= (1 if is_numbered else _FEWEST_CODES) and 1 < lengths.mean() < _LONGEST
    )


def _looks_like_diagnoses(column: Column) -> bool:
    values = column.text.drop_nulls().unique()
    return (
        len(values) >= _FEWEST_UNNAMED
        and values.str.contains(_LIKE_A_DIAGNOSIS).to_numpy().mean() > 0.9
        and values.str.head(1).n_unique() >= _FEWEST_LETTERS
        and not column.words & (says.ID | says.CODE - says.CODES)
    )
