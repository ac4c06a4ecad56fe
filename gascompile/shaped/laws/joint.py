"""The law of a whole row: which form each part of the log-density has, and whether its mass is 1.

A form is only read off the formula. It counts once its own normalised log-density has met the
declared one in numbers, at several sizes. A law of no known form is summed or integrated instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import permutations, product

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
from gascompile.shaped.laws.matrices import MatrixF, Wishart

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
        ways += [lambda w=w: Sequential(y, w) for w in worths]  # type: ignore[misc]
    elif len(ys) == 1:
        ways += [lambda: Wishart(terms, y), lambda: MatrixF(terms, y)]
        ways += [lambda: Copula(terms, y, states, margins), lambda: Elliptical(terms, y, states)]
    if not kind_of(y):
        ways.append(lambda: Independent(terms, ys, states, normalize=True))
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


def laws_of(
    logpdf: sp.Expr,
    ys: Sequence[Declared],
    states: Sequence[Declared],
    margins: Independent | None,
    at: Probes,
) -> list[Law]:
    """Those of the independent groups of observations. Raises DeclarationError unless the mass
    is 1."""
    if not any(y.shape for y in ys):
        return [Independent(logpdf, ys, states)]
    laws, groups = list[Law](), _groups(logpdf, ys)
    if len(groups) == 1 and not kind_of(ys[0]):
        # A wrong constant is told below, with its size.
        with suppress(Unrecognised, DeclarationError):
            laws = [Independent(logpdf, ys, states)]
    laws = laws or [_form_of(terms, g, states, margins, at) for g, terms in groups]
    unknown = [law for law in laws if law.logpdf() is None]
    if len(unknown) > 1 or any(len(law.observations) > 1 for law in unknown):
        raise DeclarationError(
            "The mass of this density cannot be checked: it joins several observations, with "
            "arrays among them, in no known form. Stack them in one vector."
        )
    rest = logpdf - sp.Add(*(cheapened(law.logpdf()) for law in laws if law not in unknown))
    checked = 0
    for n in SIZES:
        logs, slack = at(n)(rest), 1e-7
        if unknown:
            logs, slack = _log_masses(rest, unknown[0].observations[0], at(n)), 2e-3
        logs = logs[~np.isnan(logs)]
        checked += len(logs)
        if len(logs) and (np.median(np.abs(logs)) if unknown else np.abs(logs).max()) > slack:
            lengths = ", ".join(map(str, at(n).lengths(ys[0].shape)))
            raise DeclarationError(
                f"The density has mass {np.exp(logs[np.abs(logs).argmax()]):.6g}, not 1, where "
                f"{ys[0]} has shape ({lengths}). Check its constant, how that depends on the "
                "size, and the support of the observation."
            )
    if not checked:
        raise DeclarationError(
            "The mass of this density cannot be checked: it is finite at no ordinary point, or it "
            "has no known form and over three elements. Give each parameter its domain, and "
            "declare the shape with size()."
        )
    return laws


def _log_masses(logpdf: sp.Expr, y: Declared, points: Numbers) -> np.ndarray:
    """At a few of the points, by a product rule; NaN where the elements are too many for one."""
    shape = points.lengths(y.shape)
    count = int(np.prod(shape))
    if kind_of(y) == "ranking" and count <= 6:
        grid = 1.0 + np.array(list(permutations(range(count))))
        weights = np.ones(len(grid))
    elif count <= (1 if kind_of(y) else 2 if y.shape[0].is_Symbol else 3):
        nodes, widths = _rule(y, (401, 201, 61)[count - 1])
        grid = np.array(list(product(nodes, repeat=count))).reshape(-1, *shape)
        weights = np.prod(list(product(widths, repeat=count)), axis=1)
    else:
        return np.full(1, np.nan)
    found = []
    for i in range(min(3, points.count)):
        one = {s: v[i] if np.ndim(v) > len(s.shape) else v for s, v in points.values.items()}
        values = Numbers({**one, y: grid})(logpdf)
        found.append(np.log(np.nansum(weights * np.exp(values)) or np.nan))
    return np.array(found)


def _rule(y: Declared, count: int) -> tuple[np.ndarray, np.ndarray]:
    low, high = 0.0 if kind_of(y) == "covariance" else float(y.low), float(y.high)
    if y.discrete:
        start = low if np.isfinite(low) else min(high - count + 1, -(count // 2))
        nodes = start + np.arange(min(count, high - start + 1))
        return nodes, np.ones(len(nodes))
    steps, step = np.linspace(-3, 3, count, retstep=True)
    x, widths = np.sinh(steps), step * np.cosh(steps)
    if np.isfinite(low) and np.isfinite(high):
        share = 1 / (1 + np.exp(-3 * x))
        return low + (high - low) * share, 3 * widths * (high - low) * share * (1 - share)
    if np.isfinite(low) or np.isfinite(high):
        distance = np.exp(2 * x)
        return low + distance if np.isfinite(low) else high - distance, 2 * widths * distance
    return np.sinh(x), widths * np.cosh(x)
