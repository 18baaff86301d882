"""Which rows test which fold. Random splits go by member, and never look at an outcome."""

import zlib

import numpy as np
import polars as pl

from perilnet.arrays import Ints, Mask
from perilnet.data.portfolio import Portfolio
from perilnet.study.data import Split

ALWAYS_TRAINS = 0
UNUSED = -1


def random_generator(*keys: int | str) -> np.random.Generator:
    """A stream that depends on `keys` alone, so that no result depends on the order of work."""
    return np.random.default_rng(
        [zlib.crc32(key.encode()) if isinstance(key, str) else key for key in keys]
    )


def member_ranks(member: Ints, generator: np.random.Generator) -> tuple[Ints, int]:
    """Each row's place in a random order of the members, and the number of members."""
    members, index = np.unique(member, return_inverse=True)
    return generator.permutation(len(members))[index], len(members)


def deal(member: Ints, piles: int, generator: np.random.Generator) -> Ints:
    """Deal the members into equal piles, numbered from 0."""
    return member_ranks(member, generator)[0] % piles


def hold_out(member: Ints, share: float, generator: np.random.Generator) -> Mask:
    """The rows of a random `share` of the members. At least one member stays in."""
    ranks, members = member_ranks(member, generator)
    return ranks < min(np.ceil(share * members), members - 1)


def assign_folds(portfolio: Portfolio, split: Split, seed: int) -> Ints:
    """For each row, the fold (from 1) that it tests, or else ALWAYS_TRAINS or UNUSED."""
    generator = random_generator(seed, "folds")
    if split.folds:
        return deal(portfolio.member, split.folds, generator) + 1
    if split.test_share:
        return hold_out(portfolio.member, split.test_share, generator).astype(int)
    assert portfolio.markers is not None
    assert split.column
    marker = portfolio.markers[split.column]
    trains = _is_among(marker, split.train) if split.train else np.True_
    return np.where(_is_among(marker, split.test), 1, np.where(trains, ALWAYS_TRAINS, UNUSED))


def training_rows(folds: Ints, fold: int) -> Mask:
    """Which rows train the model that `fold` tests, given each row's fold from `assign_folds`."""
    return (folds != fold) & (folds != UNUSED)


def _is_among(marker: pl.Series, values: list[str]) -> Mask:
    wanted = [value.strip().lower() for value in values]
    return marker.str.to_lowercase().is_in(wanted).fill_null(False).to_numpy()
