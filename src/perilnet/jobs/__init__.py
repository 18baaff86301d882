"""The workflow's steps.

Each takes the study and the files of earlier jobs, calls the parts above, and gives its own files.
"""
