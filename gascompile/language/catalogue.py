"""Where declarations are found: the shipped catalogue, or a path. Nothing here needs sympy."""

from __future__ import annotations

import ast
import difflib
import os
from pathlib import Path

from gascompile.errors import DeclarationError

_FOLDERS = ("densities", "examples/models")


def shipped(folder: str) -> Path:
    """A folder that a wheel holds inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def catalogue(examples: bool = False) -> list[str]:
    """The models that come with gascompile.

    Parameters
    ----------
    examples : bool
        Whether to list the example models, such as "gjr", in place of the densities.

    Returns
    -------
    list of str
        Their names in alphabetical order, as `compile` takes them.
    """
    return sorted(path.stem for path in shipped(_FOLDERS[bool(examples)]).glob("*.py"))


def declaration_path(model: str | os.PathLike[str]) -> Path:
    """Where a catalogue name or a path leads, whether or not a file is there."""
    if isinstance(model, str) and model in catalogue():
        return shipped("densities") / f"{model}.py"
    if isinstance(model, str) and not os.path.isfile(model) and model in catalogue(examples=True):
        return shipped(_FOLDERS[1]) / f"{model}.py"
    return Path(os.path.expanduser(model))


def locate(model: str | os.PathLike[str]) -> Path:
    """The declaration file for a catalogue name or a path."""
    path = declaration_path(model)
    if os.path.isfile(path):
        return path
    if path.suffix or len(path.parts) != 1:
        raise DeclarationError(f"There is no declaration file {path}. Check the path.")
    close = difflib.get_close_matches(path.name, catalogue() + catalogue(examples=True), n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise DeclarationError(
        f"There is no model named {path.name!r}.{hint} "
        f"Give the path of a declaration, or one of: {', '.join(catalogue())}. "
        "`gascompile list --examples` names more."
    )


def description(name: str) -> str:
    """The first line of a catalogue file's docstring."""
    return (ast.get_docstring(ast.parse(locate(name).read_bytes())) or "").split("\n")[0]
