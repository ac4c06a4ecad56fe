"""One formula in matrix notation. Vectors are columns, and a space is a matrix product.

A defined symbol prints as its name. `printing.naming` writes such symbols out, and names the parts
that several formulas share.
"""

from __future__ import annotations

import sympy as sp

from gascompile.algebra.nodes import Measure, Numerical
from gascompile.language import array_functions as whole
from gascompile.language.shapes import ArrayFunction, shape_of
from gascompile.notation import marks
from gascompile.notation.formulas import ATOM, EACH, POWER, PRODUCT, Notation, Printed
from gascompile.notation.shortening import with_sums
from gascompile.notation.styles import Latex, Text
from gascompile.shaped.formulas import nodes

_CALLS = {"Identity": "I", "Positions": "range", "Root": "chol", "Mean": "E", "Cov": "Cov"}


def text(expr: sp.Basic) -> str:
    """As in `w x x' - Q` and `z .* (R^-1 z)`."""
    return MatrixNotation(Text)(expr)


def latex(expr: sp.Basic) -> str:
    return MatrixNotation(Latex)(expr)


def _is_matrix(x: sp.Expr) -> bool:
    return len(shape_of(x)) == 2


class MatrixNotation(Notation):
    def _function(self, x: sp.Basic) -> Printed:
        name = type(x).__name__
        match x:
            case ArrayFunction():
                return self._of_arrays(x) or self._call(_CALLS.get(name, name.lower()), *x.args)
            case Numerical() if (written := with_sums(x, lambda y: y)) != x:
                return self._printed(written)
            case Numerical():
                return self._call(name.lower().removeprefix("numerical"), *x.args)
            case Measure():
                return self._call("weight", sp.exp(x.log_weight), x.variable, x.low, x.high)
        return super()._function(x)

    def _transposed(self, x: sp.Expr) -> str:
        if _is_matrix(x) and not isinstance(turned := whole.Transpose(x), whole.Transpose):
            return self(turned, PRODUCT)
        return self.style.transposed(self(x, ATOM))

    def _of_arrays(self, x: ArrayFunction) -> Printed | None:
        """None for one that prints as a call."""
        style, (a, *others) = self.style, x.args
        b = others[0] if others else None
        match x:
            case whole.Filled():
                ones = self._call("ones", *x.shape)
                return ones if a == 1 else self._times(self(a, PRODUCT), ones.marks)
            case whole.Total():
                return self._total(a)
            case whole.Dot() if not _is_matrix(a):
                return self._times(self._transposed(b), self(a, PRODUCT))
            case whole.Dot():
                return self._chain([a, b])
            case whole.Outer():
                return self._times(self(a, PRODUCT), self._transposed(b))
            case whole.Transpose():
                return Printed(style.transposed(self(a, ATOM)), POWER)
            case whole.Inverse():
                return Printed(style.power(self(a, ATOM), self(-1)), POWER)
            case whole.Solve():
                return self._chain([whole.Inverse(a), b])
            case whole.Quad():
                solved = self._chain([whole.Inverse(b), a]).marks
                return self._times(self._transposed(a), solved, level=EACH)
            case whole.Take():
                return self._element(a, [b])
            case whole.Indicator():
                return self._call("indicator", a)
            case whole.Cumsum():
                return self._call("cumsum" if b == 1 else "reverse_cumsum", a)
            case nodes.WithSlopes() | nodes.Random():
                return self._printed(a)
            case nodes.Summed():
                return self._printed(marks.SumOver(a, b, 0, x.args[2] - 1))
            case nodes.Power():
                inverse = self._call("pinv", a)
                return inverse if b == -1 else Printed(style.call("sqrtm", inverse.marks))
        return None

    def _total(self, x: sp.Expr) -> Printed:
        if isinstance(x, whole.Diag) and not _is_matrix(x):
            return self._call("tr", *x.args)
        factors = x.as_ordered_factors() if x.is_Mul else [x]
        if len(factors) != 2 or any(f.is_Pow or not shape_of(f) for f in factors):
            return self._call("sum", x)
        a, b = sorted(factors, key=lambda f: not isinstance(f, whole.Transpose | whole.Identity))
        if isinstance(a, whole.Identity):
            return self._call("tr", b)
        inner = self._times(self._transposed(a), self(b, PRODUCT), level=EACH)
        return Printed(self.style.call("tr", inner.marks)) if _is_matrix(x) else inner
