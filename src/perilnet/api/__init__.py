"""What Python users call: a study's tariffs from frames, and one model as an estimator.

It takes a study and tables, and gives fitted objects. It writes no file, and runs the same code as
the workflow's jobs.
"""
