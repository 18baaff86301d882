"""The only part that talks to MLflow.

It takes a study's result files, which are the truth, and gives runs and models that mirror them.
While a study runs, its fits write journals, and one process beside the jobs logs those live.
"""
