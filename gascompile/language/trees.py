"""A Model as plain JSON data: its canonical form for the cache, for saved files and for workers.

A formula is a tree: a symbol's name, a whole number, ["/", p, q], ["constant", name], a
function from the vocabulary followed by its arguments, or ["Sum", term, index, first, last], where
the index is ["index", name].
"""

from __future__ import annotations

from functools import cache
from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError, GascompileError
from gascompile.language import coefficients, keywords, naming, sums, symbols
from gascompile.language.model import Model
from gascompile.language.symbols import Declared
from gascompile.language.vocabulary import CONSTANTS, FUNCTIONS, NAMES, OPERATORS, build

_CONSTANT_NAMES = {value: name for name, value in CONSTANTS.items()}


def to_tree(model: Model) -> dict[str, Any]:
    """The model as data. Equal declarations give equal trees."""

    def by_name(mapping: Any, convert: Any = _encode) -> dict[str, Any]:
        return {s.name: convert(mapping[s]) for s in model._symbols if s in mapping}

    return {
        "symbols": [_encode_symbol(s) for s in sorted(model._symbols, key=lambda s: s.role)],
        "logpdf": _encode(model.logpdf),
        "links": by_name(model.links),
        "scaling": by_name(model.scaling, lambda s: s if isinstance(s, str) else [_encode(s)]),
        "driver": by_name(model.driver),
        "update": by_name(model.update),
        "lags": list(model.lags),
        "regressors": by_name(model.regressors, lambda columns: [x.name for x in columns]),
        "require": [_encode(rule) for rule in model.require],
        "normalize": model.normalize,
        **({"arrays": _encode_arrays(model)} if model.is_shaped else {}),
        **({"extensions": found} if (found := _extensions(model)) else {}),
        **({"names": {n: _encode(g) for n, g in model._names.items()}} if model._names else {}),
    }


def _extensions(model: Model) -> dict[str, Any]:
    """What the saved formats before version 3 cannot hold."""
    found = {"keywords": keywords.as_data(model), "loss": model.loss is not None}
    formulas = [model.logpdf, *model.links.values(), *model.driver.values(), *model.update.values()]
    formulas += [scaling for scaling in model.scaling.values() if not isinstance(scaling, str)]
    ends = [end for s in model._symbols for end in (s.low, s.high)]
    found["sums"] = any(formula.has(sp.Sum) for formula in formulas)
    found["atoms"] = any(s.atoms_at for s in model._symbols)
    found["supports"] = any(end.has(sp.Piecewise, *model.links) for end in ends)
    return {name: value for name, value in found.items() if value}


def _encode_arrays(model: Model) -> dict[str, Any]:
    margins = None if model.margins is None else _encode(model.margins)
    return {"pooled": list(model.pooled), "margins": margins}


@naming.apart()
def from_tree(tree: Any) -> Model:
    """The model that `to_tree` described. No code is run, whatever the tree holds."""
    try:
        return _decode_model(tree)
    except GascompileError:
        raise
    except Exception as error:  # an edited tree can fail inside sympy in any way
        raise DeclarationError(
            f"The stored model is damaged ({type(error).__name__}: {error}). "
            "Restore the file, or fit and save again."
        ) from None


def _encode_symbol(s: Declared) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": s.name, "role": s.role}
    if s.role == "lag":
        return entry | {"of": s.source.name, "steps": s.steps}
    if s.shape:
        entry |= {"shape": list(map(_encode, s.shape)), "kind": symbols.kind_of(s)}
    if s.levels:
        entry |= {"levels": s.levels.name}
    if s.role in ("observed", "parameter"):
        entry |= {"low": _encode(s.low), "high": _encode(s.high)}
        entry |= {"discrete": s.discrete} if s.role == "observed" else {"guess": s.guess}
    if s.atoms_at:
        entry |= {"atoms": list(map(_encode, s.atoms_at))}
    return entry


def _encode(node: sp.Basic) -> Any:
    if node.is_Symbol:
        return node.name if isinstance(node, Declared) else ["index", node.name]
    if isinstance(node, sp.Sum):
        term = _encode(node.function)
        for limit in node.limits:
            term = ["Sum", term, *map(_encode, limit)]
        return term
    if node.is_Rational:
        return int(node) if node.is_Integer else ["/", int(node.p), int(node.q)]
    if node in _CONSTANT_NAMES:
        return ["constant", _CONSTANT_NAMES[node]]
    return [NAMES[type(node)], *map(_encode, node.args)]


def _decode_model(tree: dict[str, Any]) -> Model:
    entries = {entry["name"]: entry for entry in tree["symbols"]}
    made: dict[str, Declared] = {}

    def symbol(name: str) -> Declared:
        if name not in made:
            made[name] = declare(**entries[name])
        return made[name]

    def declare(name: str, role: str, **more: Any) -> Declared:
        if role == "lag":
            return symbols.lag(symbol(more["of"]), more["steps"])
        more |= {"shape": list(map(decode, more["shape"]))} if "shape" in more else {}
        more |= {"levels": symbol(more["levels"])} if "levels" in more else {}
        more |= {"atoms": list(map(decode, more["atoms"]))} if "atoms" in more else {}
        if role in ("state", "covariate", "constant", "size"):
            return getattr(symbols, role)(name, **more)
        more |= {"low": decode(more["low"]), "high": decode(more["high"])}
        makers: dict[str, Any] = {"observed": symbols.observed, "parameter": symbols.parameter}
        return makers[role](name, **more)

    @cache  # a formula that is unrolled repeats its parts many times over
    def built(name: str, *args: sp.Basic) -> sp.Basic:
        return build((FUNCTIONS | OPERATORS)[name], list(args))

    def decode(node: Any) -> sp.Basic:
        match node:
            case str():
                return symbol(node)
            case int():
                return sp.Integer(node)
            case ["/", int(p), int(q)]:
                return sp.Rational(p, q)
            case ["constant", name]:
                return CONSTANTS[name]
            case ["index", str(name)]:
                return sums.index(name)
            case ["Sum", term, k, low, high]:
                return sp.Sum(decode(term), (decode(k), decode(low), decode(high)))
            case [str(name), *args]:
                return built(name, *map(decode, args))
        raise TypeError(f"{node!r} is no formula")

    def formulas(field: str) -> dict[Declared, sp.Basic]:
        return {symbol(name): decode(node) for name, node in tree[field].items()}

    scalings = tree["scaling"].items()
    extensions, logpdf = tree.get("extensions", {}), decode(tree["logpdf"])
    arguments = {
        **({"loss": -logpdf} if extensions.get("loss") else {"logpdf": logpdf}),
        **extensions.get("keywords", {}),
        "_names": {name: decode(node) for name, node in tree.get("names", {}).items()},
        "links": formulas("links"),
        "scaling": {f: s if isinstance(s, str) else decode(s[0]) for f, s in scalings},
        "driver": formulas("driver"),
        "update": formulas("update"),
        "lags": tree["lags"],
        "regressors": tree["regressors"],
        "normalize": tree["normalize"],
        "_order": [symbol(name) for name in entries],
    }
    if arrays := tree.get("arrays"):
        margins = None if arrays["margins"] is None else decode(arrays["margins"])
        arguments |= {"pooled": arrays["pooled"], "margins": margins}
    model = Model(**arguments)
    if not tree["require"]:
        return model
    made |= {c.name: c for c in coefficients.all_of(model)}
    return Model(**arguments, require=[decode(rule) for rule in tree["require"]])
