"""The guard that keeps a command from overwriting a file that it reads."""

# ruff: noqa: PTH110, PTH112  (Path's own tests raise an error where permission is lacking)

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Self

from perilnet.errors import PerilnetError
from perilnet.study.layout import TARIFF_FILES

if TYPE_CHECKING:
    from perilnet.pricing.tariff import Tariff
    from perilnet.study.data import DataSettings

Inputs = Iterable[str | Path | None]


class OutputGuard:
    """Refuses a command's `output`, before any work, if that is one of its inputs under any name.

    Without an `output`, the guard does nothing. Its messages name the `option` that gave it.
    """

    def __init__(self, output: Path | None, inputs: Inputs, option: str = "--output") -> None:
        self._option = option
        # `new/../a.csv` does not exist yet, and is `a.csv` once the write has made `new`.
        self._target = Path(os.path.realpath(output)) if output else None
        if self._target and os.path.isdir(self._target):
            raise PerilnetError(f"{output} is a folder. Give {option} the name of a file.")
        self.protect(inputs)

    @classmethod
    def for_table(cls, output: Path | None, inputs: Inputs) -> Self:
        """A guard that also refuses a kind of file that no table is written as."""
        guard = cls(output, inputs)
        if output and output.suffix.lower() in (".xlsx", ".xls", ".gz"):
            raise PerilnetError(f"{output}: tables are written as .csv or .parquet.")
        return guard

    @classmethod
    def in_folder(cls, folder: Path, table: str, inputs: Inputs) -> Self:
        """A guard for a `folder` of results, of which only the `table` could be an input."""
        if os.path.exists(folder) and not os.path.isdir(folder):
            raise PerilnetError(f"{folder} is a file. Give --output the name of a folder.")
        return cls(folder / table, inputs)

    @property
    def replaces_a_file(self) -> bool:
        return self._target is not None and os.path.exists(self._target)

    def protect(self, inputs: Inputs) -> None:
        """Refuse the output if it is one of these inputs. A folder is a table in several files."""
        if self._target is None:
            return
        for given in filter(None, inputs):
            if self.replaces_a_file:
                for file in files_of(given):
                    if os.path.exists(file) and self._target.samefile(file):
                        raise PerilnetError(
                            f"The result would overwrite {file}. Choose another {self._option}."
                        )
            if os.path.isdir(given) and self._target.is_relative_to(os.path.realpath(given)):
                raise PerilnetError(
                    f"The result would become a part of the table {given}. "
                    f"Choose an {self._option} outside that folder."
                )

    def protect_data(self, data: "DataSettings") -> None:
        """Protect a study's files, and refuse a new one that a pattern of its claims would read."""
        self.protect(data.files)
        patterns = [table.path for table in [*data.claims, *data.codes] if table.path]
        for pattern in [*patterns, *(x for query in data.queries for x in query.patterns)]:
            if self._target and self._target.match(os.path.realpath(pattern)):
                raise PerilnetError(
                    f"The result would become a part of the claims {pattern}. "
                    f"Choose another {self._option}."
                )

    def protect_extracts(self, history: Path | None) -> None:
        """Protect the files that a history is read from, if that is a study file."""
        from perilnet.study.study_file import is_study_file, load_for_extracts

        if self._target and history and is_study_file(history):
            self.protect_data(load_for_extracts(history).data)

    def load_tariff(self, folder: Path) -> "Tariff":
        """Open a tariff, and protect its files and the lookups that it remembers."""
        from perilnet.storage.saved_tariff import load_tariff

        self.protect(folder / name for name in TARIFF_FILES)
        tariff = load_tariff(folder)
        self.protect(lookup["path"] for lookup in tariff.intake.lookups)
        return tariff


def files_of(path: str | Path) -> Iterator[Path]:
    """Give the path itself, or if it is a folder, each file at any depth in it."""
    if not os.path.isdir(path):
        yield Path(path)
    visited = set()
    for folder, subfolders, names in os.walk(path, followlinks=True):
        real_folder = os.path.realpath(folder)
        if real_folder in visited:  # links may lead in a circle
            subfolders.clear()
            continue
        visited.add(real_folder)
        yield from (Path(folder, name) for name in names)
