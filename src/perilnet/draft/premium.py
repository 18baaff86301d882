"""Which column has the premiums in force, and what length of cover they are for."""

import numpy as np
import polars as pl

from perilnet.data.members.premiums import LOOKS_LIKE_A_RATE
from perilnet.draft.columns import Column
from perilnet.draft.roles import Roles


def guess_premium(roles: Roles) -> None:
    """Takes a premium that every member has, or else every family."""
    found = [x for x in roles.free if x.is_premium or _is_of_each_family(x, roles.family)]
    roles.take("premium", found, "the current premium")


def guess_premium_unit(roles: Roles, findings: pl.DataFrame) -> None:
    """Drafts `premium_per`, if the `findings` of the draft so far say that it is a rate."""
    for unit, finding in LOOKS_LIKE_A_RATE.items():
        if finding in findings["finding"]:
            roles.data["premium_per"] = unit
            roles.guesses.append(f"By its values, that premium is taken to be for a {unit}.")


def _is_of_each_family(column: Column, family: Column | None) -> bool:
    if family is None or not column.is_named_as_premium or column.known.min() < 0:
        return False
    rows = pl.DataFrame({"family": family.text, "has_one": np.asarray(column.is_set)})
    return bool(
        rows.group_by("family").agg(pl.col("has_one").any())["has_one"].to_numpy().mean() > 0.99
    )
