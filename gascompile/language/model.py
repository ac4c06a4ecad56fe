"""The Model: the user's arguments, read into a checked declaration."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import coefficients, keywords, naming
from gascompile.language.array_functions import filled
from gascompile.language.declaration import Declaration
from gascompile.language.parsing import parse
from gascompile.language.random_densities import read_density, with_observations
from gascompile.language.rules import check_model, check_symbols, require_shape
from gascompile.language.shapes import shape_of
from gascompile.language.sums import with_plain_indices
from gascompile.language.symbols import Declared, covariate, declaration_order, exact, has_role
from gascompile.language.vocabulary import check_size, check_vocabulary

SCALINGS = ("inverse", "inverse_sqrt", "unit", "diagonal_inverse", "diagonal_inverse_sqrt")
MAX_LAGS = 24


class Model(Declaration):
    """A log-density, the links that make its parameters move, and the recursion of the states.

    By default each state follows f[t+1] = omega + alpha * s[t] + beta * f[t], where s is the
    scaled score. Any formula may be sympy or, but for the log-density, text. Any key may be a
    symbol or its name. A Model cannot change: `compile` takes the same keywords for a variant.

    Parameters
    ----------
    logpdf : sympy expression
        The log-density of one row, in `observed`, `parameter`, `covariate` and `lag` symbols. Or a
        sympy.stats variable in such symbols, which gives the observation and its support too.
    links : dict
        Each moving parameter as a formula in states, as in {h: exp(f)}. It may also hold other
        parameters, covariates and lags.
    scaling : str or formula, or a dict of these by state
        What multiplies the score: the "inverse" or "inverse_sqrt" of the information matrix (a
        pseudo-inverse if that is singular), the same of its diagonal ("diagonal_inverse",
        "diagonal_inverse_sqrt"), 1 ("unit"), or a formula without the observations.
    driver : formula, or a dict of formulas by state, optional
        What takes the place of s. It may hold the observations, `score` and `expect`.
    update : dict, optional
        For a state, its whole next value, with coefficients that are declared as parameters. It
        may hold what a driver may.
    lags : (int, int)
        How many values of s (1 to 24) and of f (0 to 24) the recursion takes, with the
        coefficients alpha, alpha2, ... and beta, beta2, ...
    regressors : list of covariates or names, or a dict of such lists by state
        Columns of x to add to the recursion. Row t enters f[t], with the coefficient gamma_NAME.
    require : inequality or list of inequalities
        What the estimates of the constant parameters must obey, as in [a + b < 1].
    normalize : bool
        Whether `logpdf` lacks a constant, which the compiler is to find.
    pooled : list of str
        Coefficients of vector states, such as "alpha_v", of which one serves every element.
    margins : sympy expression, optional
        The `total` of a vector's marginal log-densities, which asks for a fit in two steps: first
        each margin, then the rest. The margins' states follow the margins' own scores.
    loss : sympy expression, optional
        In place of `logpdf`: a function of one row, whose mean a fit minimises. The score is minus
        its derivative, and the scaling is "unit" unless a formula is given.
    implicit : bool
        Whether the score is taken at the updated state u, which solves u = f + alpha * s(u). The
        next state is then omega + beta * u.
    fractional : int, optional
        For long memory: how many past scores enter, with the weights of (1 - L)^-d.
    leverage : bool
        Whether a fall moves the state more than a rise does, by the coefficient `leverage`.
    components : int
        2 adds a fast part to the state, which is then the slow one. One score drives both.
    ar : int
        How many lags of y to add to the density's location, with the coefficients ar1, ar2, ...
    trend : bool
        Whether the state is a level that follows a random walk with a moving slope.
    seasonal : int or (float, int), optional
        Adds a moving seasonal part to the state: a period in rows, or a period and its harmonics.
        With several states, each of these keywords but `ar` may be a dict by state.

    Attributes
    ----------
    logpdf, links, scaling, driver, update, lags, regressors, require, normalize, pooled, margins
        The arguments as they were read, with text as sympy and floats as fractions. `links` is a
        read-only mapping by parameter; `scaling`, `driver`, `update` and `regressors` are such
        mappings by state; `require` is a tuple.
    loss, implicit, fractional, leverage, components, ar, trend, seasonal
        As they were given. With a loss, `logpdf` is minus the loss.

    Raises
    ------
    DeclarationError
        If a symbol is undeclared or out of place, or a function cannot be compiled. The
        mathematics, such as a mass of 1, is checked by `compile`.
    """

    def __init__(
        self,
        logpdf: sp.Expr | None = None,
        links: Mapping[Any, Any] | None = None,
        scaling: Any = None,
        driver: Any = None,
        update: Mapping[Any, Any] | None = None,
        lags: tuple[int, int] = (1, 1),
        regressors: Any = (),
        require: Any = (),
        normalize: bool = False,
        pooled: Iterable[str] = (),
        margins: Any = None,
        *,
        loss: sp.Expr | None = None,
        implicit: Any = False,
        fractional: Any = None,
        leverage: Any = False,
        components: Any = 1,
        ar: int = 0,
        trend: Any = False,
        seasonal: Any = None,
        _order: Iterable[Declared] = (),
        _names: Mapping[str, sp.Expr] | None = None,
    ) -> None:
        logpdf = _objective(logpdf, loss)
        links, driver, update = map(with_observations, (links, driver, update))
        default_scaling = "inverse" if loss is None else "unit"
        scaling = default_scaling if scaling is None else scaling
        if not isinstance(links, Mapping) or not links:
            raise DeclarationError("links must name a moving parameter, as in links={h: exp(f)}.")
        if not isinstance(update, Mapping | None):
            raise DeclarationError("update must be a dict by state, as in {f: f + k * score(f)}.")
        order = list(_order)
        given = _symbols_in([logpdf, links, scaling, driver, update, regressors, require, margins])
        check_symbols(given)
        known = {s.name: s for s in [*order, *sorted(given, key=declaration_order)]}
        fields = self.__dict__

        def in_order(symbols: set[Declared]) -> tuple[Declared, ...]:
            later = sorted(symbols - set(order), key=declaration_order)
            return (*(s for s in order if s in symbols), *later)

        fields["logpdf"] = _formula(
            logpdf, known, f"The {'log-density' if loss is None else 'loss'}"
        )
        fields["loss"] = None if loss is None else -self.logpdf
        fields["links"] = _links(links, self.logpdf, known)
        fields["lags"] = _lags(lags)
        fields["normalize"] = bool(normalize)
        fields["margins"] = None if margins is None else _formula(margins, known, "The margins")
        updates = _formulas(_by_state(update or {}, (), known, "update"), known, "update")
        drivers = _formulas(
            _by_state({} if driver is None else driver, (None,), known, "driver"), known, "driver"
        )
        linked = _symbols_in([self.links, updates, drivers])
        states = in_order({s for s in linked if s.role == "state"})
        standard = [f for f in states if f not in updates]
        if None in drivers:
            drivers = dict.fromkeys(standard or states, drivers[None])
        scalings = dict.fromkeys(states, default_scaling)
        scalings |= _by_state(scaling, states, known, "scaling")
        columns = _by_state(regressors or {}, standard or states, known, "regressors")
        fields["update"] = MappingProxyType(updates)
        fields["driver"] = MappingProxyType(drivers)
        fields["scaling"] = MappingProxyType({f: _scaling(s, known) for f, s in scalings.items()})
        fields["regressors"] = MappingProxyType(
            {f: _regressors(names, known) for f, names in columns.items() if names}
        )
        asked = implicit, fractional, leverage, components, ar, trend, seasonal
        fields |= keywords.read(dict(zip(keywords.DEFAULTS, asked, strict=True)), states, standard)
        fields["_symbols"], fields["pooled"] = states, ()
        fields["pooled"] = _pooled(pooled, self)
        known |= {c.name: c for c in coefficients.all_of(self) if c.name not in known}
        fields["require"] = _requirements(require, known)
        used = _symbols_in([fields[name] for name in fields]) - set(coefficients.all_of(self))
        fields["_symbols"] = in_order(used)
        check_model(self)
        fields["_names"] = naming.names_of(self, _names)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {name: dict(x) if isinstance(x, Mapping) else x for name, x in vars(self).items()}
        fields["_order"] = fields.pop("_symbols")
        fields["logpdf"] = self.logpdf if self.loss is None else None
        return _unpickled, (fields,)

    def __repr__(self) -> str:
        first = self.logpdf if self.loss is None else f"loss={self.loss}"
        return f"Model({first}, links={dict(self.links)})"


def _objective(logpdf: Any, loss: Any) -> sp.Expr:
    """What a fit maximises: the log-density, or minus the loss."""
    if logpdf is not None and loss is not None:
        raise DeclarationError("A model has a log-density or a loss. Give one of them, not both.")
    what, given = ("log-density", logpdf) if loss is None else ("loss", loss)
    if not isinstance(given, sp.Expr):
        raise DeclarationError(
            f"The {what} is a {type(given).__name__}. Write it as a sympy expression "
            "in observed() and parameter() symbols."
        )
    return read_density(given) if loss is None else -given


def _unpickled(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def _symbols_in(value: Any) -> set[Any]:
    """Every symbol in a nest of containers, with those that their bounds and lags refer to."""
    if isinstance(value, sp.Basic):
        check_size(value, "A formula")
        found = value.free_symbols
        behind = [
            (s.low, s.high, s.source, s.shape, s.levels, s.atoms_at)
            for s in found
            if isinstance(s, Declared)
        ]
        return found | _symbols_in(behind)
    if isinstance(value, Mapping):
        return _symbols_in(list(value.items()))
    if isinstance(value, list | tuple):
        return set().union(*map(_symbols_in, value))
    return set()


def _formula(value: Any, known: Mapping[str, Declared], where: str) -> sp.Expr:
    if isinstance(value, str):
        value = parse(value, known)
    elif isinstance(value, numbers.Real):
        value = sp.S(value)
    if not isinstance(value, sp.Expr) or value.is_Matrix:
        raise DeclarationError(f"{where} is {value!r}; give a formula with one real value.")
    check_size(value, where)
    value = with_plain_indices(exact(value))
    check_vocabulary(value, where)
    shape_of(value)
    return value


def _formulas(values: dict[Any, Any], known: Mapping[str, Declared], what: str) -> dict[Any, Any]:
    return {f: _formula(value, known, f"The {what}") for f, value in values.items()}


def _links(links: Mapping[Any, Any], logpdf: sp.Expr, known: Mapping[str, Declared]) -> Any:
    held = _symbols_in(logpdf)
    movable = [s for s in known.values() if s.role == "parameter" and s in held]
    resolved = {}
    for key, link in links.items():
        moving = known.get(key) if isinstance(key, str) else key
        if moving not in movable:
            raise DeclarationError(
                f"There is a link for {key}, but the log-density has no such parameter. "
                f"Link one of: {', '.join(s.name for s in movable)}."
            )
        resolved[moving] = _formula(link, known, f"The link of {key}")
        require_shape(resolved[moving], moving, "link")
    # One link may use another's parameter, as volatility in the mean does.
    for _ in range(len(resolved)):
        whole = {moving: filled(link, moving.shape) for moving, link in resolved.items()}
        resolved = {moving: link.xreplace(whole) for moving, link in resolved.items()}
    for moving, link in resolved.items():
        if link.free_symbols & resolved.keys():
            raise DeclarationError(f"The link of {moving} refers to itself; write it in states.")
    return MappingProxyType({s: resolved[s] for s in movable if s in resolved})


def _by_state(
    value: Any, states: Iterable[Any], known: Mapping[str, Declared], what: str
) -> dict[Any, Any]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(states, value)
    by_state = {}
    for key, item in value.items():
        f = known.get(key) if isinstance(key, str) else key
        if not has_role(f, "state"):
            names = ", ".join(s.name for s in known.values() if s.role == "state")
            raise DeclarationError(f"{what} names {key}, which is no state. The states: {names}.")
        by_state[f] = item
    return by_state


def _scaling(value: Any, known: Mapping[str, Declared]) -> str | sp.Expr:
    if isinstance(value, str) and value in SCALINGS:
        return value
    if isinstance(value, str) and value.replace("-", "_").isidentifier():
        words = value.split("-")
        if not all(word in known for word in words):
            raise DeclarationError(
                f"There is no scaling {value!r}. Use {', '.join(SCALINGS)}, or a formula."
            )
    return _formula(value, known, "The scaling")


def _pooled(names: Any, model: Declaration) -> tuple[str, ...]:
    """A lone state's coefficient may be named with the state too, as alpha_f is."""
    vectors = [c.name for c in coefficients.all_of(model) if len(c.shape) == 1]
    suffix = f"_{model._symbols[0]}" if len(model._symbols) == 1 else ""
    asked = [str(name) for name in (names if isinstance(names, list | tuple | set) else [names])]
    asked = [name if name in vectors else name.removesuffix(suffix) for name in asked]
    if unknown := [name for name in asked if name not in vectors]:
        raise DeclarationError(
            f"pooled names {unknown[0]}, which is no coefficient of a vector state. "
            + (f"Use any of: {', '.join(vectors)}." if vectors else "The model has none.")
        )
    return tuple(name for name in vectors if name in asked)


