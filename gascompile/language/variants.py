"""A new Model from an old one and the keywords of `compile`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from gascompile.errors import DeclarationError
from gascompile.language import coefficients, keywords, naming
from gascompile.language.model import Model
from gascompile.language.parsing import parse
from gascompile.language.shapes import SYMMETRIC_KINDS
from gascompile.language.symbols import Declared, covariate, has_role, kind_of, parameter, state

_FIELDS: tuple[str, ...] = (
    "links",
    "scaling",
    "driver",
    "update",
    "lags",
    "regressors",
    "require",
    "normalize",
)
_FIELDS += ("pooled", "margins", *keywords.DEFAULTS)


@naming.apart()
def vary(model: Model, **changes: Any) -> Model:
    """The model with each given argument replaced as a whole."""
    valid = ("logpdf", "loss", *_FIELDS, "parameters", "covariates", "constants")
    for name in changes:
        if name not in valid:
            raise DeclarationError(f"There is no keyword {name}. Use one of: {', '.join(valid)}.")
    if not changes:
        return model
    known = {s.name: s for s in model._symbols}
    added = [
        *_declare(changes.pop("parameters", None), parameter),
        *_declare(changes.pop("covariates", None), covariate),
    ]
    for symbol in added:
        old = known.get(symbol.name)
        if old is not None and old.role == "state":  # its name is free for a new role
            del known[symbol.name]
        elif old is not None and old.role != symbol.role:
            raise DeclarationError(f"{symbol} already names a {old.role} symbol; choose another.")
        known.setdefault(symbol.name, symbol)

    def new_state(name: str, like: Declared | None = None) -> Declared:
        """In the shape of the parameter that it moves."""
        shape = like.shape if like is not None else ()
        kind = "covariance" if kind_of(like) in SYMMETRIC_KINDS else None
        return known.setdefault(name, state(name, shape, kind))

    for name in ("logpdf", "loss"):
        if isinstance(changes.get(name), str):
            changes[name] = parse(changes[name], known)
    if isinstance(changes.get("links"), Mapping):
        # The new links declare the states afresh, so the order is that of first mention.
        known = {name: s for name, s in known.items() if s.role != "state" or s.shape}
        changes["links"] = {
            key: parse(link, known, partial(new_state, like=known.get(str(key))))
            if isinstance(link, str)
            else link
            for key, link in changes["links"].items()
        }
    if isinstance(changes.get("update"), Mapping):
        for key in changes["update"]:
            if isinstance(key, str) and key not in known:
                new_state(key)
    arguments = {name: _kept(model, name) for name in _FIELDS}
    if changes.get("logpdf") is None and changes.get("loss") is None:
        changes |= {"logpdf": model.logpdf} if model.loss is None else {"loss": model.loss}
    elif (changes.get("loss") is None) != (model.loss is None):
        del arguments["scaling"]  # a density and a loss have different ones
    variant = Model(**arguments | changes, _order=known.values(), _names=model._names)
    used = {s.name for s in variant._symbols + coefficients.all_of(variant)}
    for symbol in added:
        if symbol.name not in used:
            raise DeclarationError(
                f"The new {symbol.role} {symbol} is in no formula; use or drop it."
            )
    return variant


def _kept(model: Model, field: str) -> Any:
    """A field as it was given: one value where every state has it, so that new states get it."""
    value = getattr(model, field)
    if field in ("scaling", "driver", "regressors"):
        states = model.scaling if field == "scaling" else coefficients.by_state(model)
        if len(value) == len(states) and len(set(value.values())) == 1:
            return next(iter(value.values()))
    return value


def _declare(names: Any, kind: Callable[..., Declared]) -> list[Declared]:
    """Symbols from names, from a dict of names and (low, high), or ready made."""
    if isinstance(names, Mapping):
        return [kind(name, *(bounds or ())) for name, bounds in names.items()]
    listed: Any = [names] if isinstance(names, str | Declared) else names or []
    return [name if has_role(name, kind.__name__) else kind(name) for name in listed]
