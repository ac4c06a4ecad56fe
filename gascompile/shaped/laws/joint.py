"""The law of a whole row: which form each part of the log-density has, and whether its mass is 1.

A form is only read off the formula. It counts once its own normalised log-density has met the
declared one in numbers, at several sizes. A law of no known form is summed or integrated instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import sympy as sp

from gascompile.algebra.nodes import UniformDraw
from gascompile.errors import DeclarationError
from gascompile.language import array_functions as whole
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.formulas.low_rank import cheapened
from gascompile.shaped.formulas.nodes import Defined, Random, holds, reached
from gascompile.shaped.formulas.numeric import Numbers
from gascompile.shaped.laws.base import Law, Unrecognised
from gascompile.shaped.laws.elliptical import Copula, Elliptical
from gascompile.shaped.laws.independent import Independent
from gascompile.shaped.laws.logarithmic import LogElliptical
from gascompile.shaped.laws.mass import log_masses
from gascompile.shaped.laws.matrices import InverseWishart, MatrixF, Wishart
from gascompile.shaped.laws.shares import Dirichlet, GivenSum, Multinomial, Shares

SIZES = (1, 2, 3, 5)
Probes = Callable[[int], Numbers]


class Sequential(Law):
    """A ranking that is chosen place by place, in proportion to worths (Luce 1959)."""

    form = "sequential choice"

    def __init__(self, y: Declared, log_worths: sp.Expr) -> None:
        super().__init__([y])
        self.y, self.log_worths = y, log_worths

    def logpdf(self, mask: object = None) -> sp.Expr:
        ordered = whole.Take(self.log_worths, whole.Order(self.y))
        return whole.Total(ordered - sp.log(whole.Cumsum(sp.exp(ordered), -1)), *self.y.shape)

    def draws(self) -> dict[Declared, sp.Expr]:
        """By a race of exponential times."""
        times = sp.log(-sp.log(Random(UniformDraw(1), *self.y.shape))) - self.log_worths
        return {self.y: 1 + whole.Order(whole.Order(times))}


def _groups(logpdf: sp.Expr, ys: Sequence[Declared]) -> list[tuple[list[Declared], sp.Expr]]:
    """Observations that share no term are independent."""
    groups = [[y] for y in ys]
    for term in sp.Add.make_args(logpdf):
        joined = [y for group in groups if holds(term, *group) for y in group]
        groups = [g for g in groups if not holds(term, *g)] + [joined] * bool(joined)
    groups = sorted(([y for y in ys if y in g] for g in groups), key=lambda g: ys.index(g[0]))
    return [(g, sp.Add(*(t for t in sp.Add.make_args(logpdf) if holds(t, *g)))) for g in groups]


def _form_of(
    terms: sp.Expr,
    ys: list[Declared],
    states: Sequence[Declared],
    margins: Independent | None,
    at: Probes,
) -> Law:
    """Each is tried on the terms that hold the observations, so its constant is its own."""
    y, ways = ys[0], list[Callable[[], Law]]()
    if kind_of(y) == "ranking":
        moving = [s for s in sorted(reached(terms), key=str) if isinstance(s, Defined)]
        worths = [g(s) for s in moving if s.shape == y.shape for g in (sp.S, sp.log)]
        ways += [partial(Sequential, y, w) for w in worths]
    elif len(ys) == 1:
        ways.append(partial(Copula, terms, y, states, margins))
        forms = Wishart, InverseWishart, MatrixF, Elliptical, LogElliptical
        ways += [partial(form, terms, y, states) for form in forms]
    if not any(map(kind_of, ys)):
        ways.insert(0, partial(Independent, terms, ys, states, normalize=True))
    for way in ways:
        try:
            law = way()
        except Unrecognised:
            continue
        if _differs_by_a_constant(cheapened(law.logpdf()) - terms, ys, at):
            return law
    return Law(ys)


def _differs_by_a_constant(difference: sp.Expr, ys: list[Declared], at: Probes) -> bool:
    compared = 0
    for n in SIZES:
        points = at(n)
        others = points.where({y: np.roll(points.values[y], 1, axis=0) for y in ys})
        first, second = points(difference), others(difference)
        finite = np.isfinite(first) & np.isfinite(second)
        compared += finite.sum()
        if not np.allclose(first[finite], second[finite], rtol=1e-7, atol=1e-7):
            return False
    return compared > 0


def _shares(logpdf: sp.Expr, y: Declared, at: Probes) -> Law | None:
    """Only its constant tells such a law from one of independent elements, so it must be right."""
    ways: list[Callable[[], Shares]] = [partial(Dirichlet, logpdf, y)]
    ways += [partial(Multinomial, logpdf, y, total) for total in Multinomial.totals(logpdf, y)]
    for way in ways:
        with suppress(Unrecognised):
            law = way()
            gaps = np.abs([law.within(at(n))(logpdf - law.logpdf()) for n in SIZES[1:]])
            if np.isfinite(gaps).any() and not (gaps > 1e-7).any():
                return law
    totals = Multinomial.totals(logpdf, y) if y.discrete and len(y.shape) == 1 else []
    return next((GivenSum(y, x) for x in totals if GivenSum.has_unit_mass(logpdf, y, x, at)), None)


def laws_of(
    logpdf: sp.Expr,
    ys: Sequence[Declared],
    states: Sequence[Declared],
    margins: Independent | None,
    at: Probes,
    normalize: bool = False,
) -> list[Law]:
    """Those of the independent groups of observations. Raises DeclarationError unless the mass
    is 1, or with `normalize` unless each law's own constant is known."""
    laws, groups = list[Law](), _groups(logpdf, ys)
    are_scalars = not any(y.shape for y in ys)
    if are_scalars or (len(groups) == 1 and not any(map(kind_of, ys))):
        try:
            laws = [Independent(logpdf, ys, states, normalize)]
        except Unrecognised:
            pass
        except DeclarationError as error:
            # The scalar engine takes p[0] and p[1] for unrelated, so the mass is checked below.
            if are_scalars and "normalize=True" not in str(error):
                raise
        if laws and are_scalars:
            return laws
    if not (laws or normalize) and len(ys) == 1 and (law := _shares(logpdf, ys[0], at)):
        return [law]
    laws = laws or [_form_of(terms, g, states, margins, at) for g, terms in groups]
    unknown = [y for law in laws if law.logpdf() is None for y in law.observations]
    if normalize and unknown:
        raise DeclarationError(
            f"The constant of the density of {unknown[0]} cannot be found, as it has no known "
            "form. Write the constant out, and drop normalize=True."
        )
    if not normalize:
        known = [cheapened(x) for law in laws if (x := law.logpdf()) is not None]
        _require_unit_mass(logpdf - sp.Add(*known), unknown, ys[0], at)
    return laws


