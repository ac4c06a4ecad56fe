"""What stays numerical in an expectation, a cdf or a sampler, as nodes of a sympy expression.

The compiler places a node by its free symbols: once per call if they are static, else each step.
"""

from __future__ import annotations

from typing import Any

import sympy as sp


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
        return super().free_symbols - {self.variable}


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

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        from gascompile.expectation.stable import derivative

        return NumericalMean(derivative(self.measure.log_weight, symbol), self.measure)


class NumericalMean(Numerical):
    """NumericalMean(g, measure): the mean of g under the normalised measure."""

    def __new__(cls, g: Any, measure: Measure) -> sp.Expr:
        g = sp.S(g)
        return super().__new__(cls, g, measure) if measure.variable in g.free_symbols else g

    integrand = property(lambda self: self.args[0])

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return super().free_symbols - {self.measure.variable}

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        from gascompile.expectation.stable import derivative

        g, measure = self.args
        slope = derivative(measure.log_weight, symbol)
        joint = NumericalMean(derivative(g, symbol) + g * slope, measure)
        smooth = joint - self * NumericalMean(slope, measure)
        if measure.discrete or not g.has(sp.Piecewise, sp.sign, sp.Heaviside):
            return smooth
        return smooth + sp.Add(*[derivative(k, symbol) * self._fall(k) for k in measure.kinks])

    def _fall(self, kink: sp.Expr) -> sp.Expr:
        """The density at a kink, times the fall of the integrand across it."""
        g, measure = self.args
        z, nudge = measure.variable, (sp.Abs(kink) + sp.Float(1e-30)) / 10**12
        height = sp.exp(measure.log_weight.xreplace({z: kink}) - LogMass(measure))
        fall = g.xreplace({z: kink - nudge}) - g.xreplace({z: kink + nudge})
        return sp.Piecewise(
            (height * fall, (measure.low < kink) & (kink < measure.high)), (0, True)
        )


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

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        from gascompile.expectation.evaluate import evaluate

        return None if self.free_symbols else sp.Float(float(evaluate(self, {})))


class Removable(sp.Function):
    """Removable(expr, symbol, point): expr, which is smooth but 0/0 where symbol = point.

    Kernels interpolate across the point.
    """

    is_real = True
