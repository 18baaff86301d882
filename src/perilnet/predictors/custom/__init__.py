"""A user's own torch module as a predictor.

custom.py    the fitted ensemble, which predicts by running the module
loading.py   importing the user's function, and building its module
    trial.py     what a module must pass on made-up rows
training.py  the fit, which starts, stops and restarts as that of our own networks does
checks.py    that trial for each module of a study, before any fit
"""
