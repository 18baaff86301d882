"""Snakemake finds `--logger perilnet` by this package's name."""

from perilnet.jobs.progress import Progress as LogHandler

__all__ = ["LogHandler"]
