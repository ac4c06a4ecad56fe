"""Templates to source text: each module gets the imports and the helpers that it uses."""

from __future__ import annotations

import re
import textwrap
from functools import cache
from typing import Any

import jinja2

from gascompile.compiler.code.calls import Integrands
from gascompile.compiler.code.support import support_names, support_source
from gascompile.compiler.kernels.integrands import integrand_bodies
from gascompile.language.catalogue import shipped

_JIT = '@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})'
_WIDTH = 100
_INPUTS = (
    "checked_data",
    "checked_parameters",
    "first_state",
    "future_covariates",
    "held_covariates",
    "whole",
)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals["jit"] = _JIT
    environment.filters["lines"] = lambda lines, depth: textwrap.indent(
        "\n".join(lines) or "# nothing to prepare", "    " * depth
    )
    environment.filters["literal"] = _literal
    return environment


def _literal(values: Any) -> str:
    """A tuple of names or numbers in Python's syntax, over several lines if it is long."""
    items = [_item(value) for value in values]
    short = f"({', '.join(items)}{',' if len(items) == 1 else ''})"
    if len(short) < 70:
        return short
    return "(\n" + "".join(f"    {item},\n" for item in items) + ")"


def _item(value: Any) -> str:
    if isinstance(value, str):
        return '"' + value.encode("unicode_escape").decode().replace('"', '\\"') + '"'
    return re.sub(r"\b(inf|nan)\b", r"math.\1", repr(value))


def docstring(paragraphs: list[str]) -> str:
    """A paragraph that starts with spaces is a formula, and its further lines hang."""
    blocks = []
    for paragraph in paragraphs:
        escaped = paragraph.replace("\\", "/").replace('"', "'").encode("ascii", "replace").decode()
        wrapped = [
            textwrap.fill(text, _WIDTH - 6, subsequent_indent=" " * 8 if text[:1] == " " else "")
            for text in escaped.split("\n")
        ]
        blocks.append("\n".join(wrapped))
    text = "\n\n".join(blocks)
    return f'"""{text}\n"""' if "\n" in text else f'"""{text}"""'


def render(
    template: str, about: list[str], integrands: Integrands | None = None, **context: Any
) -> str:
    """One module: its docstring, imports, helpers and then the template's own text."""
    environment = _environment()
    body = environment.get_template(f"{template}.py.j2").render(**context).strip("\n")
    body = body.replace("    # nothing to prepare\n", "\0").replace("    \0", "").replace("\0", "")
    parts = [body]
    for depth, cases in integrand_bodies(integrands or Integrands()).items():
        callers = "\n".join(parts)
        routines = re.findall(rf"(_integrate|_tabulate|_sum|_count_quantile){depth}\(", callers)
        routines += ["_sum", "_integrate"] if depth else []
        parts = [
            environment.get_template("integrand.py.j2").render(depth=depth, cases=cases),
            environment.get_template("quadrature.py.j2").render(depth=depth, routines=routines),
            *parts,
        ]
    helpers = support_source(sorted(set(re.findall(r"(\w+)\(", "\n".join(parts)))))
    code = "\n\n\n".join(part.strip("\n") for part in (helpers, *parts) if part)
    imports = _imports(code, template)
    gap = "\n\n\n" if code.startswith(("@", "def ")) else "\n\n"
    return docstring(about) + (f"\n\n{imports}" if imports else "") + f"{gap}{code}\n"


def shared_support() -> str:
    """All the helpers in one module, for the cache. Whoever loads it supplies `_integrand`."""
    routines = ["_tabulate", "_count_quantile"]
    quadrature = _environment().get_template("quadrature.py.j2").render(depth="", routines=routines)
    code = f"{support_source(sorted(support_names()))}\n\n\n{quadrature}"
    return f"{_imports(code, 'support')}\n\n\n{code}"


def _imports(code: str, template: str) -> str:
    def uses(pattern: str) -> bool:
        return re.search(pattern, code) is not None

    local = [name for name in _INPUTS if template != "_inputs" and uses(rf"\b{name}\(")]
    groups = [
        ["import math"] * uses(r"\bmath\.") + ["import warnings"] * uses(r"\bwarnings\.warn"),
        ["import numpy as np"] * uses(r"\bnp\.") + ["from numba import njit"] * uses("@njit"),
        [f"from ._inputs import {', '.join(local)}"] * bool(local),
    ]
    return "\n\n".join("\n".join(group) for group in groups if group)
