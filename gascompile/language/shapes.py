"""The shape of a formula. Arithmetic is element by element, and a scalar suits any shape."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, ClassVar

import sympy as sp

from gascompile.errors import DeclarationError

Shape = tuple[sp.Expr, ...]
SYMMETRIC_KINDS = ("covariance", "correlation", "symmetric")


class Indexable:
    """Gives `x[i]`, without letting sympy or Python take `x` for a sequence."""

    __slots__ = ()
    __iter__ = None
    _iterable = False
    take: ClassVar[Any]  # `language.arrays.take`, which needs the symbols that need this class

    def __getitem__(self, index: Any) -> sp.Expr:
        found: Any = self
        for part in index if isinstance(index, tuple) else [index]:
            found = Indexable.take(found, part)
        return found


class ArrayFunction(Indexable, sp.Function):
    """A function that is not element by element. Its first `arity` arguments are its operands.
    Any others are lengths, which it remembers since sympy cancels v - v to a scalar."""

    is_real = True
    is_number = False
    arity: ClassVar[int | None] = 1

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return self.args[: self.arity]

    @property
    def lengths(self) -> Shape:
        return self.args[len(self.operands) :]

    @property
    def shape(self) -> Shape:
        return self.lengths

    @property
    def is_symmetric(self) -> bool:
        return False

    def pullback(self, adjoint: sp.Expr) -> tuple[sp.Expr, ...]:
        """The adjoint of each operand, given this one's in its full shape."""
        return (sp.S.Zero,) * len(self.operands)

    def on(self, *operands: sp.Expr) -> sp.Expr:
        """The same function of other operands."""
        return self.func(*operands, *self.lengths)

    def _sympystr(self, printer: Any) -> str:
        """As it is declared. sympy would take some of these classes for its own of that name."""
        parts = ", ".join(map(printer._print, self.operands or self.args))
        return f"{type(self).__name__.lower()}({parts})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        parts = ", ".join(map(printer._print, self.operands or self.args))
        text = rf"\operatorname{{{type(self).__name__.lower()}}}\left({parts}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"

    def _eval_evalf(self, prec: int) -> None:
        return None

    @classmethod
    def _should_evalf(cls, arg: sp.Basic) -> int:
        return -1


def shape_text(shape: Shape) -> str:
    return f"({', '.join(map(str, shape))}{',' * (len(shape) == 1)})" if shape else "a scalar"


def described(x: sp.Basic) -> str:
    text = str(x) if len(str(x)) < 50 else f"{str(x)[:46]} ..."
    return f"{text} {'has shape' if shape_of(x) else 'is'} {shape_text(shape_of(x))}"


@lru_cache(maxsize=100_000)
def shape_of(expr: sp.Basic) -> Shape:
    """Raises DeclarationError where two shapes meet."""
    if isinstance(expr, ArrayFunction) or expr.is_Symbol:
        return getattr(expr, "shape", ())
    shaped = {shape_of(arg): arg for arg in expr.args if shape_of(arg)}
    if len(shaped) > 1:
        a, b = list(shaped.values())[:2]
        raise DeclarationError(
            f"The shapes do not match: {described(a)}, but {described(b)}. Arithmetic is element "
            "by element; for products use dot, outer or diag."
        )
    return next(iter(shaped), ())


@lru_cache(maxsize=100_000)
def is_symmetric(expr: sp.Basic) -> bool:
    """Whether its form shows that it equals its transpose, as a scalar does."""
    if not shape_of(expr):
        return True
    if isinstance(expr, ArrayFunction):
        return expr.is_symmetric
    if expr.is_Symbol:
        return expr._kind in SYMMETRIC_KINDS
    return all(map(is_symmetric, expr.args))
