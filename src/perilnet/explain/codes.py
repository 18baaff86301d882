"""The table `codes`: what each code adds to the prices of the members who have it."""

import numpy as np
import polars as pl

from perilnet.arrays import Floats, Ints, chunks
from perilnet.data.portfolio import Portfolio
from perilnet.pricing.chain import Chain
from perilnet.pricing.history.claims.code_effects import without_codes
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.pricing.history.claims.inputs import Inputs
from perilnet.pricing.history.claims.vocabulary import FEWEST_MEMBERS
from perilnet.tables.bundle import Tables

_MOST_PROBES = 300_000  # rows that are priced again, over all codes
_PROBES_OF_A_CODE = (20, 300)


def code_tables(tariff: Chain, rows: Portfolio) -> Tables:
    """Gives it for a tariff that has learnt from the codes of these `rows`, the weightiest first.

    It has the conditions, and the other codes that are no parent of another.
    """
    link = tariff.experience
    scorer = link.scorer if link else None
    if not (link and scorer and scorer.preparation and scorer.reader.vocabulary.names):
        return {}
    record = link.expected_claims.record(rows, "member")
    places, inputs = scorer.all_inputs(record)
    manual = np.asarray(record.base_costs)[places]
    vocabulary, conditions = scorer.reader.vocabulary, scorer.preparation.conditions.places

    listed = np.union1d(np.flatnonzero(vocabulary.lineage.sum(axis=0) == 1), conditions)
    by_code = vocabulary.having(inputs.codes, listed).tocsc()
    holders = np.split(by_code.indices, by_code.indptr[1:-1])
    most = int(np.clip(_MOST_PROBES // len(listed), *_PROBES_OF_A_CODE))
    probed = [own[:: 1 + len(own) // most] for own in holders]
    with_it, without = _prices(scorer, inputs, manual, listed, probed)

    members = record.member[places]
    scale = np.diff(by_code.indptr) / np.maximum([len(own) for own in probed], 1)
    premiums = sum(
        (manual[x] * scorer.factors_of(inputs.take(x))).sum() for x in chunks(len(inputs))
    )
    table = pl.DataFrame(
        {
            "code": [vocabulary.names[place] for place in listed],
            "members": [len(np.unique(members[own])) for own in holders],
            "factor": with_it / without.clip(1e-300),
            "share": scale * (with_it - without) / premiums,
            "is_condition": np.isin(listed, conditions),
        }
    )
    table = table.filter(pl.col("members") >= FEWEST_MEMBERS)
    return {"codes": table.sort(-pl.col("share").abs(), "code")}


def _prices(
    scorer: ClaimsCredibility, inputs: Inputs, manual: Floats, listed: Ints, probed: list[Ints]
) -> Floats:
    """Gives (with, without) × code: the total price of each code's `probed` rows."""
    code = np.repeat(np.arange(len(listed)), [len(own) for own in probed])
    row = np.concatenate(probed)
    with_children = scorer.reader.vocabulary.lineage.T.tocsr()
    totals = np.zeros((2, len(listed)))
    for chunk in chunks(len(row)):
        own = inputs.take(row[chunk])
        versions = own, without_codes(own, with_children[listed[code[chunk]]])
        for total, version in zip(totals, versions, strict=True):
            prices = (manual[row[chunk]] * scorer.factors_of(version)).sum(axis=1)
            total += np.bincount(code[chunk], prices, len(listed))
    return totals
