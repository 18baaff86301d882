"""Diagnoses, procedures and drugs, in any coding system.

`spelling.py` gives each code one spelling and its parents. `lines.py` reads the tables of
`data.codes`, and finds the portfolio's row for each code.
"""
