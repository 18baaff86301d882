"""Tariffs.

It takes fitted models, and gives money: each member's premium with its standard deviation, and
the rate table. It runs without torch.
"""
