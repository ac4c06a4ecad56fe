"""What stays numerical in an expectation, a cdf or a sampler, as nodes of a sympy expression.

The compiler places a node by its free symbols: once per call if they are static, else each step.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp

from gascompile.algebra.numpy_functions import FUNCTIONS
from gascompile.language.functions import real_value

_KNOT_STEP = sp.Rational(1, 500)


@lru_cache(maxsize=100_000)
def symbols_of(expr: sp.Basic) -> frozenset[sp.Symbol]:
    """The free symbols, remembered: sympy walks the whole tree each time."""
    if expr.is_Symbol:
        return frozenset([expr])
    found = frozenset().union(*map(symbols_of, expr.args))
    if isinstance(expr, (Measure, NumericalMean)):
        return found - {(expr if isinstance(expr, Measure) else expr.measure).variable}
    return found


@lru_cache(maxsize=100_000)
def is_numerical(expr: sp.Basic) -> bool:
    """Whether its value takes an integral or a sum."""
    return isinstance(expr, Numerical) or any(map(is_numerical, expr.args))


def rebuilt(expr: sp.Basic, change: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    """`expr` with each argument changed; the very same object if none is."""
    args = tuple(map(change, expr.args))
    return expr if args == expr.args else expr.func(*args)


class Measure(sp.Basic):
    """The law of `variable` on (low, high), proportional to exp(log_weight).

    The variable is bound. Nested measures need variables with different names.
    """

    def __new__(
        cls,
        log_weight: sp.Expr,
        variable: sp.Symbol,
        low: sp.Expr,
        high: sp.Expr,
        discrete: bool,
        kinks: Any = (),
    ) -> Measure:
        parts = (log_weight, variable, low, high, bool(discrete))
        return super().__new__(cls, *map(sp.S, parts), sp.Tuple(*kinks))

    log_weight = property(lambda self: self.args[0])
    variable = property(lambda self: self.args[1])
    low = property(lambda self: self.args[2])
    high = property(lambda self: self.args[3])
    discrete = property(lambda self: bool(self.args[4]))
    kinks = property(lambda self: tuple(self.args[5]))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(symbols_of(self))


class Summands(Measure):
    """The terms of a finite sum, each of which counts. With none, every mean is 0."""


class PeakedSummands(Summands):
    """Terms whose logarithm is concave, so that only those around the largest count."""


@lru_cache(maxsize=100_000)
def holds_sums(expr: sp.Basic) -> bool:
    return isinstance(expr, Summands) or any(map(holds_sums, expr.args))


class Numerical(sp.Expr):
    """A number computed from a measure, which is the last argument."""

    is_real = True
    is_commutative = True
    is_number = False

    def __new__(cls, *args: Any) -> Numerical:
        return super().__new__(cls, *map(sp.S, args))

    measure = property(lambda self: self.args[-1])

    def _eval_evalf(self, prec: int) -> None:
        return None


class LogMass(Numerical):
    """LogMass(measure): the log of the integral, or the sum, of the weight."""


class NumericalMean(Numerical):
    """NumericalMean(g, measure): the mean of g under the normalised measure."""

    def __new__(cls, g: Any, measure: Measure) -> sp.Expr:
        g = sp.S(g)
        return super().__new__(cls, g, measure) if measure.variable in symbols_of(g) else g

    integrand = property(lambda self: self.args[0])

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(symbols_of(self))


class NumericalCdf(Numerical):
    """NumericalCdf(value, measure): the probability of at most this value."""


class NumericalQuantile(Numerical):
    """NumericalQuantile(p, measure): the smallest value whose cdf reaches p."""


class Draw(sp.Function):
    """A random number. Draws with different first arguments are independent."""

    is_real = True
    is_number = False

    def _eval_evalf(self, prec: int) -> None:
        return None


class UniformDraw(Draw):
    """UniformDraw(i): uniform on (0, 1)."""

    is_positive = True


class NormalDraw(Draw):
    """NormalDraw(i): standard normal."""


class GammaDraw(Draw):
    """GammaDraw(i, shape): gamma with scale 1."""

    is_positive = True


class MatrixScaled(sp.Function):
    """MatrixScaled(i, k, rank, power, *lower triangle of I, *v): entry i of I^power v.

    Only the `rank` largest eigenvalues count, which gives the pseudo-inverse.
    """

    is_real = True

    entries = property(lambda self: self.args[4 : -int(self.args[1])])
    vector = property(lambda self: self.args[-int(self.args[1]) :])

    @property
    def matrix(self) -> sp.Matrix:
        count, entries = int(self.args[1]), self.entries
        return sp.Matrix(
            count, count, lambda i, j: entries[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]
        )

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return real_value(FUNCTIONS["MatrixScaled"], self.args)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return MatrixScaledPartial(argindex - 1, *self.args)


class MatrixScaledPartial(sp.Function):
    """MatrixScaledPartial(n, *args): the derivative of MatrixScaled in its argument n.

    It serves to judge an update. Kernels have their own, exact one.
    """

    is_real = True


class Removable(sp.Function):
    """Removable(expr, symbol, point): expr, which is smooth but 0/0 where symbol = point."""

    is_real = True

    @property
    def offset(self) -> sp.Expr:
        """The distance from the point, in steps between the knots of `bridged`."""
        return (self.args[1] - self.args[2]) / _KNOT_STEP

    def bridged(self) -> sp.Expr:
        """The expression, but within a step of the point a polynomial through six knots."""
        (expr, symbol, point), offset, knots = self.args, self.offset, (-3, -2, -1, 1, 2, 3)
        terms = [
            expr.xreplace({symbol: point + i * _KNOT_STEP})
            * sp.Mul(*[(offset - j) / (i - j) for j in knots if j != i])
            for i in knots
        ]
        return sp.Piecewise((sp.Add(*terms), sp.Abs(offset) < 1), (expr, True))


class Positive(sp.Function):
    """Positive(x): x, which the density needs to be positive. It never leaves the law."""

    is_positive = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x if x.is_positive else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One
