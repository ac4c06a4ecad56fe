"""The files of the package that stands alone, for a model with arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from gascompile.backends.loops.polish import polished
from gascompile.backends.numba.package import linked_files
from gascompile.data.arguments import inside
from gascompile.errors import DataError
from gascompile.ir.program import Program
from gascompile.ir.types import ROWS
from gascompile.language.array_functions import Order, Take, filled
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.compiling import pipeline, programs
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.derivation.indexed import Steps
from gascompile.shaped.derivation.long_run import LongRun, long_run
from gascompile.shaped.formulas.calculus import pullback
from gascompile.shaped.formulas.nodes import reached
from gascompile.shaped.printing.derivation import ArrayDerivation
from gascompile.shaped.signature import Signature


def package_files(derived: Derived, facts: Mapping[str, Any]) -> dict[str, str]:
    """The text of each file. The templates know the programs by their names here."""
    signature, no_draws = derived.signature, ""
    modes = {"": "whole"} | ({"_with_gaps": "missing"} if facts["allows_missing_elements"] else {})
    paths = [f"value.{f}" for f in derived.states]
    found: dict[str, dict[str, Program]] = {
        name: {} for name in ("__init__", "_inputs", "_start", "filtering", "likelihood")
    }
    for suffix, mode in modes.items():
        found["filtering"][f"filter{suffix}"] = pipeline.filtering(derived, mode, "term", *paths)
        found["likelihood"][f"loglik{suffix}"] = pipeline.filtering(derived, mode, "term")
        found["likelihood"][f"gradient{suffix}"] = pipeline.gradient(derived, mode)
    resting = list[str]()
    for f in derived.states:
        if rest := long_run(signature, f, facts["driver_means"].get(f.name)):
            found["_start"][f"long_run_{len(resting)}"] = _start(signature, f, rest)
            resting.append(f.name)
    try:
        drawn = [f"value.{y}" for y in derived.observations]
        found["simulation"] = {"simulate": pipeline.simulation(derived, "whole", *drawn, *paths)}
    except DataError as error:
        found["simulation"], no_draws = {}, str(error)
    every = {name: program for own in found.values() for name, program in own.items()}
    derivation = ArrayDerivation(derived)
    return linked_files(
        every,
        found,
        "arrays/",
        polished,
        signature=signature,
        facts=facts,
        symbols=_described(signature),
        arguments={name: _arguments(program) for name, program in every.items()},
        formulas=lambda *kinds: _formulas(derivation, kinds),
        resting=resting,
        no_draws=no_draws,
        indexed=[f.name for f in derived.states if signature.is_indexed(f)],
        needs_all_ranks=not any(
            derived.model.logpdf.has(Take(y, Order(y))) for y in derived.observations if y.shape
        ),
    )


def _start(signature: Signature, f: Declared, rest: LongRun) -> Program:
    """The long-run mean, with the first row of the regressors in place of their means. The state's
    own symbol stands for the adjoint of that."""
    columns = signature.model.regressors.get(f, ())
    pairs = zip(signature.coefficients[f].gammas if columns else (), columns, strict=True)
    first = filled(rest.level + sum(g * (signature.ahead[x] - x) for g, x in pairs), f.shape)
    slopes = pullback([(first, f)], reached(first) & set(signature.parameters))
    formulas = {"_first": first, "_persistence": sp.S(rest.persistence)}
    formulas |= {f"_d_{s}": filled(x, s.shape) for s, x in slopes.items()}
    records = [programs.Record(name, shape_of(x)) for name, x in formulas.items()]
    program = programs.filtering(Steps((), tuple(formulas.values())), records)
    summary = (
        "A state's long-run mean, its persistence, and the mean's derivatives along the state."
    )
    return replace(program, summary=summary)


def _axes(shape: Any) -> tuple[str | int, ...]:
    return tuple(int(n) if n.is_Integer else n.name for n in shape)


def _described(signature: Signature) -> dict[str, str]:
    """The arguments of each name's `Symbol` in the package, as source."""
    found, s = {}, signature
    for symbol in (*s.parameters, *s.states, *s.observations, *s.covariates, *s.constants):
        low, high = float(symbol.low), float(symbol.high)
        fields: dict[str, Any] = {"shape": _axes(symbol.shape), "kind": kind_of(symbol)}
        fields |= {"discrete": symbol.discrete, "levels": symbol.levels and symbol.levels.name}
        fields = {name: value for name, value in fields.items() if value}
        fields |= {name: x for name, x in (("low", low), ("high", high)) if math.isfinite(x)}
        if symbol in {past.source for past in s.lags}:
            fields["plain"] = float(
                math.floor(inside(low, high)) if symbol.discrete else inside(low, high)
            )
        found[symbol.name] = ", ".join(f"{name}={value!a}" for name, value in fields.items())
    return found


def _arguments(program: Program) -> dict[str, Any]:
    """The names of the inputs, and the axes of each output."""
    outputs = {
        node.detail: tuple("_rows" if n == ROWS else getattr(n, "name", n) for n in node.type.shape)
        for node in program.outputs
    }
    return {"inputs": [node.detail for node in program.inputs], "outputs": outputs}


def _formulas(derivation: ArrayDerivation, kinds: tuple[str, ...]) -> str:
    """The equations of these kinds, and the definitions that they use."""
    return derivation._sheet.only(kinds).docstring()
