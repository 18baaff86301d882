"""An exact rate table as one query that SQLite, DuckDB and PostgreSQL all run alike.

`query.py` puts it together. `numbers.py` reads the numeric columns, `spellings.py` and `levels.py`
the categorical ones, and `terms.py` looks up the relativities. `syntax.py` writes the SQL.
"""
