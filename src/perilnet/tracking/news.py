"""What jobs tell the live tracker, through files in a folder. Nobody waits for an answer."""

import json
import uuid
from contextlib import suppress
from typing import NamedTuple

from perilnet.errors import PerilnetError
from perilnet.files import write_file
from perilnet.study.layout import Layout


class FitBegun(NamedTuple):
    """A job has begun to fit these blocks of `folds` and `seeds`."""

    name: str
    split: str
    folds: str
    seeds: str


class Scored(NamedTuple):
    """The scores of this model or tariff are written."""

    name: str


class AllDone(NamedTuple):
    """The job `track` waits for the tracker to end, and for a receipt with this `token`."""

    token: str


News = FitBegun | Scored | AllDone
_KINDS = {kind.__name__: kind for kind in (FitBegun, Scored, AllDone)}


def tell(layout: Layout, news: News) -> bool:
    """Leave the `news` if this run has a live tracker, and give whether that was done.

    What is lost is made up for at the end of the study.
    """
    if layout.news.is_dir():
        with suppress(PerilnetError):
            text = json.dumps([type(news).__name__, *news])
            write_file(layout.news / f"{uuid.uuid4().hex}.json", text)
            return True
    return False


def collect(layout: Layout) -> list[News]:
    """Take all that was told since the last time."""
    found = []
    for path in layout.news.glob("*.json"):
        with suppress(OSError):
            kind, *fields = json.loads(path.read_bytes())
            path.unlink()
            found.append(_KINDS[kind](*fields))
    return found
