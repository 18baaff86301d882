"""Tables for the terminal."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


def aligned(table: "pl.DataFrame") -> str:
    """With words on the left, and numbers on the right and to the cent.

    >>> import polars as pl
    >>> print(aligned(pl.DataFrame({"peril": ["dental"], "claims": [1200], "paid": [0.126]})))
    peril   claims  paid
    dental   1,200  0.13
    """
    columns = []
    for column in table:
        form = "z,.2f" if column.dtype.is_float() else "," if column.dtype.is_integer() else ""
        cells = [column.name, *("" if x is None else format(x, form) for x in column)]
        pad, width = str.rjust if form else str.ljust, max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
