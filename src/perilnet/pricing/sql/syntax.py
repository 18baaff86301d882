"""The SQL that SQLite, DuckDB and PostgreSQL share."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

Value = str | int | float
DIGITS = "0123456789"
_Item = TypeVar("_Item")
_BATCH = 16  # SQLite joins 64 tables at most, and its parser nests about 25 calls
_COMMENT_WIDTH = 97


def literal(value: Value) -> str:
    """Gives a value as SQL. A float has an exponent, without which DuckDB reads a decimal.

    >>> print(literal("it's"), literal(2), literal(0.5))
    'it''s' 2 0.5e0
    """
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, int):
        return str(value)
    digits = repr(float(value))
    return digits if "e" in digits else f"{digits}e0"


def listed(values: Iterable[Value]) -> str:
    """Gives the values in brackets, as for `IN`."""
    return f"({', '.join(map(literal, values))})"


def identifier(name: str) -> str:
    """Gives a name of the user's in quotes."""
    return '"' + name.replace('"', '""') + '"'


def double(expression: str) -> str:
    """Gives the expression as a float of 8 bytes."""
    return f"CAST({expression} AS DOUBLE PRECISION)"


def trimmed(text: str, characters: str) -> str:
    """Gives the `text` without these `characters` at either end."""
    return f"trim({text}, {literal(characters)})"


def case(branches: Iterable[tuple[str, str]], otherwise: str) -> str:
    """Gives the result of the first of the `branches` whose condition holds."""
    lines = [f"\n      WHEN {condition} THEN {result}" for condition, result in branches]
    return f"CASE{''.join(lines)}\n      ELSE {otherwise} END" if lines else otherwise


def comment(text: str) -> str:
    """Gives lines of comment that nothing in the `text` can end."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return "\n".join(f"-- {line}" for line in textwrap.wrap(printable, _COMMENT_WIDTH))


def select(columns: Mapping[str, str], source: str, kept: str | None = None) -> str:
    """Gives a SELECT of the `columns`, which are expressions by name, after any that are `kept`."""
    outputs = [kept] if kept else []
    outputs += [f"{expression} AS {name}" for name, expression in columns.items()]
    return "  SELECT\n    " + ",\n    ".join(outputs) + f"\n  FROM {source}"


def batches(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    """Cuts joins or nested calls into as many as one step can take."""
    for start in range(0, len(items), _BATCH):
        yield items[start : start + _BATCH]


class Query:
    """The tables and steps of a WITH clause, in the order in which they are added."""

    def __init__(self) -> None:
        self._parts: list[str] = []

    def table(
        self, name: str, about: str, columns: Sequence[str], rows: Sequence[Sequence[Value]]
    ) -> None:
        """Adds a table of constants. The casts in its first row set its types in PostgreSQL."""
        first = [double(literal(x)) if isinstance(x, float) else literal(x) for x in rows[0]]
        lines = ",\n  ".join([f"({', '.join(first)})", *map(listed, rows[1:])])
        self.step(f"{name} ({', '.join(columns)})", about, f"  VALUES\n  {lines}")

    def step(self, name: str, about: str, body: str) -> str:
        """Adds a step, and gives its `name`.

        It is materialized, since a database would else work out a column anew at each use.
        """
        heading = f"{comment(about)}\n" if about else ""
        self._parts.append(f"{heading}{name} AS MATERIALIZED (\n{body}\n)")
        return name

    def extend(
        self,
        source: str,
        name: str,
        about: str,
        columns: Mapping[str, str],
        joins: Sequence[str] = (),
    ) -> str:
        """Adds a step with all the columns of `source` and some more, and gives its `name`."""
        joined = "\n  LEFT JOIN ".join([source, *joins])
        return self.step(name, about, select(columns, joined, kept=f"{source}.*"))

    def mapping(self, name: str, source: str, *, key: str, value: str, of: str) -> str:
        """Adds a step with the `value` `of` each `key` in `source`, and gives its `name`.

        The grouping changes no row. Without it, PostgreSQL expects each join to multiply the rows,
        and compiles the query for a minute.
        """
        body = select({value: f"MIN({of})"}, source, kept=key)
        self._parts.append(f"{name} AS (\n{body}\n  GROUP BY {key}\n)")
        return name

    def ending_in(self, last: str) -> str:
        """Gives the whole statement, whose `last` part is a SELECT from the steps."""
        return "WITH\n" + ",\n\n".join(self._parts) + f"\n\n{last};\n"
