"""A simulated book whose members have dated claims and codes, with the truth about each."""

from functools import cached_property

import numpy as np
import polars as pl

import perilnet
from perilnet.data.prepare import prepare_portfolio
from perilnet.study.study_file import parse_study
from tests.pricing.raw import MODELS, PLAIN

KIDNEY, DIABETES = "N18.6", "E11.9"
SHARES = {KIDNEY: 0.01, DIABETES: 0.1}
STAYS = {KIDNEY: 4.0, DIABETES: 0.6, None: 0.15}  # in hospital, a year
COSTS = {"hospital": 4000, "office": 100}
CLAIMS = PLAIN | {"history": "claims", "history_seeds": 2}


class CodedBook:
    """A condition raises only the stays in hospital. All other codes mean nothing."""

    def __init__(self, folder, members=4000, years=3, *, has_conditions=True, seed=0):
        self.folder, self.years = folder, range(2025 - years, 2025)
        self.random = random = np.random.default_rng(seed)
        drawn = random.choice(3, members, p=[*SHARES.values(), 1 - sum(SHARES.values())])
        firm = np.arange(members) // 100
        self.people = pl.DataFrame(
            {
                "id": [f"m{number}" for number in range(members)],
                "firm": firm,
                "home": np.arange(members) // 2,
                "age": random.integers(20, 70, members),
                "condition": pl.Series([*SHARES, None]).gather(
                    drawn if has_conditions else [2] * members
                ),
                "risk": random.gamma(4, 1 / 4, members) * random.gamma(12, 1 / 12, members)[firm],
            }
        )
        self.members = self.people.join(pl.DataFrame({"year": self.years}), how="cross")
        self.claims = pl.concat(map(self._draw_claims, COSTS))
        self.codes = self._draw_codes()

    @cached_property
    def census(self):
        """Next year's members, with their true `cost`."""
        cost = sum(self.frequency(self.people, peril) * COSTS[peril] for peril in COSTS)
        return self.people.with_columns(cost=cost)

    def settings(self, tariffs=None, **data):
        """Writes the files as they now are, and gives their study."""
        self.folder.mkdir(exist_ok=True)
        tables = {
            "members": self.members.drop("condition", "risk"),
            "claims": self.claims,
            "codes": self.codes,
        }
        for name, table in tables.items():
            table.write_parquet(self.folder / f"{name}.parquet")
        lines = {"key": "id", "date": "day", "paid_date": "paid_on"}
        own = {
            "members": str(self.folder / "members.parquet"),
            "id": "id",
            "family": "home",
            "period": "year",
            "features": {"age": "numeric"},
            "claims": lines
            | {"path": str(self.folder / "claims.parquet"), "amount": "paid", "peril": "type"},
            "codes": lines | {"path": str(self.folder / "codes.parquet"), "columns": "code"},
        }
        return {
            "study": "coded",
            "data": {key: value for key, value in (own | data).items() if value is not None},
            "trend": "none",
            "models": MODELS,
            "tariffs": tariffs or {"claims": CLAIMS},
        }

    def prepared(self, tariffs=None, **data):
        study = parse_study(self.settings(tariffs, **data))
        return study, prepare_portfolio(study.data, {}, 1)

    def history(self, **data):
        study, prepared = self.prepared(**data)
        return prepared.as_table(study.data, with_claims=True)

    def fit(self, tariffs=None, **data):
        return perilnet.fit(self.settings(tariffs, **data))

    def frequency(self, rows, peril):
        stays = np.array([STAYS[own] for own in rows["condition"]])
        return rows["risk"].to_numpy() * (stays if peril == "hospital" else 3)

    def _draw_claims(self, peril):
        counts = self.random.poisson(self.frequency(self.members, peril))
        lines = self._dated(self.members[np.arange(len(counts)).repeat(counts)])
        paid = self.random.gamma(2, COSTS[peril] / 2, len(lines)).round(2) + 0.01
        return lines.with_columns(type=pl.lit(peril), paid=paid)

    def _draw_codes(self):
        idle = self._dated(pl.concat([self.members] * 3))
        idle = idle.with_columns(
            code="Z" + pl.Series(self.random.integers(100, 300, len(idle))).cast(str)
        )
        ill = self.members.drop_nulls("condition")
        return pl.concat([idle, self._dated(ill).with_columns(code=ill["condition"])])

    def _dated(self, rows):
        day = pl.date("year", 1, 1) + pl.duration(
            days=pl.Series(self.random.integers(0, 365, len(rows)))
        )
        lag = pl.duration(days=pl.Series(self.random.integers(0, 30, len(rows))))
        return rows.select("id", day=day, paid_on=day + lag)
