"""The files of the package that stands alone."""

from __future__ import annotations

import ast
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from graphlib import TopologicalSorter
from typing import Any

from gascompile.backends.loops.statements import function_of
from gascompile.backends.numba.linking import (
    Linker,
    names_used,
    shared_routines,
    support_source,
    used_by,
)
from gascompile.backends.numba.source import rendered
from gascompile.backends.support import needed
from gascompile.derivation.derived import DerivedModel
from gascompile.derivation.paper_limit import LimitPaper
from gascompile.errors import LimitError
from gascompile.facts import Facts
from gascompile.ir.program import Program

_MODULES = {
    "__init__": (),
    "_inputs": ("long_run", "first_outside"),
    "filtering": ("filter",),
    "likelihood": ("loglik", "gradient"),
    "simulation": ("simulate",),
    "diffusion": ("euler",),
}
_MODULES_WITH_A_LOSS = {name: _MODULES[name] for name in ("__init__", "_inputs", "filtering")}
_MODULES_WITH_A_LOSS["objective"] = _MODULES["likelihood"]


def package_files(
    derived: DerivedModel, facts: Facts, programs: Mapping[str, Program]
) -> dict[str, str]:
    """The text of each file. The templates know the programs by their names here."""
    context = {"formulas": lambda *kinds: _formulas(derived, kinds), **_limit(derived, facts)}
    has_loss = derived.dynamics.model.loss is not None
    modules = _MODULES_WITH_A_LOSS if has_loss else _MODULES
    if has_loss:
        programs = {
            name: replace(
                p, summary=p.summary.replace("The log-likelihood", "Minus the summed loss")
            )
            for name, p in programs.items()
        }
    return linked_files(programs, modules, "", facts=facts, has_loss=has_loss, **context)


def linked_files(
    programs: Mapping[str, Program],
    modules: Mapping[str, Iterable[str]],
    folder: str,
    polish: Callable[[ast.FunctionDef], ast.FunctionDef] = lambda function: function,
    **given: Any,
) -> dict[str, str]:
    """Each module with its programs, from its template in the folder; and the routines' files."""
    linker = Linker()
    functions = {name: function_of(replace(p, name=name), linker) for name, p in programs.items()}
    functions = {name: polish(function) for name, function in functions.items()}
    printed = {
        module: {name: functions[name] for name in names if name in functions}
        for module, names in modules.items()
    }
    used = {module: names_used(found.values()) for module, found in printed.items()}
    used |= {module: callbacks.used for module, callbacks in linker.modules.items()}
    files: dict[str, str] = {}

    def add(module: str, template: str, /, **context: Any) -> None:
        """numba's cache watches only a function's own file, so that names what it relies on."""
        siblings = sorted(used[module] & linker.modules.keys())
        routines = sorted(shared_routines(used[module]))
        relied_on = "".join(files[name] for name in (*["_support"] * bool(routines), *siblings))
        digest = relied_on and hashlib.sha256(relied_on.encode()).hexdigest()[:16]
        imports = {"used": used[module], "siblings": siblings, "routines": routines}
        files[module] = rendered(template, digest=digest, **imports, **context)

    if shared := needed(shared_routines(set().union(*used.values()))):
        used["_support"] = used_by(shared).difference(shared)
        add("_support", "_support", blocks=support_source(shared))
    calls = {module: used[module] & linker.modules.keys() for module in linker.modules}
    for module in TopologicalSorter(calls).static_order():
        callbacks = linker.modules[module]
        add(module, "_callbacks", module=callbacks, blocks=support_source(callbacks.own))
    for module, found in printed.items():
        add(module, folder + module, functions=found, **found, **given)
    return {f"{module}.py": source for module, source in files.items()}


def _formulas(derived: DerivedModel, kinds: tuple[str, ...]) -> str:
    return derived.equations._sheet.only(kinds).docstring()


def _limit(derived: DerivedModel, facts: Facts) -> dict[str, Any]:
    try:
        moments = derived.moments
    except LimitError as error:
        return {"no_limit": str(error)}
    names = [*(f"sum_{y}" for y in moments.sums), *facts.states]
    return {
        "no_limit": "",
        "coefficients": LimitPaper(moments, names, {}).in_states(None).docstring(),
        "sums": len(moments.sums),
        "conditions": derived.limit_conditions(),
    }
