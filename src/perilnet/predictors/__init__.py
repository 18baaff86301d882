"""Regressions, networks and boosted trees.

A predictor takes a family with encoded training rows, and gives a map from features to that
family's links.
"""
