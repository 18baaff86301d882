"""Rows dealt into piles, which wait on disk once there are many."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from perilnet.errors import PerilnetError

PILES = 64
IN_MEMORY = 2_000_000  # rows


class Piles(ExitStack):
    """Takes frames with a `pile` column, and gives each pile's rows together, in their order."""

    def __init__(self) -> None:
        super().__init__()
        self._held: list[pl.DataFrame] = []
        self._files: list[list[Path]] = [[] for _ in range(PILES)]
        self._folder: Path | None = None

    def add(self, rows: pl.DataFrame) -> None:
        self._held.append(rows)
        if sum(map(len, self._held)) > IN_MEMORY:
            self._spill()

    def __iter__(self) -> Iterator[pl.DataFrame]:
        if self._folder is None:
            yield from [pl.concat(self._held, rechunk=True)] if self._held else []
            return
        self._spill()
        for files in filter(None, self._files):
            yield pl.concat([pl.read_ipc(file.read_bytes()) for file in files], rechunk=True)

    def _spill(self) -> None:
        try:
            scratch = self._folder or self.enter_context(
                tempfile.TemporaryDirectory(prefix="perilnet-")
            )
            self._folder = Path(scratch)
            for rows in pl.concat(self._held).partition_by("pile") if self._held else []:
                files = self._files[pile := rows["pile"][0]]
                files.append(self._folder / f"{pile}.{len(files)}")
                rows.write_ipc(files[-1], compression="uncompressed")
        except OSError as error:
            raise PerilnetError(
                f"Cannot set the claim lines aside in {tempfile.gettempdir()} ({error}). They take "
                "35 bytes each: free some space, or name another folder in TMPDIR."
            ) from None
        self._held = []
