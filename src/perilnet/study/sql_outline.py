"""What a query over files names, found by DuckDB's parser without running it."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

Node = dict[str, Any]

_READS_FILES = re.compile(r"read_\w+|parquet_\w+|sniff_csv|glob")
_MATCHES = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN", "~~", "!~~", "~~*"}
_ADDS_ROWS = {"SET_OPERATION_NODE", "PIVOT", "TABLE_FUNCTION", "EXPRESSION_LIST", "unnest"}


@dataclass(frozen=True)
class Outline:
    """The files and the columns of a query. Names of columns are in lower case.

    Attributes:
        tables: The files and patterns that stand in the place of a table, as in `from 'a.csv'`.
        arguments: Those that are given to one of DuckDB's own functions, such as `read_csv`.
        words: Every name and text in the query, among which are the columns that it names.
        patterns: Those by which it chooses columns, as in `columns('paid_.*')`.
        casts: By column, the types that it is cast to.
        compared_with_text: The columns that it matches against quoted text, by =, IN or LIKE.
        only_joins: Whether it has a join, and no other way to give more rows than its files have.
        uses_unnamed: Whether a column that it does not name can change the other columns.
    """

    tables: list[str]
    arguments: list[str]
    words: frozenset[str]
    patterns: list[str]
    casts: dict[str, set[str]]
    compared_with_text: frozenset[str]
    only_joins: bool
    uses_unnamed: bool

    def names(self, column: str) -> bool:
        """Say whether the query mentions this column, or chooses it by a pattern."""
        is_chosen = any(re.search(pattern, column) for pattern in self.patterns)
        return is_chosen or column.lower() in self.words


@cache
def outline_of(query: str) -> Outline:
    """Give the outline of one SELECT. Anything else raises a ValueError with the remedy."""
    top = _parsed(query)
    nodes = list(_nodes_in(top))
    kinds = set(map(_kind_of, nodes))
    return Outline(
        tables=list(dict.fromkeys(_tables(nodes))),
        arguments=list(dict.fromkeys(_arguments(nodes))),
        words=frozenset(text.lower() for text in _texts_in(top)),
        patterns=[_pattern(node) for node in nodes if node.get("columns") is True],
        casts=_casts(nodes),
        compared_with_text=frozenset(_compared_with_text(nodes)),
        only_joins="JOIN" in kinds and kinds.isdisjoint(_ADDS_ROWS),
        uses_unnamed=_uses_unnamed(top, nodes),
    )


def _parsed(query: str) -> Node:
    import duckdb

    with duckdb.connect(config={"threads": 1}) as connection:
        parse = "select json_serialize_sql(?, skip_null := true, skip_empty := true)"
        ((text,),) = connection.execute(parse, [query]).fetchall()
    tree = json.loads(text)
    if tree["error"] and tree["error_type"] == "parser":
        raise ValueError(f"this is no valid SQL: {tree['error_message']}.")
    if tree["error"] or len(tree.get("statements", [])) != 1:
        raise ValueError("give one SELECT. A PIVOT must list its values, as in ON kind IN (a, b).")
    return dict(tree["statements"][0]["node"])


def _nodes_in(tree: Any) -> Iterator[Node]:
    if isinstance(tree, dict):
        yield tree
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _nodes_in(branch)


def _texts_in(top: Node) -> Iterator[str]:
    """Give all but the words with which the parser labels its nodes."""
    for node in _nodes_in(top):
        for key, value in node.items():
            if key not in ("type", "class", "kind", "function_name", "qualified_name", "path"):
                values = value if isinstance(value, list) else [value]
                yield from (text for text in values if isinstance(text, str))


def _tables(nodes: list[Node]) -> Iterator[str]:
    own = {entry["key"].lower() for x in nodes for entry in x.get("cte_map", {}).get("map", [])}
    for node in nodes:
        if node.get("type") != "BASE_TABLE":
            continue
        name, *rest = node["qualified_name"]["path"]
        if rest:
            raise ValueError(
                f"put the file's name in single quotes, as in '{'.'.join([name, *rest])}'. For a "
                "table in a warehouse, give its address as `database`."
            )
        if name.lower() not in own:
            yield name


def _arguments(nodes: list[Node]) -> Iterator[str]:
    for node in nodes:
        function = node["function"] if node.get("type") == "TABLE_FUNCTION" else {}
        if _READS_FILES.fullmatch(function.get("function_name", "")):
            yield from _constants_in(function.get("arguments", [])[:1])


def _constants_in(tree: Any) -> list[str]:
    return [node.get("text", "") for node in _nodes_in(tree) if node.get("kind") == "STRING"]


def _pattern(star: Node) -> str:
    """A choice by anything but a regular expression may take any column."""
    choice = star.get("expr", {})
    if choice.get("class") != "CONSTANT":
        return ""
    pattern = "".join(_constants_in(choice))
    try:
        re.compile(pattern)
    except re.error:
        return ""
    return pattern


def _casts(nodes: list[Node]) -> dict[str, set[str]]:
    casts: dict[str, set[str]] = {}
    for node in nodes:
        if node.get("class") == "CAST" and node["child"]["class"] == "COLUMN_REF":
            column = node["child"]["column_names"][-1].lower()
            casts.setdefault(column, set()).add(_type_of(node))
    return casts


def _type_of(cast: Node) -> str:
    return next(
        str(x["type_name"]).lower() for x in _nodes_in(cast["type_expr"]) if "type_name" in x
    )


def _kind_of(node: Node) -> str:
    return str(node.get("function_name") or node.get("type"))


def _compared_with_text(nodes: list[Node]) -> Iterator[str]:
    for node in (x for x in nodes if _kind_of(x) in _MATCHES):
        arguments = [argument["expression"] for argument in node.get("arguments", [])]
        sides = arguments or node.get("children") or [node["left"], node["right"]]
        if any(side["class"] == "CONSTANT" and _constants_in(side) for side in sides):
            yield from (x["column_names"][-1].lower() for x in sides if x["class"] == "COLUMN_REF")


def _uses_unnamed(top: Node, nodes: list[Node]) -> bool:
    """Only a `*` that hands its columns straight to the result is known to be harmless."""
    is_plain = not top.get("modifiers") and top.get("aggregate_handling") == "STANDARD_HANDLING"
    harmless = top.get("select_list", []) if is_plain else []
    tables = {x.get("alias", "").lower() for x in nodes if x.get("type") == "BASE_TABLE"}
    for node in nodes:
        is_star = node.get("class") == "STAR" and not node.get("columns")
        if is_star and not any(node is own for own in harmless):
            return True
        is_whole_row = ".".join(node.get("column_names", ["."])).lower() in tables
        is_by_place = "column_name_alias" in node or node.get("class") == "POSITIONAL_REFERENCE"
        takes_the_rest = node.get("type") == "PIVOT" or node.get("ref_type") == "NATURAL"
        if is_whole_row or is_by_place or takes_the_rest:
            return True
    return False
