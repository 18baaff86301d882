"""How good the models and tariffs are.

It takes predictions with what happened, and gives tables: scores, intervals, lift, calibration,
price changes, and the description of the portfolio.
"""
