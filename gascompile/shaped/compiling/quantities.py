"""What a kernel can give for each row, by name. `kind.NAME` is such a quantity of a symbol."""

from __future__ import annotations

import sympy as sp

from gascompile.errors import DataError
from gascompile.language.array_functions import Dot, Outer, Total, filled
from gascompile.language.shapes import shape_of
from gascompile.language.symbols import Declared
from gascompile.shaped.derivation.derived import Derived, Row
from gascompile.shaped.derivation.facts import moment_of
from gascompile.shaped.formulas.calculus import gradient
from gascompile.shaped.signature import LEVEL, SEEN


def portfolio_of(derived: Derived) -> sp.Expr:
    """The weighted sum of a vector, or of scalar observations; of a matrix Y, w' Y w."""
    y, weights = derived.signature.weighted, derived.signature.weights
    return Dot(weights, Dot(y, weights)) if len(shape_of(y)) == 2 else Dot(weights, y)


def quantity(derived: Derived, row: Row, name: str) -> sp.Expr:
    """Raises DataError where the law has no formula for it."""
    found = formula_of(derived, row, name)
    if found is None:
        forms = " and ".join(law.form for law in derived.laws)
        raise DataError(
            f"The {name.partition('.')[0].replace('_', ' ')} has no formula for this density "
            f"({forms}). Simulate it, or use an elliptical density or independent elements."
        )
    return found


def formula_of(derived: Derived, row: Row, name: str) -> sp.Expr | None:
    kind, _, owner = name.partition(".")
    known = {s.name: s for s in (*derived.model._symbols, *derived.signature.parameters)}
    if kind in ("term", "smooth"):
        return SEEN * row.logpdf + (derived.fault if kind == "term" else 0)
    if kind == "portfolio":
        found = _of_portfolio(derived, owner)
    else:
        found = _of_symbol(derived, row, kind, known[owner])
    return None if found is None else filled(derived.stable(found), shape_of(found))


def _of_symbol(derived: Derived, row: Row, kind: str, s: Declared) -> sp.Expr | None:
    match kind:
        case "value":
            return derived.moving.get(s, s)
        case "score":
            return filled(SEEN * row.scores[s], s.shape)
        case "response":  # its mean is the change in the driver for a change in the state
            return filled(SEEN * row.scores[s] * row.drivers.get(s, row.scaled.get(s, 0)), s.shape)
        case "total_score":
            return Total(SEEN * row.scores[s], *s.shape)
        case "driver":
            return filled(SEEN * row.drivers[s], s.shape)
        case "slope":  # of the log-density in a parameter, with the states held
            return SEEN * gradient(row.logpdf, s)
        case "information":
            information = derived.information(s, row.mask)
            return information and information.matrix
        case "scaling":  # where it is a formula
            return filled(derived.written(derived.model.scaling[s]), s.shape)
        case "statistic" | "ratio":
            return getattr((moment_of(derived, s) or [None])[0], kind)
    law = derived.law_of(s)
    match kind:
        case "mean" | "variance" | "covariance":
            return getattr(law, kind)(s)
        case "square":  # about 0
            covariance, mean = law.covariance(s), law.mean(s)
            return None if covariance is None else covariance + Outer(mean, mean)
        case "cdf" | "below":
            return law.cdf(s, s - 1 if kind == "below" else s)
    return law.quantile(s, LEVEL)


def _of_portfolio(derived: Derived, kind: str) -> sp.Expr | None:
    y, weights, value = derived.signature.weighted, derived.signature.weights, portfolio_of(derived)
    if kind == "value":
        return value
    if not y.is_Symbol:
        return None
    if (law := derived.law_of(y).portfolio(weights)) is None:
        whole = derived.law_of(y)
        if kind == "variance" and whole.form == "independent elements" and len(y.shape) == 1:
            return Total(weights**2 * whole.variance(y), *y.shape)
        mean = whole.mean(y) if kind == "mean" else None
        return None if mean is None else value.xreplace({y: mean})
    if kind == "density":
        return law.density(value)  # type: ignore[attr-defined]
    if kind in ("cdf", "quantile"):
        return getattr(law, kind)(y, value if kind == "cdf" else LEVEL)
    return getattr(law, kind)(y)
