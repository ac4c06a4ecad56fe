"""The information as a quadratic form in a change of the states, which needs no matrix."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from gascompile.language.array_functions import Total, filled, scalar_factor
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared
from gascompile.notation.where import Where
from gascompile.shaped.derivation.scaling import Information
from gascompile.shaped.formulas.calculus import tangents
from gascompile.shaped.formulas.nodes import Defined, holds, placeholder, substituted


def change_of(like: sp.Expr, name: str) -> Declared:
    """A symbol with its shape and its symmetry, but of any sign."""
    model = placeholder(name, like)
    return Declared(name, "change", shape=model.shape, kind=model._kind)


def quadratic_form(
    group: Information,
    changes: dict[Declared, Declared],
    where: Where,
    shown: Callable[[sp.Expr], sp.Expr],
) -> sp.Expr:
    """The law's own information, in the changes of its parameters. `where` gains those, as they
    follow from the `changes` of the states, and `shown` makes a formula readable."""
    terms, along = [], {f: changes[f] for f in group.states}
    for block in group.blocks:
        names, steps = {}, []
        for theta, step in zip(block.coordinates, tangents(block.coordinates, along), strict=True):
            if not holds(theta, *group.states):
                steps.append(sp.S.Zero)
                continue
            if not (name := shown(theta)).is_Symbol:
                wishes = ("S", "Sigma") if len(shape_of(theta)) == 2 else ("m", "theta")
                names[theta] = name = where.define(name, *wishes)
            if not (step := shown(step)).is_Symbol:
                change = change_of(theta, where.free(f"d{name.name}"))
                where.definitions[change], step = step, change
            steps.append(step)
        names |= {x.formula: name for x, name in names.items() if isinstance(x, Defined)}
        for theta, step, image in zip(block.coordinates, steps, block.metric(steps), strict=True):
            for term in sp.Add.make_args(substituted(image, names)):
                weight, rest = scalar_factor(term)
                shape = shape_of(theta)
                terms.append(weight * Total(filled(step * rest, shape), *shape))
    return shown(sp.Add(*terms))
