"""What a declaration must obey before any mathematics is done on it."""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import coefficients, keywords
from gascompile.language.array_functions import Pit
from gascompile.language.declaration import Declaration, with_role
from gascompile.language.losses import check_loss
from gascompile.language.parts import parts_of
from gascompile.language.shapes import described, is_symmetric, shape_of
from gascompile.language.symbols import Declared, expect, kind_of, score

MAX_STATES = 40
MAX_OBSERVATIONS = 10


def check_symbols(symbols: Iterable[sp.Symbol]) -> None:
    """Each symbol is declared, and no two share a name."""
    seen: set[str] = set()
    for symbol in sorted(symbols, key=attrgetter("name")):
        if not isinstance(symbol, Declared):
            raise DeclarationError(
                f"The symbol {symbol} is undeclared. Make it with parameter({symbol.name!r}), "
                "or with observed, state or covariate."
            )
        if symbol.name in seen:
            raise DeclarationError(f"Two different symbols are named {symbol}; rename one.")
        if symbol.name == "loglik":
            raise DeclarationError("The name loglik is a column of every filter; choose another.")
        seen.add(symbol.name)


def check_model(model: Declaration) -> None:
    """Each symbol stands where its role allows, and each state has a part to play."""
    check_symbols(model._symbols)
    check_loss(model)
    _check_sizes(model)
    _check_places(model)
    _check_states(model)
    _check_keywords(model)
    if model.is_shaped or model.margins is not None:
        _check_shapes(model)
    formulas = (model.logpdf, *model.links.values(), *model.driver.values(), *model.update.values())
    taken = {s.name for s in (*model._symbols, *sp.Tuple(*formulas).free_symbols)}
    for coefficient in coefficients.all_of(model):
        if coefficient.name in taken:
            raise DeclarationError(
                f"The standard recursion has a coefficient named {coefficient}, and so has the "
                f"declaration. Rename yours (say to {coefficient}_), or write an update."
            )
    for part in parts_of(model):
        if part.state.name in taken:
            raise DeclarationError(
                f"The keywords add a state named {part.state}, and the declaration has that name "
                "too. Rename yours."
            )


def _check_sizes(model: Declaration) -> None:
    for role, noun, limit, remedy in (
        ("observed", "observations", MAX_OBSERVATIONS, "Use observed('y') in the log-density."),
        ("state", "states", MAX_STATES, "Use state('f') in a link."),
    ):
        count = len(with_role(model, role))
        if count == 0:
            raise DeclarationError(f"The model has no {noun}. {remedy}")
        if count > limit:
            raise DeclarationError(
                f"The model has {count} {noun}, and the limit is {limit}. Declare them as one "
                "vector, with shape=."
            )


def _check_places(model: Declaration) -> None:
    def allow(formula: sp.Basic, where: str, roles: str, remedy: str) -> None:
        for symbol in sorted(formula.free_symbols, key=attrgetter("name")):
            if symbol.role not in (*roles.split(), "size", "constant"):
                raise DeclarationError(f"{where} cannot hold {symbol}. {remedy}")
        if formula.has(score, expect):
            raise DeclarationError(f"{where} cannot hold score or expect: use a driver or update.")

    known_before = "parameter state covariate lag"
    allow(
        model.logpdf,
        "The log-density",
        "observed parameter covariate lag",
        "Write it in parameters, and tie those to states by links.",
    )
    for moving, link in model.links.items():
        allow(link, f"The link of {moving}", known_before, "For a past observation use lag(y).")
    for scaling in model.scaling.values():
        if not isinstance(scaling, str):
            allow(scaling, "The scaling", known_before, "To use the observation, write a driver.")
    for rule in model.require:
        allow(rule, "require", "parameter", "It takes constant parameters only.")
        for moving in model.links:
            if rule.has(moving):
                raise DeclarationError(f"require cannot hold {moving}, which moves: use its link.")
    earlier: set[Declared] = set()
    for y in with_role(model, "observed"):
        bounds = sp.Tuple(y.low, y.high).xreplace(dict.fromkeys(earlier, sp.S.One))
        allow(bounds, f"The support of {y}", "parameter covariate lag", "Write it in parameters.")
        if not model.logpdf.has(y) and not (y.low.is_finite and y.high.is_finite):
            raise DeclarationError(f"The log-density lacks {y}; add it, or make {y} a covariate.")
        earlier.add(y)


