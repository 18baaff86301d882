"""A small book of employers with premiums in force, written as raw files."""

import datetime

import numpy as np
import polars as pl

from tests.pricing.books import SEASON, claims_of, drawn_on
from tests.pricing.raw import MODELS, PLAIN

LAST_DAY = "2025-12-31"
PLAN = {"deductible": 300, "coinsurance": 0.2, "expenses": {"per_member": 48, "share": 0.1}}


def spans_of(members=900):
    """Families of three in 30 firms. The last firm joins in October, and a tenth have left."""
    member = np.arange(members)
    firm = member // 3 % 30
    family_has_left = member // 90 == 0
    start = np.where(firm == 29, "2025-10-01", "2023-01-01").astype("M8[D]")
    age = np.array([44, 41, 9])[member % 3] + member // 3 % 17
    return pl.DataFrame(
        {
            "id": [f"M{number:04}" for number in member],
            "subscriber": member // 3,
            "firm": [f"F{number}" for number in firm],
            "born": np.datetime64("2025-03-01") - (age * 365.25).astype(int),
            "start": start,
            "end": pl.Series(np.where(family_has_left, np.datetime64("2025-11-30"), None).tolist()),
            "premium": np.where(member % 3 == 0, 240.0 + firm, np.nan),
            "renews": [datetime.date(2026, 1 + 6 * (number % 2), 1) for number in firm],
        },
        nan_to_null=True,
    )


def write_book(folder, spans=None, **data):
    """Gives the study. Older members and every third firm claim more."""
    everyone = spans_of()
    claims = claims_of(everyone, LAST_DAY, season=SEASON, lag=30, sigma=1.2)
    member = claims["id"].to_numpy()
    age = 2025 - everyone["born"].dt.year().to_numpy()[member]
    factor = np.exp(0.02 * (age - 35)) * np.where(member // 3 % 3 == 0, 1.5, 1)
    claims = claims.with_columns(id=everyone["id"].gather(member), paid=pl.col("paid") * factor)
    drawn_on(claims, LAST_DAY).write_parquet(folder / "claims.parquet")
    (everyone if spans is None else spans).write_csv(folder / "members.csv")
    table = {"key": "id", "date": "day", "paid_date": "paid_on", "amount": "paid", "as": "care"}
    own = {
        "members": str(folder / "members.csv"),
        "id": "id",
        "group": "firm",
        "family": "subscriber",
        "cover": {"start": "start", "end": "end"},
        "window": {"from": 2023, "to": LAST_DAY},
        "premium": "premium",
        "premium_per": "month",
        "features": {"age": {"type": "numeric", "years_since": "born"}},
        "claims": table | {"path": str(folder / "claims.parquet")},
    }
    tariffs = {
        "manual": PLAIN,
        "group": PLAIN | {"history": "group"},
        "limited": PLAIN | {"history": "group", "limit": [0.9, 1.1]},
        "member": PLAIN | {"history": "member"},
    }
    return {"study": "firms", "data": own | data, "models": MODELS, "tariffs": tariffs}
