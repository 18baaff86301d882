"""From a member's premium to what a plan pays, and from a group's members to its quote.

A deductible acts on a year's total, so it needs that total's whole distribution. `costs` holds it,
`cost_sharing` applies a plan to one year's claims, `expected` takes the mean for each member, and
`totals` and `quoting` add members up. `offer` does all that for a table of members.
"""
