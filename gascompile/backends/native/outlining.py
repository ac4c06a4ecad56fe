"""Each nest of loops in a long kernel as a function of its own.

LLVM's time grows much faster than the number of loops in one function. Apart, they cost in
proportion to their number, and nests that differ only in their names are compiled once.
"""

from __future__ import annotations

import ast
from collections import Counter
from copy import deepcopy


def _names(node: ast.AST) -> list[ast.Name]:
    return [name for name in ast.walk(node) if isinstance(name, ast.Name)]


def _targets(node: ast.AST) -> set[str]:
    """The variables that it sets."""
    found = [getattr(x, "target", None) for x in ast.walk(node)]
    found += [target for x in ast.walk(node) for target in getattr(x, "targets", ())]
    items = [item for target in found for item in getattr(target, "elts", [target])]
    return {item.id for item in items if isinstance(item, ast.Name)}


def count_loops(function: ast.FunctionDef) -> int:
    return sum(isinstance(node, ast.For) for node in ast.walk(function))


class _Outliner(ast.NodeTransformer):
    def __init__(self, entry: ast.FunctionDef) -> None:
        self.entry, self.functions = entry, dict[str, ast.FunctionDef]()
        self.variables = _targets(entry) | {argument.arg for argument in entry.args.args}
        self.uses = Counter(name.id for name in _names(entry))

    def visit_For(self, loop: ast.For) -> ast.AST:
        """One that polls runs over rows or paths, and stays."""
        names = [name.id for name in _names(loop)]
        if "poll" in names or any(isinstance(x, ast.Return) for x in ast.walk(loop)):
            return self.generic_visit(loop)
        own = [name for name in dict.fromkeys(names) if name in self.variables]
        written = _targets(loop)
        shared = [name for name in own if names.count(name) < self.uses[name]]
        shared += [name for name in own if name not in (*shared, *written)]
        results = [name for name in shared if name in written]
        if len(results) > 1:
            return loop
        body, plain = deepcopy(loop), {name: f"x{i}" for i, name in enumerate(own)}
        for name in _names(body):
            name.id = plain.get(name.id, name.id)
        arguments, result = (", ".join(plain[name] for name in some) for some in (shared, results))
        head = f"({arguments}): return {result}"
        key = head + ast.dump(body)
        if key not in self.functions:
            (function,) = ast.parse(f"def _nest{len(self.functions)}{head}").body
            assert isinstance(function, ast.FunctionDef)
            function.body.insert(0, body)
            function.decorator_list = self.entry.decorator_list
            self.functions[key] = function
        call = f"{self.functions[key].name}({', '.join(shared)})"
        return ast.parse(f"{results[0]} = {call}" if results else call).body[0]


def outlined(entry: ast.FunctionDef) -> list[ast.FunctionDef]:
    """The new functions, and then the entry, which is changed to call them."""
    outliner = _Outliner(entry)
    outliner.generic_visit(entry)
    return [*outliner.functions.values(), entry]
