"""Changes to a printed function that only serve its reader."""

from __future__ import annotations

import ast
import re


def polished(function: ast.FunctionDef) -> ast.FunctionDef:
    """Without values that nothing reads, and with loops that follow each other sharing an index."""
    function = ast.parse(ast.unparse(function)).body[0]  # type: ignore[assignment]
    while _drop_unread(function):
        pass
    indices: dict[str, list[str]] = {}
    for loop in sorted(_loops(function), key=lambda loop: loop.lineno):
        indices.setdefault(_stem(loop), []).append(loop.target.id)  # type: ignore[attr-defined]
    _share_indices(function, indices, set())
    return function


def _drop_unread(function: ast.FunctionDef) -> bool:
    """A draw stays, since it moves the generator on."""
    nodes = list(ast.walk(function))
    read = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
    read |= {
        n.target.id
        for n in nodes
        if isinstance(n, ast.AugAssign) and isinstance(n.target, ast.Name)
    }
    arguments = {argument.arg for argument in function.args.args}

    def is_unread(line: ast.stmt) -> bool:
        if not (isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Name)):
            return False
        owners = (n.value for n in ast.walk(line.value) if isinstance(n, ast.Attribute))
        draws = any(isinstance(owner, ast.Name) and owner.id in arguments for owner in owners)
        return line.targets[0].id not in read and not draws

    blocks = [n for n in nodes if isinstance(n, ast.FunctionDef | ast.For)]
    changed = [block for block in blocks if any(map(is_unread, block.body))]
    for block in changed:
        block.body = [line for line in block.body if not is_unread(line)] or [ast.Pass()]
    return bool(changed)


def _loops(node: ast.AST) -> list[ast.For]:
    return [n for n in ast.walk(node) if isinstance(n, ast.For)]


def _stem(loop: ast.For) -> str:
    return re.sub(r"(?<=.)_\d*$", "", ast.unparse(loop.target))


def _share_indices(node: ast.AST, indices: dict[str, list[str]], enclosing: set[str]) -> None:
    """Each loop takes the first index of its kind that no loop around or within it has."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.For):
            _share_indices(child, indices, enclosing)
            continue
        old = ast.unparse(child.target)
        within = {ast.unparse(loop.target) for loop in _loops(child)} - {old}
        new = next((i for i in indices[_stem(child)] if i not in enclosing | within), old)
        for name in (n for n in ast.walk(child) if isinstance(n, ast.Name) and n.id == old):
            name.id = new
        _share_indices(child, indices, enclosing | {new})
