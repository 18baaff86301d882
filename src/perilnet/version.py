"""Stored results are computed anew when this changes."""

__version__ = "1.5.0"
