"""One formula in a style. A space is a product, of numbers or of matrices."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy as sp

from gascompile.algebra.nodes import Removable, symbols_of
from gascompile.language.shapes import shape_of
from gascompile.notation import marks
from gascompile.notation.parts import cost
from gascompile.notation.runs import with_dots
from gascompile.notation.styles import Text

# How tightly a printed formula holds together.
TEST, SUM, EACH, PRODUCT, POWER, ATOM = range(6)
_CALLS = {
    **{"gamma": "Gamma", "beta": "Beta", "expect": "E", "Abs": "abs", "Min": "min", "Max": "max"},
    **{"asin": "arcsin", "acos": "arccos", "atan": "arctan", "Mod": "mod", "Not": "not"},
}
_STEMS = ("omega", "alpha", "beta")
_CONSTANTS = {sp.pi: "pi", sp.oo: "inf", sp.nan: "nan"}


class Printed(NamedTuple):
    marks: str
    level: int = ATOM


@dataclass(frozen=True)
class Context:
    """What a formula alone does not show. Symbols go by their names."""

    names: frozenset[str] = frozenset()  # of all the symbols around it
    moving: frozenset[str] = frozenset()  # those with a time subscript
    arguments: Mapping[str, tuple[sp.Symbol, ...]] = field(default_factory=dict)  # bound ones
    time: str = "t"


def is_negative(term: sp.Expr) -> bool:
    """Whether it prints with a minus in front, which a sum of negative terms gives up."""
    number, rest = term.as_coeff_Mul()
    sums = [x for x in sp.Mul.make_args(rest) if x.is_Add and all(map(is_negative, x.args))]
    return (bool(number.is_extended_negative) + len(sums)) % 2 == 1


def _negated(term: sp.Expr) -> sp.Expr:
    """sympy would multiply out -1 times a sum, but leaves other products whole."""
    number, rest = term.as_coeff_Mul()
    return sp.Mul(-number, rest, evaluate=False) if rest.is_Add and number != -1 else -term


class Notation:
    def __init__(self, style: type[Text], context: Context | None = None) -> None:
        self.context = context or Context()
        self.style = style(self.context.names)

    def __call__(self, expr: Any, level: int = TEST) -> str:
        return self._held(self._printed(sp.S(expr)), level)

    def pieces(self, x: sp.Basic) -> list[str]:
        """The formula, cut before each sign at which a line may end."""
        if isinstance(x, marks.Increments):
            return self._increments(x)
        if isinstance(x, sp.Piecewise) and not self.style.stacks and _indicated(x) is None:
            return re.split("(?= else )", self(x)[1:-1])
        return self._signed(self._terms(x)) if x.is_Add and not _divisor(x) else [self(x)]

    def _held(self, x: Printed, level: int) -> str:
        return x.marks if x.level >= level else self.style.parentheses(x.marks)

    def _joined(self, mark: str, parts: Iterable[Any], level: int) -> str:
        return self.style.sign(mark).join(self(x, level) for x in parts)

    def _call(self, name: str, *arguments: Any) -> Printed:
        return Printed(self.style.call(name, *map(self, arguments)))

    def _times(self, *parts: str, level: int = PRODUCT) -> Printed:
        return Printed(self.style.sign("times").join(parts), level)

    def _printed(self, x: sp.Basic) -> Printed:
        if x.is_Symbol:
            return Printed(self.style.word(x.name) if x == marks.DOTS else self._symbol(x))
        if x.is_Add:
            return self._sum(x)
        if x.is_Mul or (x.is_Number and is_negative(x)) or (x.is_Rational and x.q > 1):
            return self._product(x)
        if x.is_Pow:
            return self._product(x) if is_negative(x.exp) else self._power(*x.args)
        if x is sp.E:
            return self._call("exp", 1)
        if x is sp.pi and self.style.has("pi"):
            return Printed(self.style.number(str(math.pi)))
        if x.is_Atom:
            return Printed(
                self.style.number(
                    _CONSTANTS.get(x) or (f"{float(x):f}".rstrip("0") if x.is_Float else str(x))
                )
            )
        if x.is_Relational:
            x = x.reversed if _rank(x.rhs) > _rank(x.lhs) else x
            return Printed(self._joined(x.rel_op, x.args, SUM), TEST)
        if isinstance(x, sp.And | sp.Or):
            return Printed(
                self._joined(
                    type(x).__name__.lower(),
                    x.args,
                    SUM if any(y.func in (sp.And, sp.Or) for y in x.args) else TEST,
                ),
                TEST,
            )
        return self._mark(x) or self._function(x)

    def _symbol(self, x: sp.Symbol, ahead: sp.Expr | int = 0, index: str = "") -> str:
        style, context = self.style, self.context
        if context.moving and getattr(x, "role", "") == "lag":
            return self._symbol(x.source, ahead - x.steps, index)
        if getattr(x, "role", "") == "time":
            return style.symbol(context.time)
        time = style.symbol(context.time) if x.name in context.moving or ahead != 0 else ""
        for step in sp.Add.make_args(ahead) if ahead != 0 else ():
            sign, step = ("-", -step) if is_negative(step) else ("+", step)
            time += (style.sign(sign).strip() or style.sign(sign)) + self(step)
        below = style.sign("and also").join(filter(None, [index, time]))
        name = style.symbol(x.name.lstrip("_"), getattr(x, "role", ""), below)
        bound = context.arguments.get(x.name)
        return style.applied(name, *map(self, bound)) if bound else name

    def _function(self, x: sp.Basic) -> Printed:
        style, name = self.style, type(x).__name__
        match x, x.args:
            case sp.Piecewise(), _ if (test := _indicated(x)) is not None:
                return self._call("holds", test)
            case sp.Piecewise(), _:
                cases = [(self(y), None if test is sp.true else self(test)) for y, test in x.args]
                return Printed(style.cases(cases), EACH if style.stacks else ATOM)
            case sp.KroneckerDelta(), [a, b]:
                return self._call("holds", sp.Eq(a, b, evaluate=False))
            case sp.Heaviside(), [a, middle] if middle in (0, 1):
                return self._call("holds", (sp.Ge if middle else sp.Gt)(a, 0, evaluate=False))
            case sp.Heaviside(), _:
                return self._call(name, *x.pargs)
            case sp.factorial(), [n] if style.stacks:
                return Printed(self(n, ATOM) + style.sign("!"), POWER)
            case sp.Abs(), [a] if a.is_Add and _rank(sp.Add(*filter(is_negative, a.args))) > 1:
                return self._call("abs", -a)
            case sp.log(), [sp.gamma() as a]:
                return self._call("loggamma", *a.args)
            case sp.polygamma(), [order, a] if order in (0, 1):
                return self._call("trigamma" if order else "digamma", a)
            case Removable(), _:
                return self._printed(x.args[0])
        return self._call(_CALLS.get(name, name), *x.args)

    def _mark(self, x: sp.Basic) -> Printed | None:
        style, names = self.style, self.context.names
        match x, x.args:
            case marks.At(), [symbol, ahead]:
                return Printed(self._symbol(symbol, ahead))
            case marks.D(), [symbol] if f"d{symbol}" in names and not style.stacks:
                return self._call("d", symbol)  # as where df is the degrees of freedom
            case marks.D(), [symbol]:
                return Printed(style.word("d") + self(symbol))
            case marks.Element(), [array, *indices]:
                return self._element(array, indices)
            case marks.Applied(), [head, *arguments]:
                return Printed(style.applied(self(head), *map(self, arguments)))
            case marks.LogDensity(), given:
                shown = map(self, given if len(given) < 4 else [given[0], marks.DOTS, given[-1]])
                head = style.word("pdf") if style.has("p") else style.symbol("p")
                return self._times(style.word("log"), style.applied(head, *shown))
            case marks.Increments(), _:
                return Printed("".join(self._increments(x)), SUM)
            case marks.Law(), [name, *parameters]:
                return Printed(style.applied(style.word(name.name), *map(self, parameters)))
            case marks.Root(), [square]:
                return self._call("sqrt", square)
            case marks.Column(), entries:
                if len(entries) > 3 and all(y.is_Symbol or y.func is marks.D for y in entries):
                    entries = [entries[0], marks.DOTS, entries[-1]]
                return Printed(style.transposed(style.applied("", *map(self, entries))), POWER)
            case marks.Product(), factors:
                return self._chain(list(factors))
            case marks.InversePower(), [matrix, power, is_regular]:
                if is_regular:
                    return self._power(matrix, power)
                inverse = self._call("pinv", matrix)
                return inverse if power == -1 else Printed(style.call("sqrtm", inverse.marks))
            case marks.Over(), [body, *bounds]:
                name = "sum" if isinstance(x, marks.SumOver) else "integral"
                body = self(body, EACH if style.stacks else TEST)
                return Printed(
                    style.over(name, body, *map(self, bounds)), EACH if style.stacks else ATOM
                )
        return None

    def _element(self, array: sp.Expr, indices: Iterable[sp.Expr]) -> Printed:
        index = self.style.sign("and also").join(map(self, indices))
        if self.style.stacks and array.is_Symbol:
            return Printed(self._symbol(array, index=index))
        return Printed(self.style.indexed(self(array, ATOM), index))

    def _moves(self, x: sp.Basic) -> bool:
        return any(s.name in self.context.moving for s in symbols_of(x))

    def _terms(self, x: sp.Expr) -> list[sp.Expr]:
        """In the order of y - mu, nu + 1, 1 + z^2, and omega + alpha s + beta f."""

        def place(term: sp.Expr) -> tuple[Any, ...]:
            names = [s.name for s in sp.Mul.make_args(term) if s.is_Symbol]
            stems = [name.partition("_")[0].rstrip("0123456789") for name in names]
            order = min([_STEMS.index(s) for s in stems if s in _STEMS], default=3)
            is_level = getattr(term, "role", "") == "state"
            length = cost(term.as_coeff_Mul()[1]) if term != 1 else 3
            return -1 if is_level else order, 99 if term.is_Number and term != 1 else length

        terms = sorted(x.as_ordered_terms(), key=place)
        if max(map(cost, terms)) < 12:
            return sorted(terms, key=is_negative)
        if not any(place(term)[0] < len(_STEMS) for term in terms):
            terms.sort(key=lambda term: term.is_Number or self._moves(term))
        first = next((term for term in terms if not is_negative(term)), terms[0])
        return [first, *(term for term in terms if term is not first)]

    def _signed(self, terms: Iterable[sp.Expr]) -> list[str]:
        first, *rest = with_dots(list(terms))
        found = [self(first, SUM)]
        for term in rest:
            mark, term = ("-", _negated(term)) if is_negative(term) else ("+", term)
            found.append(self.style.sign(mark) + self(term, EACH))
        return found

    def _sum(self, x: sp.Add) -> Printed:
        level, *others = {abs(term.as_coeff_Mul()[0]) for term in x.args}
        if not others and _is_decimal(level):
            return self._product(sp.Mul(level, x / level, evaluate=False))
        if divisor := _divisor(x):
            return self._product(sp.Mul(sp.S.One / divisor, x * divisor, evaluate=False))
        return Printed("".join(self._signed(self._terms(x))), SUM)

    def _increments(self, x: marks.Increments) -> list[str]:
        """A step of 1 stands for terms that hold their own differentials."""
        style, found = self.style, list[str]()
        for weight, step in zip(x.args[::2], x.args[1::2], strict=True):
            for term in self._terms(weight) if step == 1 and weight.is_Add else [weight]:
                is_minus = is_negative(term)
                term = _negated(term) if is_minus else term
                level = EACH if style.stacks or step == 1 else PRODUCT
                parts = [self(term, level)] * (term != 1) + [self(step)] * (step != 1)
                sign = (
                    style.sign("-" if is_minus else "+")
                    if found
                    else style.sign("minus") * is_minus
                )
                found.append(sign + self._times(*parts).marks)
        return found or [self(0)]

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Printed:
        style = self.style
        if exponent == sp.S.Half:
            return self._call("sqrt", base)
        if style.stacks and exponent.is_Rational and exponent.q > 1:
            above = self(exponent.p) + style.sign("/") + self(exponent.q)
        else:
            above = self(exponent, TEST if style.stacks or exponent == -1 else ATOM)
        is_each = bool(shape_of(base) or shape_of(exponent))
        return Printed(style.power(self(base, ATOM), above, is_each), POWER)

    def _product(self, x: sp.Expr) -> Printed:
        number, rest = x.as_coeff_Mul()
        above, below = list[sp.Expr](), list[sp.Expr]()
        for factor in rest.as_ordered_factors() if rest != 1 else ():
            is_below = factor.is_Pow and is_negative(factor.exp)
            factor = factor.base**-factor.exp if is_below else factor
            if factor.is_Add and not _is_decimal(
                factor.primitive()[0]
            ):  # sympy has made (a + b)/2 into a/2 + b/2
                content, factor = factor.primitive()
                number *= content ** (-1 if is_below else 1)
            if factor.is_Add and all(map(is_negative, factor.args)):
                number, factor = -number, -factor
            (below if is_below else above).append(factor)
        turned = [y for y in above if y.is_Add and self._moves(y) and not y.as_coeff_Add()[0]]
        turned = [y for y in turned if any(map(is_negative, y.args)) and not shape_of(y)]
        if turned and is_negative(number):  # a (c - b), and not -a (b - c)
            number, above[above.index(turned[0])] = -number, -turned[0]
        size, above, below = _under_one_root(abs(number), above, below)
        top, bottom = (sp.Float(size), 1) if _is_decimal(size) else size.as_numer_denom()
        above, below = (sorted(side, key=self._place) for side in (above, below))
        found = self._quotient([top] * (top != 1) + above, [bottom] * (bottom != 1) + below)
        if is_negative(number):
            return Printed(self.style.sign("minus") + self._held(found, EACH), SUM)
        return found

    def _place(self, factor: sp.Expr) -> tuple[bool, ...]:
        """Numbers come first, then coefficients, then what moves, and functions last."""
        is_step = getattr(factor, "role", "") == "change"
        moves = self._moves(factor), _rank(factor) > 1
        return is_step, _stands_apart(factor), *moves, not factor.is_Atom, not factor.is_number

    def _chain(self, factors: list[Any]) -> Printed:
        if len(factors) < 2:
            return self._printed(factors[0] if factors else sp.S.One)
        *first, last = factors
        ends_open = self.style.stacks and isinstance(last, marks.Over | sp.Piecewise)
        parts = [*(self(x, PRODUCT) for x in first), self(last, EACH if ends_open else PRODUCT)]
        return self._times(*parts, level=EACH if ends_open else PRODUCT)

    def _factors(self, factors: list[sp.Expr], is_each: bool = False) -> Printed:
        """Scalars first. A matrix product within an element-wise one has parentheses."""
        scalars, arrays = ([x for x in factors if bool(shape_of(x)) == k] for k in (False, True))
        if len(arrays) < 2 and not is_each:
            return self._chain(scalars + arrays)
        each = [self._joined(".*", arrays, POWER)] * bool(arrays)
        return self._times(*(self(x, PRODUCT) for x in scalars), *each, level=EACH)

    def _quotient(self, above: list[sp.Expr], below: list[sp.Expr]) -> Printed:
        style, divisors = self.style, [x for x in below if shape_of(x)]
        if not below:
            return self._factors(above)
        if style.stacks and len(divisors) < len(below):
            is_weight = not any(map(self._moves, below))
            after = [x for x in above if shape_of(x) or (is_weight and _stands_apart(x))]
            sides = [x for x in above if x not in after], [x for x in below if not shape_of(x)]
            weight = style.fraction(*(self._chain(side).marks for side in sides))
            if not after and not divisors:
                return Printed(weight, POWER)
            rest = self._quotient(after, divisors)
            level = min(rest.level, PRODUCT)
            return self._times(weight, self._held(rest, EACH), level=max(level, EACH))
        top, bottom = self._factors(above), self._held(self._factors(below), POWER)
        if not divisors:
            return Printed(style.fraction(self._held(top, PRODUCT), bottom), EACH)
        each = self._factors(above, is_each=True).marks if above else top.marks
        return Printed(each + style.sign("./") + bottom, EACH)


def _indicated(x: sp.Piecewise) -> sp.Basic | None:
    """The condition, if the cases are 1 where that holds and else 0."""
    values, (test, otherwise, *_) = [y.expr for y in x.args], [*(y.cond for y in x.args), None]
    return None if otherwise is not sp.true else {(1, 0): test, (0, 1): ~test}.get(tuple(values))


def _is_decimal(number: sp.Expr) -> bool:
    """As a level such as 0.05 was written."""
    return bool(number.is_Rational and number.q >= 20 and number.q % 5 == 0 == 10**6 % number.q)


def _divisor(x: sp.Add) -> int:
    """2 for nu/2 + 1/2, which reads better as (nu + 1)/2; else 0."""
    divisors = {sp.denom(term.as_coeff_Mul()[0]) for term in x.args}
    is_short = cost(x) < 30 and not all(map(is_negative, x.args))
    return int(max(divisors)) if len(divisors) == 1 and 1 < max(divisors) < 20 and is_short else 0


def _under_one_root(
    number: sp.Expr, above: list[sp.Expr], below: list[sp.Expr]
) -> tuple[sp.Expr, list[sp.Expr], list[sp.Expr]]:
    """sqrt(2 (nu + 3)/nu), where sympy has three roots."""
    ups, downs = (
        [x for x in side if x.is_Pow and x.exp == sp.S.Half and not shape_of(x)]
        for side in (above, below)
    )
    above, below = [x for x in above if x not in ups], [x for x in below if x not in downs]
    squares = [*(x.base for x in ups), *(1 / x.base for x in downs)]
    for i, square in enumerate(squares):
        if square.is_Integer and number.is_Rational and number.q % square == 0:
            number, squares[i] = number * square, 1 / square
    is_below = all((x.is_Rational and x < 1) or (x.is_Pow and x.exp == -1) for x in squares)
    if squares := sorted(
        (1 / x if is_below else x for x in squares), key=lambda x: not x.is_Number
    ):
        (below if is_below else above).append(marks.Root(sp.Mul(*squares, evaluate=False)))
    return number, above, below


def _stands_apart(factor: sp.Expr) -> bool:
    """Whether a paper writes it after a fraction, and not above the line."""
    return isinstance(factor, sp.log | sp.Piecewise | marks.Over | marks.Moment)


def _rank(side: sp.Expr) -> int:
    """What a comparison is about comes first: y < mu, z < 0."""
    roles = {getattr(s, "role", "") for s in symbols_of(side)}
    return bool(roles) + ("observed" in roles)
