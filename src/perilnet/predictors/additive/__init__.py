"""Additive models: a smooth curve for each number, credibility for each level, and some pairs.

`axes.py` lays out a term's table, and `smooths.py` gives it penalties and limits. `solver.py` fits
the tables, with penalties from `smoothing.py`. That needs the matrices of `gram.py`, which many
terms have only within their `groups.py`. `pairs.py` picks interactions, and `fit.py` leads from a
task to the fitted `tables.py`.

Intervals come from `light_fit.py`, which fits those tables again under `light_priors.py`. It has
its columns from `light_design.py`, and solves for all of them together by `elimination.py`.
"""
