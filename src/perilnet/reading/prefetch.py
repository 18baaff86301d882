"""Keeping a second core busy."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def one_ahead(items: Iterable[T]) -> Iterator[T]:
    """Give the items, making each in another thread while the one before it is in use.

    No item may be None.

    >>> list(one_ahead(map(str, range(3))))
    ['0', '1', '2']
    """
    remaining = iter(items)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, remaining, None)
        while True:
            item = coming.result()
            if item is None:
                return
            coming = pool.submit(next, remaining, None)
            yield item
