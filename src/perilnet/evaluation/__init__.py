"""Scores, lift, backtests, and comparisons with their intervals."""
