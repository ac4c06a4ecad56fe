"""The functions on vectors and matrices, as users write them. Each checks its shapes."""

from __future__ import annotations

from typing import Any

import sympy as sp

from gascompile.errors import DeclarationError
from gascompile.language import array_functions as whole
from gascompile.language.shapes import ArrayFunction, Indexable, Shape, described, shape_of
from gascompile.language.symbols import checked_shape, has_role, kind_of


def _operand(function: str, x: Any, *ranks: int, square: bool = False) -> tuple[sp.Expr, Shape]:
    try:
        x = sp.sympify(x, strict=True)
    except sp.SympifyError:
        x = None
    if not isinstance(x, sp.Expr) or x.is_Matrix:
        raise DeclarationError(
            f"{function} takes formulas. Declare a known array with constant(name, shape=...)."
        )
    shape = shape_of(x)
    if len(shape) not in ranks or (square and len(set(shape)) > 1):
        kinds = ("a scalar", "a vector", "a square matrix" if square else "a matrix")
        needs = " or ".join(kinds[rank] for rank in ranks)
        raise DeclarationError(f"{function} needs {needs}, but {described(x)}. Check its shape.")
    return x, shape


def _require_match(function: str, holds: bool, a: sp.Expr, b: sp.Expr) -> None:
    if not holds:
        raise DeclarationError(
            f"The shapes do not match in {function}: {described(a)}, but {described(b)}. "
            "Declare them with the same size, or transpose one."
        )


def total(x: Any, shape: Any = None) -> sp.Expr:
    """The sum of all the elements of `x`. Give its `shape` if sympy may cancel it to a scalar, as
    it does v / v."""
    x, own = _operand("total", x, *((1, 2) if shape is None else (0, 1, 2)))
    return whole.Total(x, *(own or checked_shape("total", shape)))


def dot(a: Any, b: Any) -> sp.Expr:
    """The product of the vectors or matrices `a` and `b`, as `a @ b` is in numpy."""
    (a, left), (b, right) = _operand("dot", a, 1, 2), _operand("dot", b, 1, 2)
    _require_match("dot", left[-1] == right[0], a, b)
    return whole.Dot(a, b)


def outer(a: Any, b: Any) -> sp.Expr:
    """The matrix whose element (i, j) is a[i] * b[j], for the vectors `a` and `b`."""
    return whole.Outer(_operand("outer", a, 1)[0], _operand("outer", b, 1)[0])


def transpose(a: Any) -> sp.Expr:
    """The matrix `a` with its rows as columns. A vector stays as it is."""
    return whole.Transpose(_operand("transpose", a, 1, 2)[0])


def diag(x: Any) -> sp.Expr:
    """The diagonal of the square matrix `x`, or the diagonal matrix of the vector `x`."""
    return whole.Diag(_operand("diag", x, 1, 2, square=True)[0])


def trace(a: Any) -> sp.Expr:
    """The sum of the diagonal of the square matrix `a`."""
    return total(whole.Diag(_operand("trace", a, 2, square=True)[0]))


def identity(n: Any) -> sp.Expr:
    """The identity matrix with `n` rows, which is a size or a whole number."""
    return whole.Identity(*checked_shape("identity", (n,)))


def logdet(a: Any) -> sp.Expr:
    """The log of the determinant of `a`, which must be positive. Here, and in `solve` and `quad`, a
    symmetric matrix must be positive definite."""
    return whole.Logdet(_operand("logdet", a, 2, square=True)[0])


def solve(a: Any, b: Any) -> sp.Expr:
    """The inverse of the matrix `a`, times the vector or matrix `b`."""
    (a, left), (b, right) = _operand("solve", a, 2, square=True), _operand("solve", b, 1, 2)
    _require_match("solve", left[1] == right[0], a, b)
    return whole.Solve(a, b)


def quad(x: Any, a: Any) -> sp.Expr:
    """The quadratic form x' inverse(a) x, for the vector `x` and the matrix `a`."""
    (x, left), (a, right) = _operand("quad", x, 1), _operand("quad", a, 2, square=True)
    _require_match("quad", left[0] == right[0], x, a)
    return whole.Quad(x, a)


def correlation(a: Any) -> sp.Expr:
    """The covariance matrix `a`, scaled to a diagonal of ones."""
    return whole.Correlation(_operand("correlation", a, 2, square=True)[0])


