"""Names and paths as a drafted query spells them."""


def quoted(text: str) -> str:
    """Give a path or another text in single quotes.

    >>> print(quoted("o'neil.csv"))
    'o''neil.csv'
    """
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    """Give a column's name, in double quotes unless it is safe without."""
    is_plain = name.isidentifier() and name.isascii() and "_" in name  # no keyword has one
    return name if is_plain else '"' + name.replace('"', '""') + '"'
