"""A cell that holds several levels at once, such as the benefits `{dental + medical}`."""

from collections.abc import Iterable

_PLUS = " + "


def as_set(levels: Iterable[str]) -> str:
    """Give one level as it is, and several in braces.

    >>> as_set(["medical", "dental"]), as_set(["dental"])
    ('{dental + medical}', 'dental')
    """
    distinct = sorted(set(levels))
    if len(distinct) == 1:
        return distinct[0]
    # A level's own plus is doubled, so that it stays one level.
    return "{" + _PLUS.join(level.replace(_PLUS, " ++ ") for level in distinct) + "}"


def parts_of_level(level: str) -> list[str]:
    """Undo `as_set`.

    >>> parts_of_level(as_set(["vision", "medical + drugs"]))
    ['medical + drugs', 'vision']
    """
    if not (level.startswith("{") and level.endswith("}") and _PLUS in level):
        return [level]
    return [part.replace(" ++ ", _PLUS) for part in level[1:-1].split(_PLUS)]


def with_parts(levels: Iterable[str]) -> list[str]:
    """Give the levels, and after them those that stand only in their sets."""
    levels = list(levels)
    return list(dict.fromkeys([*levels, *(x for level in levels for x in parts_of_level(level))]))
