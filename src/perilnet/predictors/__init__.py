"""Maps from features to a family's links: regressions, networks, boosted trees."""
