"""A study's columns of paid amounts, and what would take their place to price a plan."""

from typing import NamedTuple


class PaidColumn(NamedTuple):
    """An `amount` of a study whose amounts are after the members' share.

    Attributes:
        table, name: Where the column is, and what the study calls it.
        allowed: The columns that add up to its amounts before that share, if the table has any.
        is_complete: Whether those hold all the claims, so that they can take its place.
    """

    table: str
    name: str
    allowed: list[str]
    is_complete: bool

    @property
    def remedy(self) -> str:
        """What to do to get the amounts before the members' share, as a clause."""
        allowed = " + ".join(f"'{name}'" for name in self.allowed)
        if not self.allowed:
            return f"replace '{self.name}' by the allowed amounts, for which no column was found"
        if self.allowed == [self.name]:
            return f"keep '{self.name}', which looks like the allowed amounts already"
        if not self.is_complete:
            return (
                f"get complete allowed amounts in place of '{self.name}', since {allowed} is "
                "missing or smaller for some claims"
            )
        if len(self.allowed) > 1:
            return f"let a `query` add a column with the sum {allowed}, and take it as `amount`"
        return f"take {allowed} as the `amount`, in place of '{self.name}'"


def how_to_get_allowed(columns: list[PaidColumn]) -> str:
    """Gives the sentences that say how to turn a study on these columns into an allowed one."""
    steps = [f"In {column.table}, {column.remedy}." for column in columns]
    if not steps:
        steps = ["Give each `amount` as it was before the members' share."]
    return " ".join([*dict.fromkeys(steps), "Then set `data.amounts: allowed`."])
