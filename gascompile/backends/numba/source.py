"""Source text: the templates' environment, docstrings, and printed functions."""

from __future__ import annotations

import ast
import math
import re
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

import jinja2

from gascompile.language.catalogue import shipped

_DECORATOR = '@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})'
_ASSIGNMENT = re.compile(r"( +)(\w+(?:\[[^=]*\])? \+?= )(.*)")
_WIDTH, _LONGEST_LINE = 94, 100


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
    environment.filters |= {"quoted": _quoted, "filled": _filled}
    return environment


def _njit(function: ast.FunctionDef) -> str:
    # Where a tree is shared, the first printing leaves spare parentheses.
    head, body = ast.unparse(ast.parse(ast.unparse(function))).split("\n", 1)
    if len(head) > _LONGEST_LINE:
        arguments = "".join(f"{argument.arg}, " for argument in function.args.args)
        head = f"def {function.name}(\n{_filled(arguments, 4)}\n):"
    return "\n".join([_DECORATOR, head, *map(_broken, body.split("\n"))])


def _broken(line: str) -> str:
    """An assignment deep within loops may be too long for one line."""
    if len(line) <= _LONGEST_LINE or not (parts := _ASSIGNMENT.fullmatch(line)):
        return line
    indent, target, value = parts.groups()
    return f"{indent}{target}(\n{_filled(value, len(indent) + 4)}\n{indent})"


def _filled(text: str, indent: int) -> str:
    return textwrap.indent(
        textwrap.fill(text, _WIDTH - indent, break_long_words=False, break_on_hyphens=False),
        " " * indent,
    )


def _literal(values: Iterable[str | float]) -> str:
    """A tuple of names or numbers in Python's syntax, over several lines if it is long."""
    items = [_item(value) for value in values]
    short = f"({', '.join(items)}{',' if len(items) == 1 else ''})"
    return short if len(short) < 70 else "(\n" + "".join(f"    {item},\n" for item in items) + ")"


def _quoted(value: str | tuple[str | int, ...]) -> str:
    return _literal(value) if isinstance(value, tuple) else _item(value)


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
