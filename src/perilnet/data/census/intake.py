"""What a tariff remembers of its study's raw files, to read new members in the same way."""

from dataclasses import dataclass, field
from typing import Any, Self

from perilnet.data.calendar import first_day_of
from perilnet.data.portfolio import Portfolio
from perilnet.study.data import DataSettings
from perilnet.study.extracts import Lookup
from perilnet.study.file_format import DateOrder


@dataclass(frozen=True)
class Intake:
    """What a study's `data` section says about its files, as plain values that can be saved.

    An attribute that is not listed here is the key of the same name.

    Attributes:
        births: For each feature that counts years, the column with its date.
        date, timezone: The study's `format.date` and `format.timezone`.
        last_period: The last year that was fitted, if the study had dates.
        has_exposure: Whether a column gave the exposure, whose unit then need not be years.
        units_per_year: What that column is divided by, if the study gave its unit.
        full_year: The exposure of a whole year after that. It is 1, unless a unit was guessed.
        amounts: The study's key, or else "paid" if its files plainly showed that.
        allowed_columns: If `amounts` are paid, the fields of each `PaidColumn`, which name the
            columns with the amounts before the members' share.
        countless: The perils that have a cost and no count.
        outcomes: Each peril's count and amount column in the members table, if it has them.
    """

    births: dict[str, str] = field(default_factory=dict)
    cover: dict[str, str] = field(default_factory=dict)
    period: str | None = None
    benefit: str | None = None
    year_starts: str = "01-01"
    lookups: list[dict[str, Any]] = field(default_factory=list)
    date: DateOrder | None = None
    timezone: str | None = None
    last_period: int | None = None
    has_exposure: bool = False
    units_per_year: float = 1.0
    full_year: float = 1.0
    group: str | None = None
    family: str | None = None
    amounts: str | None = None
    allowed_columns: list[dict[str, Any]] = field(default_factory=list)
    countless: list[str] = field(default_factory=list)
    outcomes: dict[str, list[str | None]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: DataSettings, rows: Portfolio) -> Self:
        """Take the settings from `data`, and what the training `rows` showed."""
        return cls(
            births=data.births,
            cover=data.cover.columns if data.cover else {},
            period=data.period,
            benefit=data.benefit,
            year_starts=data.year_starts,
            lookups=list(map(_as_remembered, data.lookups)),
            date=data.format.date,
            timezone=data.format.timezone,
            last_period=None if rows.period is None else int(rows.period.max()),
            has_exposure=bool(data.exposure),
            units_per_year=data.units_per_year,
            full_year=rows.full_year,
            group=data.group,
            family=data.family,
            amounts="paid" if rows.paid_columns else data.amounts,
            allowed_columns=[column._asdict() for column in rows.paid_columns],
            countless=data.countless,
            outcomes={name: [peril.count, peril.amount] for name, peril in data.perils.items()},
        )

    def first_day(self, period: int) -> int:
        return first_day_of(period, self.year_starts)

    def last_day(self, period: int) -> int:
        return self.first_day(period + 1) - 1


def _as_remembered(lookup: Lookup) -> dict[str, Any]:
    """A query stays behind, since whoever opens a saved tariff must not run another's SQL."""
    keys = lookup.model_dump(exclude_none=True, exclude={"path", "query", "database"})
    return {"path": lookup.name, **keys}