def _check_states(model: Declaration) -> None:
    states = with_role(model, "state")
    reached = {s for link in model.links.values() for s in link.free_symbols}
    for _ in states:
        for f, formula in (*model.update.items(), *model.driver.items()):
            if f in reached:
                reached |= formula.free_symbols
    for f in states:
        if f not in reached:
            raise unused_state(f)
        for what, given in (("a driver", model.driver), ("regressors", model.regressors)):
            if f in given and f in model.update:
                raise DeclarationError(
                    f"The state {f} has both {what} and an update, which replaces the whole "
                    "recursion. Write the term into the update."
                )
    if model.lags != (1, 1) and all(f in model.update for f in states):
        raise DeclarationError(
            "lags apply to the standard recursion, and every state has an update. "
            "Carry a past value in a further state."
        )


def _check_keywords(model: Declaration) -> None:
    if not (used := keywords.in_use(model)):
        return
    if model.is_shaped:
        raise DeclarationError(
            f"{used[0]} needs a model in scalars, and this one has vectors or matrices. Write the "
            "term into an update."
        )
    if model.trend and model.lags[1] != 1:
        raise DeclarationError(
            "A trend makes the state a random walk, which has one lag of itself. "
            f"Use lags=({model.lags[0]}, 1), or add components=2 for a part that dies away."
        )
    observations = with_role(model, "observed")
    if model.leverage and len(observations) > 1:
        raise DeclarationError(
            f"leverage needs one observation, whose fall it answers, and there are "
            f"{len(observations)}. Write the term into an update."
        )
    for name, needs, remedy in (
        ("leverage", "a return, which can fall or rise", "Leave it out, or write an update"),
        ("ar", "a density whose location can shift freely", "Put lag({y}) in a link instead"),
    ):
        for y in observations if name in used else ():
            if fault := _not_on_the_line(model, y):
                raise DeclarationError(f"{name} needs {needs}, and {fault}. {remedy.format(y=y)}.")


def _not_on_the_line(model: Declaration, y: Declared) -> str:
    """Why y has no density on all the real numbers; empty if it has."""
    if model.loss is not None:
        return "this model has a loss in place of a density"
    if y.discrete:
        return f"{y} is a count"
    if (y.low, y.high) != (-sp.oo, sp.oo):
        return f"the support of {y} has an end"
    return f"{y} has an atom" if y.atoms_at else ""


def require_shape(formula: sp.Expr, owner: Declared, what: str) -> None:
    """A scalar formula serves every element."""
    if shape_of(formula) not in ((), owner.shape):
        raise DeclarationError(
            f"The shapes do not match: {described(owner)}, but its {what} {described(formula)}. "
            "Declare them with the same shape."
        )


def _check_shapes(model: Declaration) -> None:
    for what, formula in (("log-density", model.logpdf), ("margins", model.margins or sp.S.Zero)):
        if shape_of(formula):
            raise DeclarationError(
                f"The {what} must be one number for a row, but {described(formula)}. "
                "Add up its elements with total()."
            )
    for what in ("scaling", "driver", "update"):
        for f, formula in getattr(model, what).items():
            if not isinstance(formula, str):
                require_shape(formula, f, what)
    for f, columns in model.regressors.items():
        for column in columns:
            require_shape(column, f, "regressor")
            if kind_of(f) == "covariance" and not is_symmetric(column):
                raise DeclarationError(
                    f'The regressor {column} of {f} must be symmetric: give it kind="covariance".'
                )
    formulas = [model.logpdf, *model.links.values(), *model.driver.values(), *model.update.values()]
    observations, parts = with_role(model, "observed"), sp.Tuple(*formulas)
    ends = sp.Tuple(*(end for y in observations for end in (y.low, y.high)))
    for y in observations:
        for end in (y.low, y.high):
            require_shape(end, y, "bound")
    has_labels = any(x.levels for xs in model.regressors.values() for x in xs)
    faults = {
        "lags=. Carry a past value in a further state": model.lags != (1, 1),
        "both normalize=True and margins=. Write the constant out": model.normalize
        and model.margins is not None,
        "a support that holds more than numbers, covariates and constants": any(
            s.role not in ("covariate", "constant") for s in ends.free_symbols
        ),
        "a column of labels as a regressor. Use indicator() in an update": has_labels,
        "atoms=": any(y.atoms_at for y in observations),
        "a Sum. Add up a vector with total()": parts.has(sp.Sum)
        or any(not isinstance(s, str) and s.has(sp.Sum) for s in model.scaling.values()),
        "pit() without margins=": model.margins is None and parts.has(Pit),
        "margins= without one vector of observations": model.margins is not None
        and [len(y.shape) for y in observations] != [1],
    }
    for fault in (fault for fault, is_there in faults.items() if is_there):
        raise DeclarationError(f"A model with arrays cannot have {fault}.")


def unused_state(f: Declared) -> DeclarationError:
    """The fault of a state that cannot reach the density."""
    return DeclarationError(
        f"The state {f} is in no link, and in no update of a linked state, so it does nothing. "
        "Link it to a parameter, or remove it."
    )
