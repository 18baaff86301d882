"""The files of a renewal, and their names."""

import re
from pathlib import Path
from urllib.parse import quote

from perilnet.files import write_file
from perilnet.pricing.renewal.accounts import accounts_of
from perilnet.pricing.renewal.renewal import Renewal
from perilnet.report.renewal.exhibit import exhibit_of
from perilnet.report.renewal.exhibit_page import exhibit_page
from perilnet.report.renewal.exhibit_workbook import exhibit_workbook
from perilnet.report.renewal.summary import summary_page
from perilnet.tables.export import write_table

TABLE, SUMMARY, EXHIBITS = "renewals.csv", "summary.html", "exhibits"

_LONGEST_NAME = 60  # characters, of up to four bytes each
_RESERVED_BY_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def write_renewal(folder: Path, renewal: Renewal, *, with_exhibits: bool) -> list[Path]:
    """Writes the table, the summary and any exhibits, and gives the files of those."""
    write_table(folder / TABLE, renewal.table(details=True))
    files: list[Path] = []
    addresses = {}
    taken: set[str] = set()
    accounts = accounts_of(renewal) if with_exhibits else []
    for account in accounts:
        stem = file_stem(account.name, taken)
        sheet = exhibit_of(account)
        page, workbook = (folder / EXHIBITS / f"{stem}.{kind}" for kind in ("html", "xlsx"))
        write_file(page, exhibit_page(account, sheet))
        write_file(workbook, exhibit_workbook(account, sheet))
        files += [page, workbook]
        addresses[account.name] = quote(f"{EXHIBITS}/{page.name}")
    write_file(folder / SUMMARY, summary_page(renewal, addresses))
    return files


def file_stem(name: str, taken: set[str]) -> str:
    """Gives a group a file's name that any system takes, and adds it to those that are `taken`.

    >>> taken = set()
    >>> [file_stem(name, taken) for name in ["../A&B Ltd.", "a b ltd", "Nul", "?"]]
    ['A_B_Ltd', 'a_b_ltd-2', 'group_Nul', 'group_']
    """
    plain = re.sub(r"[^\w-]+", "_", name).strip("_-")[:_LONGEST_NAME]
    if not plain or _RESERVED_BY_WINDOWS.fullmatch(plain):
        plain = f"group_{plain}"
    stem, number = plain, 1
    while stem.casefold() in taken:
        number += 1
        stem = f"{plain}-{number}"
    taken.add(stem.casefold())
    return stem
