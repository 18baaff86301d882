"""Fitted models, nagging, balancing, tariffs, saving and loading."""
