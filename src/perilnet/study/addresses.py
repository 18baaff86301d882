"""The address of a database, whose secrets stay in the environment."""

import re
from urllib.parse import unquote

VARIABLE = re.compile(r"\$\{(\w+)\}")

_PARTS = re.compile(r"[\w+]+://(?:[^:/@]*(?::(?P<password>.*))?@)?.*", re.DOTALL)
_SECRET_OPTION = re.compile(r"(?i)(?:pass(?:word|wd|phrase)|pwd|secret|token)(?:=|%3D)([^&;]*)")


def without_secrets(address: str) -> str:
    """Give the address back, if it holds no password. The error never repeats it."""
    if VARIABLE.fullmatch(address):
        return address
    if not _PARTS.fullmatch(address):
        raise ValueError("give a SQLAlchemy address, such as postgresql://user@host/claims.")
    if not all(map(VARIABLE.fullmatch, secrets_in(address))):
        raise ValueError(
            "it holds a password, and a study is copied into its results. Name a variable of the "
            "environment instead, as in postgresql://user:${WAREHOUSE_PASSWORD}@host/claims."
        )
    return address


def secrets_in(address: str) -> list[str]:
    """Give the passwords and tokens in an address, both as written and as meant.

    >>> secrets_in("mssql://ann:a%2Fb@host/claims")
    ['a%2Fb', 'a/b']
    """
    parts = _PARTS.fullmatch(address)
    written = [parts["password"] if parts else None, *_SECRET_OPTION.findall(address)]
    return [form for secret in written if secret for form in (secret, unquote(secret))]


def file_behind(address: str) -> str | None:
    """Give the file of a SQLite database.

    >>> file_behind("sqlite:///data/claims.db")
    'data/claims.db'
    """
    found = re.fullmatch(r"sqlite(?:\+\w+)?:///([^?$]+)", address)
    return found[1] if found else None
