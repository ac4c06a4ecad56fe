"""The term that `leverage` adds to an update, and the states that get it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from gascompile.algebra.derivatives import derivative
from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import symbols_of
from gascompile.algebra.signs import is_zero
from gascompile.algebra.tidy import tidy
from gascompile.errors import DeclarationError
from gascompile.expectation.law import Law
from gascompile.expectation.result import Expectation
from gascompile.language.declaration import Declaration
from gascompile.language.keywords import of_state
from gascompile.language.symbols import Declared


class Leverage(NamedTuple):
    """The update of `state` gains coefficient * (g - E[g]), where g is the owner's driver less its
    value `at_centre`, with the sign of centre - y."""

    owner: Declared
    state: Declared  # the owner, or its fast part
    coefficient: Declared
    centre: sp.Expr
    at_centre: sp.Expr
    g: sp.Expr
    mean: sp.Expr
    relied_on: dict[str, Expectation]

    @property
    def term(self) -> sp.Expr:
        return self.coefficient * (self.g - self.mean)


def leverage_of(
    places: tuple[Declared, Declared, Declared],
    law: Law,
    driver: sp.Expr,
    written_out: sp.Expr,
    mean_of: Callable[[sp.Expr], Expectation],
) -> Leverage:
    """`places` are the first three fields. The driver is also given as the law takes it."""
    (y,), centre, (f, _, coefficient) = law.observations, _centre(law), places
    at_centre = tidy(written_out.xreplace({y: centre.value}))
    if not np.isfinite(evaluate(at_centre, law.checker.points(symbols_of(at_centre)))).any():
        raise DeclarationError(
            f"leverage needs the score of {f} at the centre of the density, where it has no "
            "finite value. Write the term into an update."
        )
    g = sp.sign(centre.value - y) * (driver - at_centre)
    mirrored = written_out.xreplace({y: 2 * centre.value - y})
    is_even = _is_symmetric(law, centre.value) and is_zero(mirrored - written_out)
    if not (mean := Expectation(sp.S.Zero) if is_even else mean_of(g)).exists:
        raise DeclarationError(
            f"The term that leverage adds to {f} has no mean under this density. "
            "Write another into an update."
        )
    relied_on = {"mean": centre} if centre.conditions else {}
    relied_on |= {} if is_even else {f"mean of the {coefficient} term": mean}
    return Leverage(*places, centre.value, at_centre, g, mean.value, relied_on)


def owners(model: Declaration, law: Law, scores: Mapping[Declared, sp.Expr]) -> list[Declared]:
    """Those that `leverage` names, or for a plain True, those that move the density's scale."""
    asked = [f for f in scores if of_state(model, "leverage", f)]
    if isinstance(model.leverage, Mapping) or not asked:
        return asked
    if found := [f for f in asked if _moves_scale(law, scores[f])]:
        return found
    raise DeclarationError(
        "leverage makes a scale or a variance answer more to a fall than to a rise, and no "
        f"standard recursion here moves one. Link one, or name a state, as in leverage="
        f"{{{asked[0].name!r}: True}}."
    )


def _moves_scale(law: Law, score: sp.Expr) -> bool:
    """The score of a scale is a multiple of 1 + y l', plus one of l', where l' is the slope of the
    log-density in y. That of a location is the second alone, and that of a shape is neither."""
    (y,) = law.observations
    slope = derivative(law.logpdf, y)
    points = law.checker.points(symbols_of(sp.Tuple(score, slope)) - {y})
    grid = np.array([-2.3, -1.4, -0.7, -0.2, 0.1, 0.6, 1.1, 1.9, 2.6])
    for k in range(min(map(len, points.values()), default=1)):
        at = {**{s: np.full(len(grid), v[k]) for s, v in points.items()}, y: grid}
        values, slopes = (evaluate(g, at) + 0 * grid for g in (score, slope))
        if np.isfinite(values + slopes).all() and values.any():
            if _is_spanned(values, [slopes, 1 + grid * slopes]):
                if not _is_spanned(values, [slopes]):
                    return True
    return False


def _is_spanned(values: np.ndarray, columns: Sequence[np.ndarray]) -> bool:
    design = np.transpose(columns)
    rest = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    return bool(np.linalg.norm(rest) < 1e-6 * np.linalg.norm(values))


def _centre(law: Law) -> Expectation:
    """The conditional mean, or the median where there is no mean."""
    (y,) = law.observations
    mean = law.expect(y)
    if mean.exists:
        # The centre of a symmetric law stands also where its tails leave it no mean.
        is_median = mean.conditions and _is_symmetric(law, mean.value)
        return Expectation(mean.value) if is_median else mean
    if (median := law.quantile(0, sp.S.Half)) is None:
        raise DeclarationError(
            "leverage needs the mean or the median of the density, and it has no mean and no "
            "formula for the median. Write the term into an update."
        )
    return Expectation(tidy(median))


def _is_symmetric(law: Law, centre: sp.Expr) -> bool:
    (y,) = law.observations
    return is_zero(law.logpdf.xreplace({y: 2 * centre - y}) - law.logpdf)
