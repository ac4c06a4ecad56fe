"""What a paper writes and sympy has no node for. These are printed, and never compiled."""

from __future__ import annotations

import sympy as sp

from gascompile.language.shapes import ArrayFunction

DOTS = sp.Symbol("...")


class Mark(sp.Function):
    is_real = True
    is_number = False

    def _eval_evalf(self, prec: int) -> None:
        return None


class Label(Mark):
    """One that reads as a single symbol, and so has no parts to name."""


class At(Label):
    """At(x, k): x in row t + k."""

    @classmethod
    def eval(cls, x: sp.Expr, k: sp.Expr) -> sp.Expr | None:
        return x if k == 0 else None


class D(Label):
    """D(x): the differential of x."""


class Element(Label, ArrayFunction):
    """Element(x, *indices): of a vector or a matrix."""

    arity, shape = None, ()


class LogDensity(Label):
    """LogDensity(*observations)"""


class Applied(Label):
    """Applied(g, *arguments): the formula that the symbol g names, at these arguments."""


class Entries(Label):
    """Those that a symmetric matrix is made of."""


class Law(Mark):
    """Law(name, *parameters)"""


class Root(Mark):
    """One square root, of factors that sympy would give one each."""


class Increments(Mark):
    """Increments(a, dt, b, dW, ...): a dt + b dW + ..., in this order."""


class Column(Mark):
    """A vector, by its elements."""


class Product(Mark):
    """Of matrices, in this order."""


class InversePower(Mark):
    """InversePower(A, p, is_regular): for p = -1 or -1/2, of the pseudo-inverse if need be."""


class Moment(Mark):
    """Of formulas in a row's observations, given all that is known before them."""


class E(Moment):
    pass


class Var(Moment):
    pass


class Cov(Moment):
    pass


class Over(Mark):
    """Of (body, variable, low, high), where the variable is bound."""


class SumOver(Over):
    pass


class IntegralOver(Over):
    pass


class normal_pdf(Mark):
    is_positive = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return cls(-x) if x.is_Mul and x.as_coeff_Mul()[0] < 0 else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self.args[0] * self


class normal_cdf(Mark):
    """The function of this name in a declaration gives erfc, which hides it."""

    is_positive = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return normal_pdf(*self.args)
