"""Rates that a study gives in files.

- `curves.py` reads one feature's fixed relativities.
- `table.py` reads a whole rate table, and checks that it leaves nobody out.
- `rows.py` reads that table's rows, and `entries.py` whom each is for.
- `labels.py` and `formulas.py` know the texts that a row may hold.
- `files.py` has what both kinds of file share.
"""
