"""From what a user names as a model to its kernels, without sympy where the cache allows."""

from __future__ import annotations

import ast
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gascompile.errors import DeclarationError
from gascompile.language.catalogue import locate
from gascompile.runtime import cache

_PURE_MODULES = {"gascompile", "sympy", "math", "itertools", "functools", "fractions"}
_IMPURE_NAMES = {"open", "input", "exec", "eval", "__import__", "__file__", "__builtins__"}


def load_kernels(
    model: Any, changes: dict[str, Any], kernels_of: Callable[[dict[str, Any]], Any]
) -> tuple[Any, str]:
    """The kernels and a name, for a catalogue name, a path or a Model, with these changes."""
    if not isinstance(model, str | os.PathLike):
        from gascompile.language.model import Model

        if not isinstance(model, Model):
            raise DeclarationError(
                f"The model is of type {type(model).__name__}. "
                "Give a catalogue name, a path or a Model."
            )
        return kernels_of(_tree(model, changes)), "model"
    path = locate(model)
    try:
        source = path.read_bytes()
    except OSError as error:
        raise DeclarationError(f"{path} cannot be read: {error.strerror}.") from None
    shortcut = _shortcut(source, changes)
    if shortcut and (text := cache.read(shortcut)):
        return kernels_of(json.loads(text)), path.stem
    from gascompile.language.loading import load_declaration

    declared = load_declaration(path, source)
    try:
        kernels = kernels_of(_tree(declared, changes))
    except DeclarationError as error:
        raise DeclarationError(f"{model}: {error}") from None
    if shortcut:
        cache.write(shortcut, json.dumps(kernels.tree))
    return kernels, path.stem


def _tree(model: Any, changes: dict[str, Any]) -> dict[str, Any]:
    from gascompile.language.trees import to_tree
    from gascompile.language.variants import vary

    return to_tree(vary(model, **changes))


def _shortcut(source: bytes, changes: dict[str, Any]) -> Path | None:
    """Where the model of this very text is kept, if nothing but the text can change it."""
    try:
        options, nodes = json.dumps(changes), list(ast.walk(ast.parse(source)))
    except (TypeError, ValueError, SyntaxError, RecursionError, MemoryError):
        return None
    modules = [a.name for n in nodes if isinstance(n, ast.Import) for a in n.names]
    modules += ["." * n.level + (n.module or "") for n in nodes if isinstance(n, ast.ImportFrom)]
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    if names & _IMPURE_NAMES or {module.split(".")[0] for module in modules} - _PURE_MODULES:
        return None
    return cache.folder() / "declarations" / f"{cache.digest(source, options)}.json"
