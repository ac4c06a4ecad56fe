"""One formula in matrix notation. Vectors are columns, and a space is a matrix product.

A defined symbol prints as its name. `printing.naming` writes such symbols out, and names the parts
that several formulas share.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import sympy as sp

from gascompile.algebra.nodes import LogMass, Measure, NumericalMean, Removable
from gascompile.derivation.printing import with_integrals
from gascompile.language import array_functions as whole
from gascompile.language.shapes import ArrayFunction, shape_of
from gascompile.shaped.formulas import nodes
from gascompile.shaped.printing.styles import Latex, MathML, Text

# How tightly a printed formula holds together.
_TEST, _SUM, _EACH, _PRODUCT, _POWER, _ATOM = range(6)
_CALLS = {"Identity": "I", "Positions": "range", "Root": "chol", "expect": "E"}
_STEMS = ("omega", "alpha", "beta")
_CONSTANTS = {sp.pi: "pi", sp.oo: "inf", sp.nan: "nan"}


def text(expr: sp.Basic) -> str:
    """As in `w x x' - Q` and `z .* (R^-1 z)`."""
    return _Notation(Text())(expr)


def latex(expr: sp.Basic) -> str:
    return _Notation(Latex())(expr)


def mathml(expr: sp.Basic) -> str:
    """What goes within a `math` element."""
    return _Notation(MathML())(expr)


class _Printed(NamedTuple):
    marks: str
    level: int = _ATOM


def _is_matrix(x: sp.Expr) -> bool:
    return len(shape_of(x)) == 2


def _is_negative(term: sp.Expr) -> bool:
    """Whether it prints with a minus in front, which a sum of negative terms gives up."""
    number, rest = term.as_coeff_Mul()
    sums = [x for x in sp.Mul.make_args(rest) if x.is_Add and all(map(_is_negative, x.args))]
    return (bool(number.is_extended_negative) + len(sums)) % 2 == 1


def _place(term: sp.Expr) -> tuple[bool, int]:
    """What is added comes first, as in y - mu; and a recursion reads omega + alpha s + beta f."""
    stems = [x.name.partition("_")[0] for x in sp.Mul.make_args(term) if x.is_Symbol]
    return _is_negative(term), min([_STEMS.index(x) for x in stems if x in _STEMS], default=3)


class _Notation:
    def __init__(self, style: Text) -> None:
        self.style = style

    def __call__(self, expr: Any, level: int = _TEST) -> str:
        return self._held(self._printed(sp.S(expr)), level)

    def _held(self, x: _Printed, level: int) -> str:
        return x.marks if x.level >= level else self.style.parentheses(x.marks)

    def _joined(self, mark: str, parts: Iterable[Any], level: int) -> str:
        return self.style.sign(mark).join(self(x, level) for x in parts)

    def _call(self, name: str, *arguments: Any) -> _Printed:
        return _Printed(self.style.call(name, *map(self, arguments)))

    def _printed(self, x: sp.Basic) -> _Printed:
        style, name = self.style, type(x).__name__
        if x.is_Symbol:
            return _Printed(style.symbol(x.name.lstrip("_"), getattr(x, "role", "")))
        if isinstance(x, ArrayFunction):
            return self._of_arrays(x) or self._call(_CALLS.get(name, name.lower()), *x.args)
        if x.is_Add:
            return self._sum(x)
        if x.is_Mul or (x.is_Number and _is_negative(x)) or (x.is_Rational and x.q > 1):
            return self._product(x)
        if x.is_Pow:
            return self._product(x) if _is_negative(x.exp) else self._power(*x.args)
        if x is sp.E:
            return self._call("exp", 1)
        if x.is_Atom:
            return _Printed(style.number(_CONSTANTS.get(x) or str(float(x) if x.is_Float else x)))
        if x.is_Relational or isinstance(x, sp.And | sp.Or):
            mark, level = (x.rel_op, _SUM) if x.is_Relational else (name.lower(), _EACH)
            return _Printed(self._joined(mark, x.args, level), _TEST)
        match x:
            case sp.Piecewise():
                cases = [(self(y), None if test is sp.true else self(test)) for y, test in x.args]
                return _Printed(style.cases(cases), _EACH if style.stacks else _ATOM)
            case sp.KroneckerDelta():
                return _Printed(self._joined("==", x.args, _SUM), _TEST)
            case NumericalMean() | LogMass():
                return self._printed(with_integrals(x))
            case sp.Integral() | sp.Sum():
                return self._call(name.lower(), x.args[0], *x.args[1])
            case Measure():
                return self._call("weight", sp.exp(x.log_weight), x.variable, x.low, x.high)
            case sp.log() if isinstance(x.args[0], sp.gamma):
                return self._call("loggamma", *x.args[0].args)
            case Removable():
                return self._printed(x.args[0])
        return self._call(_CALLS.get(name, name.lower().removeprefix("numerical")), *x.args)

    def _sum(self, x: sp.Add) -> _Printed:
        first, *rest = sorted(x.as_ordered_terms(), key=_place)
        marks = self(first, _SUM)
        for term in rest:
            mark, term = ("-", -term) if _is_negative(term) else ("+", term)
            marks += self.style.sign(mark) + self(term, _EACH)
        return _Printed(marks, _SUM)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> _Printed:
        if exponent == sp.S.Half:
            return self._call("sqrt", base)
        above = self(exponent, _TEST if self.style.stacks else _ATOM)
        is_each = bool(shape_of(base) or shape_of(exponent))
        return _Printed(self.style.power(self(base, _ATOM), above, is_each), _POWER)

    def _product(self, x: sp.Expr) -> _Printed:
        number, rest = x.as_coeff_Mul()
        above, below = list[sp.Expr](), list[sp.Expr]()
        for factor in rest.as_ordered_factors() if rest != 1 else ():
            if factor.is_Add:  # sympy has made (a + b)/2 into a/2 + b/2
                content, factor = factor.primitive()
                sign = -1 if all(map(_is_negative, factor.args)) else 1
                number, factor = sign * content * number, sign * factor
            is_below = factor.is_Pow and _is_negative(factor.exp)
            (below if is_below else above).append(factor.base**-factor.exp if is_below else factor)
        top, bottom = abs(number).as_numer_denom()
        found = self._quotient([top] * (top != 1) + above, [bottom] * (bottom != 1) + below)
        if _is_negative(number):
            return _Printed(self.style.sign("minus") + self._held(found, _EACH), _SUM)
        return found

    def _chain(self, factors: list[Any]) -> _Printed:
        if len(factors) < 2:
            return self._printed(factors[0] if factors else sp.S.One)
        return _Printed(self._joined("times", factors, _PRODUCT), _PRODUCT)

    def _factors(self, factors: list[sp.Expr], is_each: bool = False) -> _Printed:
        """Scalars first. A matrix product within an element-wise one has parentheses."""
        scalars, arrays = ([x for x in factors if bool(shape_of(x)) == k] for k in (False, True))
        if len(arrays) < 2 and not is_each:
            return self._chain(scalars + arrays)
        each = [self._joined(".*", arrays, _POWER)] * bool(arrays)
        return self._times(*(self(x, _PRODUCT) for x in scalars), *each, level=_EACH)

    def _quotient(self, above: list[sp.Expr], below: list[sp.Expr]) -> _Printed:
        style, divisors = self.style, [x for x in below if shape_of(x)]
        if not below:
            return self._factors(above)
        if style.stacks and len(divisors) < len(below):
            scalars = (self._chain([x for x in side if not shape_of(x)]) for side in (above, below))
            weight = style.fraction(*(x.marks for x in scalars))
            if not (arrays := [x for x in above if shape_of(x)]) and not divisors:
                return _Printed(weight, _POWER)
            rest = self._quotient(arrays, divisors)
            level = min(rest.level, _PRODUCT)
            return self._times(weight, self._held(rest, _EACH), level=max(level, _EACH))
        top, bottom = self._factors(above), self._held(self._factors(below), _POWER)
        if not divisors:
            return _Printed(style.fraction(self._held(top, _PRODUCT), bottom), _EACH)
        marks = self._factors(above, is_each=True).marks if above else top.marks
        return _Printed(marks + style.sign("./") + bottom, _EACH)

    def _transposed(self, x: sp.Expr) -> str:
        if _is_matrix(x) and not isinstance(turned := whole.Transpose(x), whole.Transpose):
            return self(turned, _PRODUCT)
        return self.style.transposed(self(x, _ATOM))

    def _times(self, *parts: str, level: int = _PRODUCT) -> _Printed:
        return _Printed(self.style.sign("times").join(parts), level)

    def _of_arrays(self, x: ArrayFunction) -> _Printed | None:
        """None for one that prints as a call."""
        style, (a, *others) = self.style, x.args
        b = others[0] if others else None
        match x:
            case whole.Filled():
                ones = self._call("ones", *x.shape)
                return ones if a == 1 else self._times(self(a, _PRODUCT), ones.marks)
            case whole.Total():
                return self._total(a)
            case whole.Dot() if not _is_matrix(a):
                return self._times(self._transposed(b), self(a, _PRODUCT))
            case whole.Dot():
                return self._chain([a, b])
            case whole.Outer():
                return self._times(self(a, _PRODUCT), self._transposed(b))
            case whole.Transpose():
                return _Printed(style.transposed(self(a, _ATOM)), _POWER)
            case whole.Inverse():
                return _Printed(style.power(self(a, _ATOM), self(-1)), _POWER)
            case whole.Solve():
                return self._chain([whole.Inverse(a), b])
            case whole.Quad():
                solved = self._chain([whole.Inverse(b), a]).marks
                return self._times(self._transposed(a), solved, level=_EACH)
            case whole.Take():
                return _Printed(style.indexed(self(a, _ATOM), self(b)))
            case whole.Indicator():
                return self._call("indicator", a)
            case whole.Cumsum():
                return self._call("cumsum" if b == 1 else "reverse_cumsum", a)
            case nodes.WithSlopes() | nodes.Random():
                return self._printed(a)
            case nodes.Summed():
                return self._call("sum", a, b, 0, x.args[2] - 1)
            case nodes.Power():
                inverse = self._call("pinv", a)
                return inverse if b == -1 else _Printed(style.call("sqrtm", inverse.marks))
        return None

    def _total(self, x: sp.Expr) -> _Printed:
        if isinstance(x, whole.Diag) and not _is_matrix(x):
            return self._call("tr", *x.args)
        factors = x.as_ordered_factors() if x.is_Mul else [x]
        if len(factors) != 2 or any(f.is_Pow or not shape_of(f) for f in factors):
            return self._call("sum", x)
        a, b = sorted(factors, key=lambda f: not isinstance(f, whole.Transpose | whole.Identity))
        if isinstance(a, whole.Identity):
            return self._call("tr", b)
        inner = self._times(self._transposed(a), self(b, _PRODUCT), level=_EACH)
        return _Printed(self.style.call("tr", inner.marks)) if _is_matrix(x) else inner
