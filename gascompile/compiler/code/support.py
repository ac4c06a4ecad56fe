"""The hand-written numba routines, copied into each module that calls them.

numba's cache watches only the file that holds a function, so a module cannot import them.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from gascompile.language.catalogue import shipped


class _Definition(NamedTuple):
    source: str
    uses: frozenset[str]
    is_function: bool


@cache
def _definitions() -> dict[str, _Definition]:
    found = {}
    for path in sorted((shipped("templates") / "support").glob("*.py")):
        text = path.read_text(encoding="utf-8")
        lines = text.splitlines()
        for node in ast.parse(text).body:
            if isinstance(node, ast.FunctionDef):
                name, first = (
                    node.name,
                    min([node.lineno, *(d.lineno for d in node.decorator_list)]),
                )
            elif isinstance(node, ast.Assign):
                name, first = ast.unparse(node.targets[0]), node.lineno
            else:
                continue
            while lines[first - 2].startswith("#"):
                first -= 1
            uses = frozenset(n.id for n in ast.walk(node) if isinstance(n, ast.Name))
            source = "\n".join(lines[first - 1 : node.end_lineno])
            found[name] = _Definition(source, uses, isinstance(node, ast.FunctionDef))
    return found


def support_names() -> set[str]:
    return set(_definitions())


def support_source(names: Iterable[str]) -> str:
    """The source of these routines and of all that they use: constants first."""
    definitions = _definitions()
    needed = [name for name in names if name in definitions]
    for name in needed:
        needed += sorted(definitions[name].uses & definitions.keys() - set(needed))
    chosen = [found for name, found in definitions.items() if name in needed]
    constants = "\n".join(found.source for found in chosen if not found.is_function)
    parts = [constants, *(found.source for found in chosen if found.is_function)]
    return "\n\n\n".join(filter(None, parts))
