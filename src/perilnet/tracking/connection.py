"""Opening a store: quickly refused if it is down or locked, and safely created if it is new."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import filelock
from mlflow import MlflowClient

from perilnet.files import remove, replacing
from perilnet.tracking.relocation import relocate
from perilnet.tracking.store import Store

_DATABASE_PORTS = {"postgresql": 5432, "mysql": 3306, "mssql": 1433}


@contextmanager
def connect(store: Store) -> Iterator[MlflowClient]:
    """Writers to one SQLite store take turns."""
    for name in ("mlflow", "alembic", "urllib3"):  # they would log addresses
        logging.getLogger(name).setLevel(logging.CRITICAL)
    if store.file:
        store.file.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(f"{store.file}.lock", timeout=300):
            if store.file.exists() and store.file.stat().st_size:
                relocate(store)  # which also finds a lock far sooner than MLflow would
            else:
                _create(store.file)
            yield MlflowClient(store.uri)
    elif store.is_http:
        address, credentials = store.without_credentials()
        if credentials:  # else MLflow would copy them into the runs' artifact addresses
            names = ("MLFLOW_TRACKING_USERNAME", "MLFLOW_TRACKING_PASSWORD")
            os.environ.update(zip(names, credentials, strict=True))
        yield MlflowClient(address)
    else:
        where = urlsplit(store.without_credentials()[0])
        port = where.port or _DATABASE_PORTS.get(where.scheme.split("+")[0])
        if where.hostname and port:  # MLflow itself would keep trying for minutes
            socket.create_connection((where.hostname, port), store.patience).close()
        yield MlflowClient(store.uri)


def _create(file: Path) -> None:
    """A store appears only once its migrations are through, so a kill leaves no half of one."""
    for leftover in [*file.parent.glob(f".{file.name}.*.partial*"), Path(f"{file}-journal")]:
        remove(leftover)
    with replacing(file) as scratch:
        MlflowClient(f"sqlite:///{scratch}").search_experiments()
