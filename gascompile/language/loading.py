"""Run a declaration file, and turn whatever goes wrong into one message."""

from __future__ import annotations

import ast
import sys
import traceback
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import naming
from gascompile.language.model import Model
from gascompile.language.rules import unused_state
from gascompile.language.symbols import has_role


@naming.apart()
def load_declaration(path: Path, source: bytes) -> Model:
    """The `model` that the file defines."""
    try:
        namespace = _run(path, source)
    except SyntaxError as error:
        place = f"{error.filename or path}, line {error.lineno or 1}"
        raise DeclarationError(f"{place}: syntax error: {error.msg}. Correct it.") from None
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f[0] == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise DeclarationError(f"{place}: {_explain(error)}") from None
    model = namespace.get("model")
    if not isinstance(model, Model):
        found = "no `model`" if model is None else f"`model` as a {type(model).__name__}"
        raise DeclarationError(
            f"{path} defines {found}. End it with: model = Model(logpdf, links={{...}})"
        )
    for value in namespace.values():
        if has_role(value, "state") and value not in model._symbols:
            raise DeclarationError(f"{path}: {unused_state(value)}")
    names = naming.usable(model, [*model._names.items(), *_variables(namespace, source)])
    vars(own := object.__new__(Model)).update(vars(model), _names=names)
    return own


def _variables(namespace: dict[str, Any], source: bytes) -> Iterator[tuple[str, Any]]:
    """Each with its name, and the elements of a list z as z1, z2, ... One that a loop sets holds
    only the last of its values, for which its name would mislead."""
    loops = [node for node in ast.parse(source).body if isinstance(node, ast.For | ast.While)]
    looped = {
        node.id
        for loop in loops
        for node in ast.walk(loop)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
    for name, value in namespace.items():
        if name.startswith("_") or name in looped:
            continue
        if isinstance(value, list | tuple) or (
            isinstance(value, sp.MatrixBase) and 1 in value.shape
        ):
            keys = [f"_{field}" for field in getattr(value, "_fields", ())] or count(1)
            yield from ((f"{name}{key}", x) for key, x in zip(keys, value, strict=False))
        else:
            yield name, value


def _run(path: Path, source: bytes) -> dict[str, Any]:
    """Run it as Python runs a script, so that it can import the files beside it."""
    module = ModuleType("declaration")
    module.__file__ = str(path)
    folder, before = path.resolve().parent, set(sys.modules)
    sys.path.append(str(folder))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    finally:
        sys.path.remove(str(folder))
        for name in set(sys.modules) - before:  # forget those files, which may be edited
            if Path(getattr(sys.modules[name], "__file__", None) or "/").parent == folder:
                del sys.modules[name]
    return module.__dict__


def _explain(error: BaseException) -> str:
    if isinstance(error, DeclarationError):
        return str(error)
    if isinstance(error, NameError):
        return (
            f"{error.name} is undeclared. Make it with parameter({error.name!r}), observed, state "
            "or covariate, or import it from sympy."
        )
    text = f"{type(error).__name__}: {str(error).strip()}."
    if "truth value" in text:
        return f"{text} Write a choice with sympy's Piecewise, Min or Max."
    if "to float" in text or "ufunc" in text:
        return f"{text} Take log, exp and the like from sympy, not from math or numpy."
    return f"{text} Correct that line."
