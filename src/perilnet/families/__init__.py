"""Distributions, one per file.

A family takes links (its parameters, on the scale on which effects add up) and observed outcomes.
It gives losses, their derivatives, means and moments, for NumPy arrays and torch tensors alike.
"""
