"""A model of one series as the margins of many."""

from __future__ import annotations

from typing import Any, NamedTuple

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language.arrays import total
from gascompile.language.catalogue import locate
from gascompile.language.declaration import with_role
from gascompile.language.loading import load_declaration
from gascompile.language.model import Model
from gascompile.language.symbols import Declared, checked_shape, declared


class Margins(NamedTuple):
    """A model of one series, with a copy for each of many. Made by `each`.

    Attributes
    ----------
    y : sympy.Symbol
        The vector of observations.
    logpdf : sympy expression
        The sum of their log-densities.
    links, scaling, driver : dict
        As `Model` takes them. Join them to those of the rest, as in `margins.links | {R: ...}`.
    """

    y: Declared
    logpdf: sp.Expr
    links: dict[Declared, sp.Expr]
    scaling: dict[Declared, Any]
    driver: dict[Declared, sp.Expr]


def each(model: Any, n: Any) -> Margins:
    """A `model` of one series for each of `n` series, every one with its own parameters.

    The model is a catalogue name, a path or a `Model`, with the standard recursion. Its symbols
    keep their names, and become vectors. Its covariates stay as they are, and serve every series.
    """
    if not isinstance(model, Model):
        path = locate(model)
        model = load_declaration(path, path.read_bytes())
    observations, shape = with_role(model, "observed"), checked_shape("each", (n,))
    is_plain = not (model.update or model.regressors or model.require or model.normalize)
    is_plain &= model.lags == (1, 1) and not with_role(model, "lag")
    ends = sp.Tuple(observations[0].low, observations[0].high)
    if len(observations) > 1 or model.is_shaped or not is_plain or ends.free_symbols:
        raise DeclarationError(
            "each() needs a model of one series with a fixed support, the standard recursion, and "
            "no lags, regressors, require or normalize. Write other margins out in vectors."
        )
    vectors = {
        s: declared(Declared(s.name, s.role, s.low, s.high, s.discrete, s.guess, shape=shape))
        for s in model._symbols
        if s.role != "covariate"
    }

    def widened(formulas: Any) -> dict[Declared, Any]:
        pairs = formulas.items()
        return {vectors[s]: x if isinstance(x, str) else x.xreplace(vectors) for s, x in pairs}

    logpdf = total(model.logpdf.xreplace(vectors), shape)
    parts = map(widened, (model.links, model.scaling, model.driver))
    return Margins(vectors[observations[0]], logpdf, *parts)
