"""`data.amounts`: what the files show of all the columns that a study takes its costs from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from perilnet.data.claims.perils import ONLY_PERIL
from perilnet.data.paid_columns import PaidColumn, how_to_get_allowed
from perilnet.draft.choices import options_of
from perilnet.draft.members_share import AmountColumn, Basis
from perilnet.draft.roles import Roles
from perilnet.draft.samples import Sample, StudySamples
from perilnet.draft.sums import added_up
from perilnet.errors import PerilnetError
from perilnet.reading.headers import name_key
from perilnet.reading.levels import is_level_among, read_text
from perilnet.study.data import DataSettings
from perilnet.study.extracts import ClaimsTable


@dataclass(frozen=True)
class StudyAmount:
    """One `amount` of a study, and its column in each file of its table that shows it."""

    table: str
    name: str
    in_files: list[AmountColumn]

    @property
    def basis(self) -> Basis | None:
        return _of_all([own.basis for own in self.in_files])

    @property
    def clearest(self) -> AmountColumn:
        """The column in a file that shows paid amounts, or else in the first."""
        return max(self.in_files, key=lambda own: own.basis == "paid")

    def as_paid_column(self) -> PaidColumn:
        if not self.in_files:
            return PaidColumn(self.table, self.name, allowed=[], is_complete=False)
        if self.basis == "allowed":
            return PaidColumn(self.table, self.name, allowed=[self.name], is_complete=True)
        names = {frozenset(name_key(x.name) for x in own.before_share) for own in self.in_files}
        is_complete = len(names) == 1 and all(x.is_before_share_complete for x in self.in_files)
        allowed = [column.name for column in self.clearest.before_share]
        return PaidColumn(self.table, self.name, allowed, is_complete)


def study_amounts(samples: StudySamples) -> list[StudyAmount]:
    """Gives the amounts of the claims tables, and then those of the members table."""
    data = samples.data
    amounts = []
    perils_in_claims: set[str] = set()
    for given in data.claims:
        in_files = []
        for lines in _lines_in_use(samples, given):
            perils_in_claims |= _perils_of(lines, given, data)
            in_files += _amount_in(lines, given.amount, key=next(iter(given.key.values())))
        amounts.append(StudyAmount(given.name, given.amount, in_files))
    for name, peril in data.perils.items():
        if data.members and peril.amount and name_key(name) not in perils_in_claims:
            amounts.append(_members_amount(samples, peril.amount))
    return amounts


def basis_of(amounts: list[StudyAmount]) -> Basis | None:
    """Gives what the files plainly show the study's amounts to be, if they do."""
    return _of_all([amount.basis for amount in amounts])


def paid_columns(amounts: list[StudyAmount]) -> list[PaidColumn]:
    """Gives those that are not plainly allowed, or all of them if there are none such."""
    doubtful = [amount for amount in amounts if amount.basis != "allowed"]
    return [amount.as_paid_column() for amount in doubtful or amounts]


def guess_amounts(roles: Roles, data: DataSettings) -> None:
    """Draft `data.amounts`, unless it would depend on an `amount` that is still to be chosen."""
    amounts = study_amounts(StudySamples(data, {}))
    basis = basis_of(amounts)
    if basis is None:
        return
    for other in _with_other_choices(roles, data):
        if basis_of(study_amounts(StudySamples(other, {}))) != basis:
            return
    roles.data["amounts"] = basis
    if basis == "allowed":
        roles.guesses.append(
            "The amounts are taken as allowed, which is before the members' share."
        )
    else:
        roles.guesses.append(
            "The amounts are taken as paid, which is after the members' share. A plan with a "
            "deductible, coinsurance or copays can only be priced on allowed amounts. "
            + how_to_get_allowed(paid_columns(amounts))
        )


def _of_all(bases: list[Basis | None]) -> Basis | None:
    """One paid part makes the whole paid, and it is allowed only if every part is."""
    if "paid" in bases:
        return "paid"
    return "allowed" if set(bases) == {"allowed"} else None


def _with_other_choices(roles: Roles, data: DataSettings) -> Iterator[DataSettings]:
    for place, section in enumerate(roles.data.get("claims", [])):
        for name in options_of(section["amount"])[1:]:
            claims = list(data.claims)
            claims[place] = claims[place].model_copy(update={"amount": name})
            yield data.model_copy(update={"claims": claims})


def _members_amount(samples: StudySamples, name: str) -> StudyAmount:
    """Gives an amount of the members table, or of the lookup that adds it."""
    with suppress(PerilnetError):  # without the study's names, a header may not be found
        lookups = (samples.other(lookup, lookup.source) for lookup in samples.data.lookups)
        for sample in chain([samples.members], lookups):
            if sample.named(name):
                return StudyAmount(sample.path, name, _amount_in(sample, name))
    return StudyAmount(samples.data.name, name, in_files=[])


def _lines_in_use(samples: StudySamples, given: ClaimsTable) -> Iterator[Sample]:
    """Gives the study's lines in the first and the last file, since columns come and go."""
    parts = given.parts
    for part in parts if len(parts) == 1 else [parts[0], parts[-1]]:
        try:
            lines = samples.other(given, part)
        except PerilnetError:  # without the study's names, a header may not be found
            continue
        if (summed := added_up(lines)[0]).named(given.amount):
            lines = summed
        is_used = np.ones(len(lines.table), dtype=bool)
        for name, levels in given.where.items():
            if column := lines.named(name):
                is_used &= is_level_among(read_text(lines.table, column.name), levels)
        if samples.data.perils and (types := lines.named(given.peril)):
            is_used &= is_level_among(types.text, list(samples.data.perils))
        if is_used.any():
            yield Sample(lines.path, lines.table.take(np.flatnonzero(is_used)))


def _perils_of(lines: Sample, given: ClaimsTable, data: DataSettings) -> set[str]:
    if types := lines.named(given.peril):
        return {name_key(name) for name in types.text.drop_nulls().unique()}
    return {name_key(given.only_peril or next(iter(data.perils), ONLY_PERIL))}


def _amount_in(sample: Sample, name: str, key: str | None = None) -> list[AmountColumn]:
    """Gives the column, or nothing if the first rows have no money in it."""
    column = sample.named(name)
    if not column or not column.known.any():
        return []
    member = sample.named(key)
    others = [x for x in sample.columns if x is not column and x is not member]
    return [AmountColumn(column, others, member)]
