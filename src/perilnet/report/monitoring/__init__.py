"""The page on a tariff in force."""
