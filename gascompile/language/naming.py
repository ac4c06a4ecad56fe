"""Names for parts of a declaration. They stand beside its formulas, and never enter them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, count
from types import MappingProxyType
from typing import Any, NamedTuple

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import sums
from gascompile.language.declaration import Declaration
from gascompile.language.symbols import Declared, declaration_order, exact
from gascompile.language.vocabulary import check_size, check_vocabulary

MOST_NAMES = 200


class _Wish(NamedTuple):
    name: str
    declared: dict[Declared, Any]  # when each of its symbols was last declared

    @property
    def is_current(self) -> bool:
        return self.declared == _times(self.declared)


def _times(symbols: Iterable[Any]) -> dict[Declared, Any]:
    """A lag or a covariate is often made afresh at each mention, and so tells nothing."""
    lasting = [s for s in symbols if getattr(s, "role", "") in ("observed", "parameter", "state")]
    return {s: declaration_order(s) for s in lasting}


_SESSION: dict[sp.Expr, _Wish] = {}
_WISHES = ContextVar("wishes", default=_SESSION)


def named(name: str, formula: Any) -> sp.Expr:
    """The formula itself, which keeps this name in printed equations and in generated code.

    The name serves each `Model` that is written in the same symbols, until one of those is
    declared anew. It changes no model. In a declaration file a variable's own name does the same.

    Parameters
    ----------
    name : str
        An identifier, such as "z". If a symbol or another part has it, a number is added.
    formula : sympy expression
        A part of the log-density or the loss, or of a link, a driver or an update.

    Returns
    -------
    sympy expression
        `formula`, unchanged.

    Raises
    ------
    DeclarationError
        If the name is no identifier, or the formula no sympy expression.
    """
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise DeclarationError(
            f"named takes a name and then a formula, and {name!r} is no name. Begin with a letter, "
            'and go on with letters, digits and _, as in named("z", (y - mu) / sigma).'
        )
    if not isinstance(formula, sp.Expr) or formula.is_Matrix:
        raise DeclarationError(
            f"named({name!r}, ...) was given a {type(formula).__name__}. Give it one sympy "
            "expression in declared symbols."
        )
    check_size(formula, f"The formula named {name}")
    wishes = _current()
    wishes.pop(formula, None)
    wishes[formula] = _Wish(name, _times(formula.free_symbols))
    return formula


def _current() -> dict[sp.Expr, _Wish]:
    wishes = _WISHES.get()
    for formula in [formula for formula, wish in list(wishes.items()) if not wish.is_current]:
        wishes.pop(formula, None)
    return wishes


@contextmanager
def apart() -> Iterator[None]:
    """For a model that is read from a file, text or data. Its names stay within, and the symbols
    that it declares end no names outside."""
    outer = dict(_current())
    token = _WISHES.set({})
    try:
        yield
    finally:
        _WISHES.reset(token)
        _WISHES.get().update({g: x._replace(declared=_times(x.declared)) for g, x in outer.items()})


def names_of(model: Declaration, given: Mapping[str, sp.Expr] | None) -> Mapping[str, sp.Expr]:
    """Those `given`, or else those from `named`, that are of formulas in the model's symbols."""
    if given is not None:
        return usable(model, given.items())
    wishes = _current()
    for formula, wish in list(wishes.items()):
        if not wish.declared:  # a number belongs to the first model that follows it
            wishes[formula] = wish._replace(declared=_times(model._symbols))
    return usable(model, [(wish.name, formula) for formula, wish in list(wishes.items())])


def usable(model: Declaration, pairs: Iterable[tuple[str, Any]]) -> Mapping[str, sp.Expr]:
    """One name for a formula, and one formula for a name. The earlier pair has the first choice."""
    found: dict[str, sp.Expr] = {}
    symbols, seen = set(model._symbols), {model.logpdf, model.loss, *model.update.values()}
    formulas = sp.Tuple(
        model.logpdf, *model.links.values(), *model.driver.values(), *model.update.values()
    )
    indices = {k.name: k for total in formulas.atoms(sp.Sum) for k in total.variables}
    for name, given in pairs:
        if len(found) == MOST_NAMES or not isinstance(given, sp.Expr) or given.is_Matrix:
            continue
        try:
            check_size(given, name)
            formula = sums.with_plain_indices(exact(given))
            formula = formula.xreplace(
                {s: indices.get(s.name, s) for s in formula.free_symbols - symbols}
            )
            check_vocabulary(formula, name)
        except DeclarationError:  # it is no part of the model, whose formulas have passed
            continue
        if (
            formula.args
            and formula not in seen
            and formula.free_symbols <= {*symbols, *indices.values()}
        ):
            seen.add(formula)
            spellings = chain([name], (f"{name}_{i}" for i in count(2)))
            found[next(x for x in spellings if x not in found)] = formula
    return MappingProxyType(found)