def _require_unit_mass(rest: sp.Expr, unknown: list[Declared], y: Declared, at: Probes) -> None:
    """`rest` is what the known laws leave of the log-density."""
    checked = 0
    has_sizes = any(s.role == "size" for s in at(1).values)
    for n in SIZES[: 1 if not has_sizes else 3 if unknown else None]:
        logs, slack = log_masses(rest, unknown, at(n)) if unknown else (at(n)(rest), 1e-7)
        is_off, count = np.abs(logs) > slack, (~np.isnan(logs)).sum()
        checked += count
        # A rule may miss the mass at an awkward point, but not at most.
        if is_off.sum() > (count / 2 if unknown else 0):
            lengths = ", ".join(map(str, at(n).lengths(y.shape)))
            where = f", where {y} has shape ({lengths})" if y.shape else ""
            with np.errstate(over="ignore"):
                mass = np.exp(logs[is_off][0])
            raise DeclarationError(
                f"The density has mass {mass:.6g}, not 1{where}. Check its constant, how that "
                "depends on the size, and the support of the observation."
            )
    if not checked:
        raise DeclarationError(
            "The mass of this density cannot be checked: it is finite at no ordinary point, or it "
            "has no known form and too many elements. Give each parameter its domain, and declare "
            "the shape with size()."
        )
