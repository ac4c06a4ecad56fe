"""Which file of the generated package holds which function, and what each file imports.

numba cannot cache a function that takes another as an argument. So a support routine that calls
back into the model is printed in one file with its callbacks, which it tells apart by a number.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable
from dataclasses import dataclass, field

from gascompile.backends.loops.syntax import Operand, names_in
from gascompile.backends.support import definitions, needed

# By the file of support routines.
HOOKS = {"quadrature": "integrand", "roots": "residuals", "implicit": "equations"}


@dataclass(frozen=True)
class CallbackModule:
    hook: str
    routines: set[str] = field(default_factory=set)
    callbacks: dict[str, ast.FunctionDef] = field(default_factory=dict)  # by their text

    @property
    def arguments(self) -> list[str]:
        """Those of the hook, of which the first is `which`."""
        (signature,) = (
            n for n in ast.walk(definitions()[self.hook].tree) if isinstance(n, ast.arguments)
        )
        return [argument.arg for argument in signature.args]

    @property
    def own(self) -> list[str]:
        """The routines that are printed here, the hook aside."""
        return [n for n in needed(self.routines) if n != self.hook and not shared_routines([n])]

    @property
    def used(self) -> set[str]:
        return names_used(self.callbacks.values()) | used_by(self.own)


class Linker:
    polls = False

    def __init__(self) -> None:
        self.modules: dict[str, CallbackModule] = {}

    def define(self, function: ast.FunctionDef) -> None:
        raise NotImplementedError("the generated package has no batches")

    def callback(self, routine: str, function: ast.FunctionDef, depth: int) -> list[Operand]:
        file = definitions()[routine].file
        name = f"_{file}{depth or ''}"
        module = self.modules.setdefault(name, CallbackModule(HOOKS[file]))
        module.routines.add(routine)
        if (text := ast.dump(function)) not in module.callbacks:
            function.name += f"_{len(module.callbacks)}"
            module.callbacks[text] = function
        # As a float: numba would compile a routine again for each whole-number literal.
        return [f"{name}.{routine}", float(list(module.callbacks).index(text))]


def names_used(functions: Iterable[ast.AST]) -> set[str]:
    return set().union(*map(names_in, functions))


def used_by(routines: Iterable[str]) -> set[str]:
    """The other routines, and the modules."""
    found = [definitions()[name] for name in routines]
    return (names_used(d.tree for d in found) & {"math", "np"}).union(*(d.uses for d in found))


def shared_routines(used: Iterable[str]) -> list[str]:
    """Those of the names that `_support.py` defines."""
    known = definitions()
    return [name for name in used if name in known and known[name].file not in HOOKS]


def support_source(names: Iterable[str]) -> list[str]:
    """Blocks of source: the functions that make constants, the constants, then the routines."""
    chosen = dict.fromkeys(definitions()[name] for name in names)
    plain, constants, compiled = (
        [d.source for d in chosen if d.kind == kind] for kind in ("plain", "constant", "compiled")
    )
    return [*plain, *filter(None, ["\n".join(constants)]), *compiled]
