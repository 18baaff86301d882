"""Why a model prices as it does.

It takes a model or a tariff, seen through its predictions alone, and gives tables of importance,
dependence, interactions and Shapley values.
"""
