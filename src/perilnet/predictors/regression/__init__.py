"""Regressions: their terms, a design matrix that exploits categories, and the solvers."""
