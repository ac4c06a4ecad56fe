"""The functions on whole arrays, each with its shape and its rule of differentiation.

These classes trust their operands. `language.arrays` has the checked forms that users write.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import sympy as sp

from gascompile.language.shapes import ArrayFunction, Shape, is_symmetric, shape_of

Adjoints = tuple[sp.Expr, ...]
ZERO, ONE = sp.S.Zero, sp.S.One


def filled(x: sp.Expr, shape: Shape) -> sp.Expr:
    """`x`, which has this shape or is a scalar, in this shape."""
    return sp.S(x) if shape_of(sp.S(x)) == shape else Filled(x, *shape)


def summed_to(x: sp.Expr, shape: Shape, over: Shape) -> sp.Expr:
    """The adjoint of an operand of `shape`, from its shares `x` in a result of shape `over`."""
    return x if shape == over else Total(x, *over)


def scalar_factor(x: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """`x` as a scalar times the rest."""
    factors = sp.Mul.make_args(x)
    return tuple(sp.Mul(*(f for f in factors if bool(shape_of(f)) == k)) for k in (False, True))


class Filled(ArrayFunction):
    """Filled(x, *shape): a scalar in every element."""

    is_symmetric = True

    @classmethod
    def eval(cls, x: sp.Expr, *shape: sp.Expr) -> sp.Expr | None:
        return x if shape_of(x) == shape else None

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (Total(adjoint, *self.shape),)


class Total(ArrayFunction):
    """Total(x, *shape): the sum of the elements."""

    shape = ()

    @classmethod
    def eval(cls, x: sp.Expr, *shape: sp.Expr) -> sp.Expr | None:
        if isinstance(x, Filled) or not shape_of(x):
            return (x.args[0] if shape_of(x) else x) * sp.Mul(*shape)
        if isinstance(x, Diag) and len(shape) == 1 and isinstance(x.args[0], Dot):
            left, right = x.args[0].args
            return cls(left * Transpose(right), *shape_of(left))
        weight, rest = scalar_factor(x)
        return None if weight == 1 else weight * cls(rest, *shape)

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (adjoint,)


class Dot(ArrayFunction):
    """A matrix times a matrix or a vector, or a vector times a matrix."""

    arity = 2

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if len(shape_of(a)) == len(shape_of(b)) == 1:
            return Total(a * b, *shape_of(a))
        if isinstance(a, Identity) or isinstance(b, Identity):
            return b if isinstance(a, Identity) else a
        if len(shape_of(a)) == 1 and (isinstance(b, Transpose) or Transpose(b) == b):
            return cls(Transpose(b), a)
        if isinstance(a, Transpose) and len(shape_of(b)) == 1:
            return cls(b, a.args[0])
        return _pulled_out(cls, a, b)

    @property
    def shape(self) -> Shape:
        return (*shape_of(self.args[0])[:-1], *shape_of(self.args[1])[1:])

    @property
    def is_symmetric(self) -> bool:
        def factors(x: sp.Expr) -> list[sp.Expr]:
            return [f for arg in x.args for f in factors(arg)] if isinstance(x, Dot) else [x]

        chain = factors(self)
        return len(self.shape) == 2 and chain == [Transpose(x) for x in reversed(chain)]

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        a, b = self.args
        if len(shape_of(b)) == 1:
            return Outer(adjoint, b), Dot(adjoint, a)
        if len(shape_of(a)) == 1:
            return Dot(b, adjoint), Outer(a, adjoint)
        return Dot(adjoint, Transpose(b)), Dot(Transpose(a), adjoint)


def _pulled_out(function: Callable[..., sp.Expr], *operands: sp.Expr) -> sp.Expr | None:
    """For a function that is linear in each operand: its scalar factors in front."""
    weights, rests = zip(*map(scalar_factor, operands), strict=True)
    return None if set(weights) == {1} else sp.Mul(*weights) * function(*rests)


class Outer(ArrayFunction):
    arity = 2

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return _pulled_out(cls, a, b)

    @property
    def shape(self) -> Shape:
        return (*shape_of(self.args[0]), *shape_of(self.args[1]))

    @property
    def is_symmetric(self) -> bool:
        return self.args[0] == self.args[1]

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return Dot(adjoint, self.args[1]), Dot(self.args[0], adjoint)


class Transpose(ArrayFunction):
    @classmethod
    def eval(cls, a: sp.Expr) -> sp.Expr | None:
        shape = shape_of(a)
        if len(shape) < 2 or (shape[0] == shape[1] and is_symmetric(a)):
            return a
        if isinstance(a, Transpose | Outer):
            return a.args[0] if isinstance(a, Transpose) else Outer(*a.args[::-1])
        return a.func(*map(cls, a.args)) if a.is_Add or a.is_Mul else None

    @property
    def shape(self) -> Shape:
        return shape_of(self.args[0])[::-1]

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (Transpose(adjoint),)


class Diag(ArrayFunction):
    """The diagonal of a matrix, or the matrix with a vector on its diagonal."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return _pulled_out(cls, x)

    @property
    def shape(self) -> Shape:
        shape = shape_of(self.args[0])
        return shape[:1] if len(shape) == 2 else shape * 2

    @property
    def is_symmetric(self) -> bool:
        return len(self.shape) == 2

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (Diag(adjoint),)


