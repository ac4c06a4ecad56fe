"""The hand-written routines of templates/support, read as source by both back ends."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from gascompile.language.catalogue import shipped


class Definition(NamedTuple):
    """One top-level statement. An assignment to several names is listed under each."""

    source: str  # with its decorators and the comments above it
    tree: ast.FunctionDef | ast.Assign
    uses: frozenset[str]  # the other definitions that it names
    file: str  # the stem
    kind: str  # "constant", "compiled", or "plain" for a function that builds a constant


@cache
def definitions() -> dict[str, Definition]:
    """Every routine and constant by its name, in the order of the files."""
    found: dict[str, Definition] = {}
    for path in sorted((shipped("templates") / "support").glob("*.py")):
        text = path.read_text(encoding="utf-8")
        lines = text.splitlines()
        for node in ast.parse(text).body:
            if not isinstance(node, ast.FunctionDef | ast.Assign):
                continue
            named = [n for n in ast.walk(node) if isinstance(n, ast.Name)]
            bound = [n.id for n in named if isinstance(n.ctx, ast.Store)]
            names, first, kind = bound, node.lineno, "constant"
            if isinstance(node, ast.FunctionDef):
                names, kind = [node.name], "compiled" if node.decorator_list else "plain"
                first = min([first, *(decorator.lineno for decorator in node.decorator_list)])
                bound += [argument.arg for argument in node.args.args]
            while lines[first - 2].startswith("#"):
                first -= 1
            source = "\n".join(lines[first - 1 : node.end_lineno])
            uses = frozenset(n.id for n in named).difference(bound)
            found |= dict.fromkeys(names, Definition(source, node, uses, path.stem, kind))
    return {name: d._replace(uses=d.uses.intersection(found)) for name, d in found.items()}


def needed(names: Iterable[str]) -> list[str]:
    """Those of the names that are defined here, and all that they use, in the files' order."""
    known = definitions()
    reached = [name for name in names if name in known]
    for name in reached:
        reached += known[name].uses.difference(reached)
    return [name for name in known if name in reached]
