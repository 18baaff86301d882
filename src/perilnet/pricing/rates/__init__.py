"""Rate tables: a tariff as a base rate and relativities, exact or as near as a table gets.

- `table.py` makes a tariff's tables, and `nearest.py` fits one to premiums that are no product.
- `exactness.py` says whether a tariff is a table, and if not, why.
- `given.py` turns a table from a file into a model.
- `effects.py` gives any relativity with its errors, and `bands.py` says which ones a table lists.
- `relativities.py` writes the table for a reader, and `spreadsheet.py` the one for formulas.
"""
