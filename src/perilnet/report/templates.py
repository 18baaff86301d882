"""Blocks as one HTML file that needs no network."""

import base64
import re
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2
from markupsafe import Markup, escape

from perilnet.report.blocks import Block, Text


def page(
    title: str, heading: str, chapters: Mapping[str, Sequence[Block]], *, is_simulated: bool = False
) -> str:
    """The HTML of these `chapters`, with a list of them at its side."""
    return template("page.html").render(
        title=title, heading=heading, chapters=chapters, is_simulated=is_simulated
    )


@cache
def template(name: str) -> jinja2.Template:
    """One of this package's, which escapes all that it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("perilnet.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters |= {"folds": _folds, "code": _with_code}
    return environment.get_template(name)


def _folds(blocks: list[Block]) -> list[tuple[str | None, list[Block]]]:
    """A chapter cut at its headings. The first part has none, and is always shown."""
    parts: list[tuple[str | None, list[Block]]] = [(None, [])]
    for block in blocks:
        if isinstance(block, Text) and block.style == "h3":
            parts.append((block.text, []))
        else:
            parts[-1][1].append(block)
    return [(heading, own) for heading, own in parts if own]


def _with_code(text: str) -> Markup:
    """Escaped, and with what stands in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
