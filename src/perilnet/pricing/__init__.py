"""Tariffs.

It takes fitted models, and gives money. A price is a chain: the manual rate (`manual/`), the trend
(`trend/`), the history (`history/`) and a plan (`plans/`), and then a `renewal/`.
`build.py` fits it, `tariff.py` is what users hold, and `rates/` derives the rate table. `sql/`
writes that as a query, and `serving/` answers a server's requests. It runs without torch.
"""
