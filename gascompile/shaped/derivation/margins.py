"""The margins of a model in two steps, as a model of one series for the scalar engine."""

from __future__ import annotations

from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import coefficients
from gascompile.language.model import Model
from gascompile.language.shapes import ArrayFunction
from gascompile.language.symbols import Declared
from gascompile.language.trees import to_tree
from gascompile.shaped.derivation.derived import Derived
from gascompile.shaped.formulas.nodes import Defined, reached


def first_step(derived: Derived) -> dict[str, Any] | None:
    """Its tree, and for each of its parameters the name of the vector that holds them."""
    if derived.margins is None:
        return None
    model, states, (y,) = derived.model, derived.margin_states, derived.observations
    element = derived.margins.element.xreplace({x: theta for theta, x in derived.moving.items()})
    fields = {
        name: {key: x for key, x in getattr(model, name).items() if key in keys}
        for name, keys in (
            ("links", element.free_symbols),
            *((name, states) for name in ("scaling", "driver", "update", "regressors")),
        )
    }
    parts = [x for field in fields.values() for x in field.values() if not isinstance(x, str)]
    everything = sp.Tuple(element, *parts)
    own = {f: c for f, c in derived.signature.coefficients.items() if f in states}
    symbols = [s for s in model._symbols if s in reached(everything)]
    for s in (*symbols, *(x for c in own.values() for x in c.flat())):
        is_shared = s.role == "covariate" and not (s.shape or s.levels)
        is_foreign = s.role in ("constant", "lag") or (s.role == "state" and s not in states)
        if is_foreign or not (is_shared or s.shape == y.shape):
            raise _entangled(s)
    for part in everything.atoms(ArrayFunction, Defined):
        raise _entangled(part)
    twins = {s: Declared(s.name, s.role, s.low, s.high, s.discrete, s.guess) for s in symbols}

    def scalar(x: Any) -> Any:
        if isinstance(x, tuple):
            return tuple(map(scalar, x))
        return x if isinstance(x, str) else x.xreplace(twins)

    arguments: dict[str, Any] = {
        name: {twins[key]: scalar(x) for key, x in field.items()} for name, field in fields.items()
    }
    rules = [scalar(rule) for rule in model.require if rule.free_symbols <= twins.keys()]
    one = Model(scalar(element), **arguments, require=rules, _order=twins.values())
    names = {s.name: s.name for s in symbols if s.role == "parameter" and s not in model.links}
    for f, c in own.items():
        pairs = zip(coefficients.by_state(one)[twins[f]].flat(), c.flat(), strict=True)
        names |= {single.name: vector.name for single, vector in pairs}
    return {"tree": to_tree(one), "names": names, "states": [f.name for f in states]}


def _entangled(part: sp.Expr) -> DeclarationError:
    return DeclarationError(
        f"The margins are fitted one series at a time, so they cannot hold {part}: each needs "
        "parameters and states of its own. Give it the shape of the observation, or drop margins= "
        "to fit in one step."
    )
