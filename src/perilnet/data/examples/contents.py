"""What an example provides."""

from dataclasses import dataclass, field

import polars as pl

from perilnet.arrays import Floats


@dataclass(frozen=True)
class Example:
    """A members table as a user would give it, with counts and totals.

    `claims` has the single claims behind the totals, as `row`, `peril` and `amount`.
    `truth` is as in `Portfolio`.
    """

    members: pl.DataFrame
    claims: pl.DataFrame | None = None
    truth: dict[str, Floats] = field(default_factory=dict)
