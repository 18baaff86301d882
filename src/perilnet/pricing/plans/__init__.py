"""From a member's premium to what a plan pays, and from a group's members to its quote.

A deductible acts on a year's total, so its price needs that total's whole distribution.
`cost_distribution.py` holds it, with its `tail.py`, the `shared_risk.py` of groups, and the
`relatives.py` of families.

`fit.py` estimates all that:

- `single_claims.py`, `timeline.py` and `claim_years.py` turn rows into whole years of claims.
- `banding.py` and `quantising.py` gather those into bands and bins.
- `claim_shapes.py` describes one claim, for copays.
- `shared_risk_fit.py` measures the shared risks on `observed_years.py`.

`under_plan.py` applies it to a table of members:

- `loading.py` reads the plans, and `enrolment.py` gathers the rows into `member_years.py`.
- `cost_sharing.py` applies a plan to one year's claims.
- `expected_payment.py` takes the mean of that for each member. `interpolation.py` makes it fast.
- `payer.py` adds the `family_terms.py`, and sums members up by `convolution.py` to `totals.py`.
- `quote.py` reads a group's figures from those.
"""
