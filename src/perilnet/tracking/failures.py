"""Why a store could not be updated, and whether trying again can help."""

import re
from pathlib import Path

from perilnet.tracking.store import Store

_AGAIN = "Run the same command again to deliver them, without training."
_MEND = "Once that is mended, the next run delivers them without training."
_ADDRESS = "`tracking.uri` or MLFLOW_TRACKING_URI"
_LASTING = {
    "filesystem tracking backend": (
        f"MLflow no longer writes to a plain folder. Set {_ADDRESS} to a server or to "
        "sqlite:///mlflow.db, or else set MLFLOW_ALLOW_FILE_STORE=true"
    ),
    "unsupported URI": f"MLflow knows no such kind of address. Correct {_ADDRESS}",
    "out-of-date database schema": (
        "another version of MLflow made this database. Back it up, and run `mlflow db upgrade` "
        "on it"
    ),
    r"error code 40[13]\b|UNAUTHENTICATED|PERMISSION_DENIED": (
        "the server refuses this user. Check MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD"
    ),
    r"error code 40[45]\b": f"no MLflow server answers at this address. Correct {_ADDRESS}",
    "SSLError|CERTIFICATE": (
        "no secure connection could be made. Check for http in place of https, or set "
        "MLFLOW_TRACKING_SERVER_CERT_PATH"
    ),
}
_PASSING = re.compile(
    r"(?i)locked|lock '|timed? ?out|connection|max retries|temporar|name or service|disk"
    r"|no space|\b(408|429|50[0234])\b"
)


def warning_for(error: Exception, store: Store, folder: Path) -> str:
    """What to tell the user, whose files are safe in `folder`."""
    cause = cause_of(error, store)
    remedy = _AGAIN if may_pass(error, store) else _MEND
    return f"MLflow at {store} could not be updated: {cause}. All results are in {folder}. {remedy}"


def may_pass(error: Exception, store: Store) -> bool:
    """Whether the same call may succeed later, as after an outage or a lock."""
    is_lasting = cause_of(error, store) in _LASTING.values()
    return not is_lasting and bool(_PASSING.search(_text_of(error, store)))


def cause_of(error: Exception, store: Store) -> str:
    """In our own words if it is a known one, and never with a password."""
    text = _text_of(error, store)
    known = next((cause for sign, cause in _LASTING.items() if re.search(sign, text)), None)
    return known or text.splitlines()[0][:300].rstrip(". ")


def _text_of(error: Exception, store: Store) -> str:
    return store.scrub(f"{type(error).__name__}: {error}")