def stack(*parts: Any) -> sp.Expr:
    """Scalar `parts` as a vector, or vectors as the rows of a matrix, where a scalar fills a
    row."""
    parts = tuple(parts[0]) if len(parts) == 1 and isinstance(parts[0], list | tuple) else parts
    if not parts:
        raise DeclarationError("stack needs one part or more.")
    parts = tuple(_operand("stack", part, 0, 1)[0] for part in parts)
    shape = shape_of(sp.Tuple(*parts))
    return whole.Stack(*(whole.filled(part, shape) for part in parts))


def cumsum(v: Any, reverse: bool = False) -> sp.Expr:
    """The running sums of the vector `v`: up to each element, or with `reverse` from it on."""
    return whole.Cumsum(_operand("cumsum", v, 1)[0], -1 if reverse else 1)


def logmultigamma(a: Any, n: Any) -> sp.Expr:
    """The log of the multivariate gamma function of dimension `n`, at the scalar `a`."""
    (a, _), (n,) = _operand("logmultigamma", a, 0), checked_shape("logmultigamma", (n,))
    return n * (n - 1) / 4 * sp.log(sp.pi) + total(sp.loggamma(a - whole.Positions(n) / 2))


def take(x: Any, index: Any) -> sp.Expr:
    """`x[index]`, for any formula `x`.

    A whole number counts from 0, which is the only one that suits every value of a size. A
    covariate with levels picks the element of the row's label. A ranking puts a vector's elements
    in its order, from the first place to the unranked.
    """
    x, shape = _operand("Indexing", x, 1, 2)
    if kind_of(index) == "ranking":
        _require_match("the ranking", shape == index.shape, x, index)
        return whole.Take(x, whole.Order(index))
    if has_role(index, "covariate") and index.levels is not None:
        if index.levels != shape[0]:
            raise DeclarationError(
                f"The shapes do not match: {described(x)}, but the labels of {index} count "
                f"{index.levels}. Declare them with the same size."
            )
        return whole.Take(x, index)
    if hasattr(index, "__index__"):
        if index == 0 or (shape[0].is_Integer and -shape[0] <= index < shape[0]):
            return whole.Take(x, index % shape[0])
    raise DeclarationError(
        f"{index} cannot be an index, as {described(x)}. Use a covariate with levels=, a ranking, "
        "0, or a whole number within a length that is one too."
    )


def indicator(label: Any) -> sp.Expr:
    """The vector that is 1 for the row's `label`, a covariate with levels, and 0 for the rest."""
    if not has_role(label, "covariate") or label.levels is None:
        raise DeclarationError(f"indicator({label}) needs a covariate with levels=.")
    return whole.Indicator(label, label.levels)


def ranked(y: Any) -> sp.Expr:
    """For the ranking `y`, in its own order: 1 for each place that is ranked, and 0 for the
    rest."""
    if kind_of(y) != "ranking":
        raise DeclarationError(f'ranked({y}) needs an observation with kind="ranking".')
    return sp.Piecewise((1, take(y, y) <= y.shape[0]), (0, True))


def pit(y: Any) -> sp.Expr:
    """Each element of the observation `y` put through its cdf under `Model(margins=...)`: the
    uniform variables that a copula joins."""
    if not has_role(y, "observed") or len(y.shape) != 1 or y.discrete:
        raise DeclarationError(f"pit({y}) needs a continuous vector made by observed().")
    return whole.Pit(y)


def check_operands(node: ArrayFunction) -> None:
    """For a function that a stored tree has built, since compiled loops trust every length."""
    args, name = node.args, type(node).__name__
    checked = (dot, outer, transpose, diag, identity, logdet, solve, quad, correlation, pit)
    match node:
        case whole.Total() | whole.Filled():
            holds = shape_of(args[0]) in ((), checked_shape(name, args[1:]))
        case whole.Inverse():
            holds = bool(_operand(name, args[0], 2, square=True)) and len(args) == 1
        case whole.Positions():
            holds = len(checked_shape(name, args)) == 1
        case whole.Indicator():
            holds = node == indicator(args[0])
        case whole.Stack():
            holds = node == stack(*args)
        case whole.Cumsum():
            holds = node == cumsum(args[0], args[1] == -1)
        case whole.Order():
            holds = kind_of(args[0]) == "ranking" and len(args) == 1
        case whole.Take():
            index = args[1].args[0] if isinstance(args[1], whole.Order) else args[1]
            holds = node == take(args[0], index)
        case _:
            holds = node == next(f for f in checked if f.__name__ == name.lower())(*args)
    if not holds:
        raise DeclarationError(f"The shapes do not match in {node}. Declare the model again.")


Indexable.take = staticmethod(take)
FUNCTIONS = (
    *(total, dot, outer, transpose, diag, trace, identity, logdet, solve, quad, correlation),
    *(stack, cumsum, logmultigamma, take, indicator, ranked, pit),
)
