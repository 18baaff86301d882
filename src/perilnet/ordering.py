"""The order in which people expect names that hold numbers."""

import re


def with_padded_numbers(text: str) -> str:
    """Give a key under which 9 sorts before 10.

    >>> sorted(["claims_10", "claims_9"], key=with_padded_numbers)
    ['claims_9', 'claims_10']
    """
    return re.sub(r"\d+", lambda number: number[0].zfill(20), text)
