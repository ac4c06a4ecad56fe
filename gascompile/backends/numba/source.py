"""Source text: the templates' environment, docstrings, and printed functions."""

from __future__ import annotations

import ast
import math
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

import jinja2

from gascompile.language.catalogue import shipped

_DECORATOR = '@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})'
_WIDTH = 94


def rendered(template: str, **context: Any) -> str:
    return _environment().get_template(f"{template}.py.j2").render(**context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"literal": _literal, "docstring": _docstring, "njit": _njit}
    return environment


def _njit(function: ast.FunctionDef) -> str:
    # Where a tree is shared, the first printing leaves spare parentheses.
    return f"{_DECORATOR}\n{ast.unparse(ast.parse(ast.unparse(function)))}"


def _literal(values: Iterable[str | float]) -> str:
    """A tuple of names or numbers in Python's syntax, over several lines if it is long."""
    items = [_item(value) for value in values]
    short = f"({', '.join(items)}{',' if len(items) == 1 else ''})"
    return short if len(short) < 70 else "(\n" + "".join(f"    {item},\n" for item in items) + ")"


def _item(value: str | float) -> str:
    if isinstance(value, str):
        return '"' + value.encode("unicode_escape").decode().replace('"', '\\"') + '"'
    return repr(value) if math.isfinite(value) else f'float("{value}")'


def _docstring(paragraphs: Iterable[str]) -> str:
    """A paragraph that starts with spaces is a formula, and its further lines hang."""
    blocks = []
    for paragraph in paragraphs:
        escaped = paragraph.replace("\\", "/").replace('"', "'").encode("ascii", "replace").decode()
        wrapped = [
            textwrap.fill(line, _WIDTH, subsequent_indent=" " * 8 if line[:1] == " " else "")
            for line in escaped.split("\n")
        ]
        blocks.append("\n".join(wrapped))
    return '"""{}\n"""'.format("\n\n".join(blocks))
