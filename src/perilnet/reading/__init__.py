"""From a file as it was saved, or a frame, to columns of numbers and of text."""

from perilnet.reading.sources import DETECT, Source, read_table
from perilnet.reading.table import Table

__all__ = ["DETECT", "Source", "Table", "read_table"]
