"""Files as people save them.

It takes a CSV, Parquet, Excel, SAS or Stata file, a frame or a query, and gives a table with its
columns as numbers, dates and text. It knows encodings, separators and notations, and nothing of
insurance.
"""

from perilnet.reading.frames import is_pandas
from perilnet.reading.sources import DETECT, Source, read_batches, read_table
from perilnet.reading.table import Table

__all__ = ["DETECT", "Source", "Table", "is_pandas", "read_batches", "read_table"]
