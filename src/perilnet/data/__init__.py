"""The portfolio.

It takes tables of members and claims, and gives a checked portfolio with what was found in it,
its folds, and its features as numbers. The built-in examples are here too.
"""
