"""A tariff in force against the claims that have come since, and what to do about it."""