class Identity(ArrayFunction):
    arity, is_symmetric = 0, True

    @property
    def shape(self) -> Shape:
        return self.args * 2


class Positions(ArrayFunction):
    """Positions(n): 0, 1, ..., n - 1."""

    arity = 0


class Indicator(ArrayFunction):
    """Indicator(i, n): 1 at the position i, and 0 elsewhere."""


class Correlation(ArrayFunction):
    @property
    def shape(self) -> Shape:
        return shape_of(self.args[0])

    @property
    def is_symmetric(self) -> bool:
        return is_symmetric(self.args[0])

    @property
    def scales(self) -> sp.Expr:
        roots = 1 / sp.sqrt(Diag(self.args[0]))
        return Outer(roots, roots)

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        ones, both = Filled(1, self.shape[0]), filled(adjoint * self, self.shape)
        sums = (Dot(both, ones) + Dot(ones, both)) / 2
        return (adjoint * self.scales - Diag(sums / Diag(self.args[0])),)


class Logdet(ArrayFunction):
    shape = ()

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (adjoint * Transpose(Inverse(self.args[0])),)


class Inverse(ArrayFunction):
    shape, is_symmetric = Correlation.shape, Correlation.is_symmetric

    @classmethod
    def eval(cls, a: sp.Expr) -> sp.Expr | None:
        weight, rest = scalar_factor(a)
        if isinstance(rest, Inverse | Identity):
            return (rest.args[0] if isinstance(rest, Inverse) else rest) / weight
        return Transpose(cls(a.args[0])) if isinstance(a, Transpose) else None

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (-Dot(Transpose(self), Dot(adjoint, Transpose(self))),)


class Solve(ArrayFunction):
    """Solve(A, b): the inverse of A times a vector."""

    arity = 2

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if len(shape_of(b)) == 2:
            return Dot(Inverse(a), b)
        return _pulled_out(lambda rest: cls(a, rest), b)

    @property
    def shape(self) -> Shape:
        return shape_of(self.args[1])

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        back = Solve(Transpose(self.args[0]), adjoint)
        return -Outer(back, self), back


class Quad(ArrayFunction):
    """Quad(x, A): x' inverse(A) x."""

    arity, shape = 2, ()

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        x, a = self.args
        right, left = Solve(a, x), Solve(Transpose(a), x)
        return adjoint * (left + right), -adjoint * Outer(left, right)


class Stack(ArrayFunction):
    """Scalars as a vector, or vectors as the rows of a matrix."""

    arity = None

    @property
    def shape(self) -> Shape:
        return (sp.Integer(len(self.args)), *shape_of(self.args[0]))

    @property
    def is_symmetric(self) -> bool:
        if self.shape != (len(self.args),) * 2:
            return False
        pairs = combinations(map(sp.Integer, range(len(self.args))), 2)
        return all(Take(self.args[i], j) == Take(self.args[j], i) for i, j in pairs)

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return tuple(Take(adjoint, i) for i in range(len(self.args)))


class Cumsum(ArrayFunction):
    """Cumsum(v, step): the running sums from the first element, or with step -1 from the last."""

    shape = Correlation.shape

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        return (Cumsum(adjoint, -self.args[1]),)


class Order(ArrayFunction):
    """The positions of a vector's elements, from the smallest to the largest."""

    shape = Correlation.shape


class Take(ArrayFunction):
    """Take(x, i): an element or a row; or a vector's elements in an `Order`."""

    arity = 2

    @classmethod
    def eval(cls, x: sp.Expr, i: sp.Expr) -> sp.Expr | None:
        return x.args[i] if isinstance(x, Stack) and i.is_Integer else None

    @property
    def shape(self) -> Shape:
        return (*shape_of(self.args[1]), *shape_of(self.args[0])[1:])

    def pullback(self, adjoint: sp.Expr) -> Adjoints:
        x, i = self.args
        if shape_of(i):
            return Take(adjoint, Order(i)), ZERO
        chosen = Indicator(i, shape_of(x)[0])
        return Outer(chosen, adjoint) if self.shape else adjoint * chosen, ZERO


class Pit(ArrayFunction):
    """Each element's cdf under the model's margins. The derivation puts a formula in its place."""

    shape = Correlation.shape


DECLARABLE: tuple[type[ArrayFunction], ...] = (
    *(Filled, Total, Dot, Outer, Transpose, Diag, Identity, Positions, Indicator, Correlation),
    *(Logdet, Inverse, Solve, Quad, Stack, Cumsum, Order, Take, Pit),
)
