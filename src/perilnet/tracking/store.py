"""Where runs are tracked, and whether they arrived. MLflow itself is not imported here."""

import json
import os
import re
import sqlite3
import uuid
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from perilnet.files import write_file
from perilnet.study.layout import RESULTS
from perilnet.study.schema import Study

DEFAULT_STORE = RESULTS / "mlflow.db"
_SQLITE = re.compile(r"sqlite(?:\+\w+)?:///(?:file:)?(?P<path>[^?]+)(?:\?.*)?")
_CREDENTIALS = re.compile(r"(?<=://)([^:/\s]*):(\S*)@")


def redacted(text: str) -> str:
    """
    >>> redacted("https://ann:p@ss@mlflow.example.org")
    'https://ann:***@mlflow.example.org'
    """
    return re.sub(r"(?i)(password=)[^&\s]+", r"\1***", _CREDENTIALS.sub(r"\1:***@", text))


@dataclass(frozen=True, repr=False)
class Store:
    """An MLflow store or server. As text, it never shows a password."""

    uri: str

    @classmethod
    def of(cls, study: Study | None) -> Self:
        named = (study and study.tracking.uri) or os.environ.get("MLFLOW_TRACKING_URI")
        return cls(named or f"sqlite:///{DEFAULT_STORE}")

    def __str__(self) -> str:
        return str(self.file or redacted(self.uri))

    @property
    def file(self) -> Path | None:
        """The database, if the store is SQLite."""
        found = _SQLITE.fullmatch(self.uri)
        return Path(found["path"]) if found else None

    @property
    def patience(self) -> float:
        """The seconds to wait for a lock: SQLite's own `timeout`, if the address has one."""
        given = re.search(r"[?&]timeout=(\d+\.?\d*)", self.uri)
        return float(given[1]) if given else 5

    @property
    def is_http(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    def without_credentials(self) -> tuple[str, tuple[str, str] | None]:
        """The bare address, and the user and password that were in it."""
        if not (found := _CREDENTIALS.search(self.uri)):
            return self.uri, None
        return self.uri.replace(found[0], ""), (unquote(found[1]), unquote(found[2]))

    def scrub(self, text: str) -> str:
        """Take the password out of a message, in whatever form a library put it there."""
        found, text = _CREDENTIALS.search(self.uri), redacted(text)
        for secret in {found[2], unquote(found[2])} - {""} if found else []:
            text = text.replace(secret, "***")
        return text

    def identity(self, experiment: str) -> str | None:
        """It changes when this folder moves, or a SQLite store or its experiment is deleted."""
        if self.file is None:
            return f"{Path.cwd()} {self}"
        found = self.experiments().get(experiment)
        return f"{Path.cwd()} {self} {found[1]}" if found else None

    def experiments(self) -> dict[str, tuple[int, int]]:
        """By name, the id and the creation time of each one in a SQLite store that can be read."""
        query = (
            "SELECT name, experiment_id, creation_time FROM experiments WHERE lifecycle_stage = ?"
        )
        return {name: (id, time) for name, id, time in self._rows(query, "active")}

    def tagged(self, key: str) -> set[int]:
        """The experiments in such a store that have this tag."""
        query = "SELECT experiment_id FROM experiment_tags WHERE key = ?"
        return {id for (id,) in self._rows(query, key)}

    def _rows(self, query: str, parameter: str) -> list[Any]:
        assert self.file
        try:
            address = f"{self.file.resolve().as_uri()}?mode=ro"
            with closing(sqlite3.connect(address, timeout=1, uri=True)) as database:
                return database.execute(query, [parameter]).fetchall()
        except sqlite3.Error:
            return []


@dataclass(frozen=True)
class Receipt:
    """The outcome of the `track` job, whose only parameter is `token`."""

    token: str
    identity: str | None
    warning: str | None = None
    owner: str | None = None  # release 1.1 had none

    @classmethod
    def read(cls, path: Path) -> Self | None:
        return cls(**json.loads(path.read_bytes())) if path.exists() else None

    def write(self, path: Path) -> None:
        write_file(path, json.dumps(asdict(self)))

    @classmethod
    def token_for(cls, path: Path, store: Store, experiment: str) -> str:
        """The last token while its delivery stands, or else a new one, which reruns the job."""
        last = cls.read(path)
        if last and not last.warning and last.identity == store.identity(experiment):
            return last.token
        return uuid.uuid4().hex
