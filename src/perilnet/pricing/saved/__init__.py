"""A tariff that a study names as `saved`: it is scored beside the others, and never fitted."""
