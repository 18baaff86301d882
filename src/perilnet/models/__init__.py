"""Fitted models: a family times a predictor, and the models that are made of models.

It takes a portfolio's training rows, and gives nagged and balanced models, blends, copulas and
two-part models. Each predicts a mean and a whole distribution for any member.
"""
