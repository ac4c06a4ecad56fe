"""The hand-written numba routines, copied into each module that calls them.

numba's cache watches only the file that holds a function, so a module cannot import them.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from gascompile.language.catalogue import shipped


class _Definition(NamedTuple):
    source: str
    uses: frozenset[str]
    kind: str  # "constant", "compiled", or "plain" for a function that builds a constant


@cache
def _definitions() -> dict[str, _Definition]:
    found: dict[str, _Definition] = {}
    for path in sorted((shipped("templates") / "support").glob("*.py")):
        text = path.read_text(encoding="utf-8")
        lines = text.splitlines()
        for node in ast.parse(text).body:
            if isinstance(node, ast.FunctionDef):
                names, first = (
                    [node.name],
                    min([node.lineno, *(d.lineno for d in node.decorator_list)]),
                )
            elif isinstance(node, ast.Assign):
                names, first = re.findall(r"\w+", ast.unparse(node.targets[0])), node.lineno
            else:
                continue
            while lines[first - 2].startswith("#"):
                first -= 1
            uses = frozenset(n.id for n in ast.walk(node) if isinstance(n, ast.Name))
            source = "\n".join(lines[first - 1 : node.end_lineno])
            kind = (
                "constant"
                if isinstance(node, ast.Assign)
                else "compiled"
                if "@njit" in source
                else "plain"
            )
            found |= dict.fromkeys(names, _Definition(source, uses, kind))
    return found


def support_names() -> set[str]:
    return set(_definitions())


def support_source(names: Iterable[str]) -> str:
    """The source of these routines and of all that they use."""
    definitions = _definitions()
    needed = [name for name in names if name in definitions]
    for name in needed:
        needed += sorted(definitions[name].uses & definitions.keys() - set(needed))
    chosen = dict.fromkeys(found for name, found in definitions.items() if name in needed)
    plain, constants, compiled = (
        [d.source for d in chosen if d.kind == kind] for kind in ("plain", "constant", "compiled")
    )
    parts = [*plain, "\n".join(constants), *compiled]
    return "\n\n\n".join(filter(None, parts))
