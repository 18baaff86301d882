"""A user's own torch module as a predictor.

custom.py    the fitted ensemble, which predicts by running the module
loading.py   importing the user's function, and building and checking its module
training.py  the fit, which starts, stops and restarts as that of our own networks does
checks.py    a trial of each module of a study, before any fit
"""