def _lags(lags: Any) -> tuple[int, int]:
    try:
        p, q = (number.__index__() for number in lags)
    except (TypeError, ValueError, AttributeError):
        p = q = -1
    if not (1 <= p <= MAX_LAGS and 0 <= q <= MAX_LAGS):
        raise DeclarationError(
            f"lags={lags!r}: give two whole numbers, the lags of the score (1 to {MAX_LAGS}) "
            f"and of the state (0 to {MAX_LAGS}), as in (2, 1)."
        )
    return p, q


def _regressors(names: Any, known: dict[str, Declared]) -> tuple[Declared, ...]:
    columns: list[Declared] = []
    for name in names if isinstance(names, list | tuple) else [names]:
        column = known.setdefault(name, covariate(name)) if isinstance(name, str) else name
        if not has_role(column, "covariate"):
            raise DeclarationError(f"The regressor {name} is no column of x; give it its own name.")
        if column in columns:
            raise DeclarationError(f"The regressor {name} is listed twice; list it once.")
        columns.append(column)
    return tuple(columns)


def _requirements(require: Any, known: Mapping[str, Declared]) -> tuple[sp.Rel, ...]:
    rules = []
    for item in require if isinstance(require, list | tuple) else [require]:
        rule = parse(item, known) if isinstance(item, str) else item
        if rule is sp.true:  # sympy saw that the domains imply it
            continue
        for part in rule.args if isinstance(rule, sp.And) else [rule]:
            if not isinstance(part, sp.Lt | sp.Le | sp.Gt | sp.Ge):
                raise DeclarationError(
                    f"require holds {item}, which is no inequality that can hold. "
                    "Write one such as a + b < 1; for an equality use fit(fixed=...)."
                )
            rules.append(exact(part))
            check_vocabulary(rules[-1], "require")
    return tuple(rules)
