"""What a code does to a price: the factor that is lost if a member's past is read without it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from perilnet.arrays import Floats, Ints
from perilnet.pricing.history.claims.credibility import ClaimsCredibility
from perilnet.pricing.history.claims.inputs import Inputs
from perilnet.pricing.history.record import Record

_MOST_NAMED = 5  # of a member's codes
_SMALLEST_NAMED = np.log(1.1)


def without_codes(inputs: Inputs, removed: sparse.csr_array) -> Inputs:
    """Takes from each row the names that are marked in its row of `removed`."""
    codes = sparse.csr_array(inputs.codes - inputs.codes * (removed > 0))
    codes.eliminate_zeros()
    return replace(inputs, codes=codes)


def factors_by_code(
    scorer: ClaimsCredibility, record: Record, holder: Ints, start: Floats
) -> list[dict[str, Floats]]:
    """Gives each priced row its codes that matter most, with their factors by peril.

    The factors multiply, in their order, to what those codes do together.
    """
    found: list[dict[str, Floats]] = [{} for _ in holder]
    for places, inputs in scorer.inputs(record, holder, start):
        for row, place in enumerate(places):
            found[place] = _of_one_row(
                scorer, inputs.take(slice(row, row + 1)), record.costs.sum(axis=0)
            )
    return found


def _of_one_row(scorer: ClaimsCredibility, inputs: Inputs, costs: Floats) -> dict[str, Floats]:
    """Takes the weightiest code away, again and again. The perils weigh as their `costs` do."""
    names = scorer.reader.vocabulary.names
    found: dict[str, Floats] = {}
    while inputs.codes.nnz and len(found) < _MOST_NAMED:
        own = inputs.codes.indices
        copies = inputs.take(np.zeros(len(own), dtype=int))
        one_each = sparse.csr_array(
            (np.ones(len(own)), (np.arange(len(own)), own)), copies.codes.shape
        )
        lessened = without_codes(copies, one_each)
        (now,), then = scorer.factors_of(inputs), scorer.factors_of(lessened)
        effects = np.abs(np.log((now @ costs + 1e-12) / (then @ costs + 1e-12)))
        best = int(effects.argmax())
        if effects[best] < _SMALLEST_NAMED:
            break
        found[names[own[best]]] = now / then[best]
        inputs = lessened.take(slice(best, best + 1))
    return found
