"""Following a SQLite store that was moved or copied together with its artifacts.

MLflow stores each artifact's absolute address, and has no call that changes one.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from perilnet.tracking.store import Store

ARTIFACTS = "mlartifacts"
_ADDRESSES = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "logged_models": ["artifact_location"],
    "model_versions": ["source", "storage_location"],
}


def artifact_folder(file: Path, experiment: str) -> Path:
    """Beside the store `file`, so that the two travel together."""
    return file.resolve().parent / ARTIFACTS / experiment


def relocate(store: Store) -> None:
    """Point each address at the folder beside the store, unless its files stayed behind."""
    assert store.file
    with closing(sqlite3.connect(store.file, timeout=store.patience)) as database, database:
        database.execute("BEGIN IMMEDIATE")
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if "experiments" not in tables:
            return
        experiments = database.execute("SELECT name, artifact_location FROM experiments")
        for name, old in experiments.fetchall():
            new = artifact_folder(store.file, name)
            if (
                old.startswith("file:")
                and path_of(old) != new
                and path_of(old).parts[-2:] == new.parts[-2:]
            ):
                for table in tables & _ADDRESSES.keys():
                    for column in _ADDRESSES[table]:
                        _readdress(database, table, column, old, new.as_uri())


def _readdress(database: sqlite3.Connection, table: str, column: str, old: str, new: str) -> None:
    query = f"SELECT rowid, {column} FROM {table} WHERE instr({column} || '/', ?) = 1"
    for row, before in database.execute(query, [f"{old}/"]).fetchall():
        after = new + before.removeprefix(old)
        if path_of(after).exists() or not path_of(before).exists():
            database.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", [after, row])


def path_of(address: str) -> Path:
    """The file or folder at an `address` that begins with `file:`."""
    return Path(url2pathname(urlsplit(address).path))
