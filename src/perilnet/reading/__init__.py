"""Files as people save them.

It takes the bytes of a CSV, Parquet or Excel file, or a frame, and gives a table with its columns
as numbers, dates and text. It knows encodings, separators and notations, and nothing of insurance.
"""

from perilnet.reading.sources import DETECT, Source, is_pandas, read_batches, read_table
from perilnet.reading.table import Table

__all__ = ["DETECT", "Source", "Table", "is_pandas", "read_batches", "read_table"]
