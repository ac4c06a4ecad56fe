"""Formulas in arrays as numbers, by numpy alone: for checks, and for what is done only once.

Inside, every value has three axes: the points, the rows and the columns. A vector is a column.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from gascompile.algebra.evaluate import evaluate
from gascompile.algebra.nodes import Draw, GammaDraw, NormalDraw
from gascompile.algebra.probes import probe_values
from gascompile.language.shapes import ArrayFunction, Shape, shape_of
from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.formulas.calculus import split_by_shape
from gascompile.shaped.formulas.nodes import Defined, Power, Random, Summed, WithSlopes, holds

Array = np.ndarray
NULL_SHARE = 1e-11  # of an eigenvector's own diagonal terms; an eigenvalue below it is rounding


class Numbers:
    """Calling it gives a formula's value, with a first axis over the points.

    A symbol's value has its shape, and may have that first axis too.
    """

    def __init__(self, values: Mapping[sp.Symbol, Any], rng: Any = None) -> None:
        self.values, self.rng = dict(values), rng
        self._known: dict[sp.Basic, Array] = {}
        for symbol, value in values.items():
            value, rank = np.asarray(value, dtype=float), len(symbol.shape)
            self._known[symbol] = value.reshape(-1, *(*value.shape[value.ndim - rank :], 1, 1)[:2])
        self.count = max((len(value) for value in self._known.values()), default=1)

    def lengths(self, shape: Shape) -> tuple[int, ...]:
        return tuple(int(self._value(n).flat[0]) for n in shape)

    def __call__(self, expr: sp.Expr, shape: Shape | None = None) -> Array:
        expr = sp.S(expr)
        lengths = self.lengths(shape_of(expr) if shape is None else shape)
        with np.errstate(all="ignore"):
            value = np.broadcast_to(self._value(expr), (self.count, *(*lengths, 1, 1)[:2]))
        return value.reshape(self.count, *lengths)

    def where(self, values: Mapping[sp.Symbol, Any]) -> Numbers:
        return Numbers({**self.values, **values}, self.rng)

    def at(self, i: int) -> Numbers:
        """One of the points."""
        pairs = self.values.items()
        return Numbers({s: v[i] if np.ndim(v) > len(s.shape) else v for s, v in pairs}, self.rng)

    def _whole(self, expr: sp.Expr) -> Array:
        value = self._value(expr)
        return np.broadcast_to(value, (len(value), *(*self.lengths(shape_of(expr)), 1, 1)[:2]))

    def _value(self, expr: sp.Expr) -> Array:
        if expr not in self._known:
            self._known[expr] = np.asarray(self._computed(expr), dtype=float)
        return self._known[expr]

    def _computed(self, expr: sp.Expr) -> Array:
        if isinstance(expr, Defined | Power):
            return self._value(expr.formula if isinstance(expr, Defined) else expr.product)
        if expr.is_Symbol:
            raise KeyError(f"no value for {expr}")
        if isinstance(expr, Summed):
            body, k, length = expr.args
            terms = (_Term(self, k, i)._whole(body) for i in range(self.lengths((length,))[0]))
            return np.asarray(sum(terms))
        if isinstance(expr, WithSlopes):  # whose slopes may each take an integral
            return self._value(expr.args[0])
        if isinstance(expr, Random):
            return self._elementwise(expr.args[0], (*self.lengths(expr.shape), 1, 1)[:2])
        if isinstance(expr, ArrayFunction):
            ranks = [len(shape_of(x)) for x in expr.operands]
            rest = [self._value(n).flat[0] for n in expr.lengths]
            rule = getattr(_Rules(ranks, self.lengths(expr.shape), rest), type(expr).__name__)
            return rule(*map(self._whole, expr.operands))
        return self._elementwise(expr)

    def _elementwise(self, expr: sp.Expr, drawn: tuple[int, ...] = ()) -> Array:
        template, operands = split_by_shape(expr)
        values = {name: self._value(part) for name, part in operands.items()}
        for draw in sorted(template.atoms(Draw), key=lambda d: (d.count(Draw), d.args[0])):
            size = self.count, *drawn
            if isinstance(draw, GammaDraw):
                shape = evaluate(draw.args[1], values) + np.zeros(size)
                values[draw] = self.rng.standard_gamma(np.where(shape > 0, shape, np.nan))
            else:
                is_normal = isinstance(draw, NormalDraw)
                values[draw] = (self.rng.standard_normal if is_normal else self.rng.random)(size)
        return evaluate(template, values) + np.zeros((1, 1, 1))


class _Term(Numbers):
    """Of a sum. What does not hold the index is found once, outside."""

    def __init__(self, outside: Numbers, k: sp.Symbol, i: int) -> None:
        super().__init__({k: i}, outside.rng)
        self._outside, self._k, self.count = outside, k, outside.count

    def _value(self, expr: sp.Expr) -> Array:
        return super()._value(expr) if holds(expr, self._k) else self._outside._value(expr)


def _regular(a: Array) -> tuple[Array, Array]:
    """The identity in place of each matrix whose determinant is not positive; and 0 or NaN."""
    is_finite = np.isfinite(a).all(axis=(1, 2), keepdims=True)
    a = np.where(is_finite, a, 0.0)
    usable = (np.linalg.slogdet(a)[0] > 0)[:, None, None]
    if np.allclose(a, a.swapaxes(1, 2), rtol=1e-12, atol=0):
        usable &= np.linalg.eigvalsh(a)[:, :1, None] > 0
    return np.where(usable, a, np.eye(a.shape[1])), np.where(usable, 0.0, np.nan)


class _Rules:
    """Each array function, under its own name."""

    def __init__(self, ranks: list[int], shape: tuple[int, ...], rest: list[float]) -> None:
        self.ranks, self.shape, self.rest = ranks, shape, rest

    def Filled(self, x: Array) -> Array:
        return x

    def Total(self, x: Array) -> Array:
        return x.sum(axis=(1, 2), keepdims=True)

    def Dot(self, a: Array, b: Array) -> Array:
        return b.swapaxes(1, 2) @ a if self.ranks[0] == 1 else a @ b

    def Outer(self, a: Array, b: Array) -> Array:
        return a * b.swapaxes(1, 2)

    def Transpose(self, a: Array) -> Array:
        return a.swapaxes(1, 2)

    def Diag(self, x: Array) -> Array:
        return x.diagonal(0, 1, 2)[..., None] if self.ranks[0] == 2 else x * self.Identity()

    def Identity(self) -> Array:
        return np.eye(self.shape[0])[None]

    def Positions(self) -> Array:
        return np.arange(self.shape[0])[None, :, None]

    def Indicator(self, i: Array) -> Array:
        return self.Positions() == i

    def Correlation(self, a: Array) -> Array:
        roots = np.sqrt(a.diagonal(0, 1, 2))
        return a / roots[:, None] / roots[..., None]

    def Logdet(self, a: Array) -> Array:
        a, fault = _regular(a)
        return np.linalg.slogdet(a)[1][:, None, None] + fault

    def Inverse(self, a: Array) -> Array:
        a, fault = _regular(a)
        return np.linalg.inv(a) + fault

    def Root(self, a: Array) -> Array:
        a, fault = _regular(a)
        return np.linalg.cholesky(a) + fault

    def Solve(self, a: Array, b: Array) -> Array:
        return self.Inverse(a) @ b

    def Quad(self, x: Array, a: Array) -> Array:
        return self.Total(x * self.Solve(a, x))

    def Stack(self, *parts: Array) -> Array:
        return np.concatenate([x.swapaxes(1, 2) for x in np.broadcast_arrays(*parts)], axis=1)

    def Cumsum(self, v: Array) -> Array:
        step = int(self.rest[0])
        return v[:, ::step].cumsum(axis=1)[:, ::step]

    def Order(self, v: Array) -> Array:
        return v.argsort(axis=1, kind="stable")

    def Take(self, x: Array, i: Array) -> Array:
        x = np.broadcast_to(x, (max(len(x), len(i)), *x.shape[1:]))
        found = np.take_along_axis(x, i.astype(int), axis=1)
        return found.swapaxes(1, 2) if self.ranks[0] == 2 else found

    def Part(self, v: Array) -> Array:
        start = int(self.rest[0])
        return v[:, start : start + int(np.prod(self.shape))].reshape(-1, *(*self.shape, 1, 1)[:2])

    def Placed(self, x: Array) -> Array:
        found, start, flat = np.zeros((len(x), *self.shape, 1)), int(self.rest[0]), x[0].size
        found[:, start : start + flat] = x.reshape(-1, flat, 1)
        return found

    def Eigenvectors(self, a: Array) -> Array:
        return np.linalg.eigh(np.nan_to_num(a))[1]

    def Eigenvalues(self, a: Array) -> Array:
        values, vectors = np.linalg.eigh(np.nan_to_num(a))
        sizes = (vectors**2 * a.diagonal(0, 1, 2)[..., None]).sum(axis=1)
        is_null = values <= np.maximum(NULL_SHARE * sizes, 1e-15 * values[:, -1:])
        return np.where(is_null, 0 * sizes, values)[..., None]


def probes(symbols: Iterable[Declared], n: int, count: int = 8, seed: int = 0) -> Numbers:
    """Ordinary values of the symbols. The observations' size is n. The others are larger where n
    is small and else smaller, since a matrix of loadings may need to be either wide or tall."""
    rng, symbols = np.random.default_rng(seed), sorted(symbols, key=str)
    observed = [length for s in symbols if s.role == "observed" for length in s.shape]
    sizes = [s for s in dict.fromkeys([*observed, *symbols]) if getattr(s, "role", "") == "size"]
    values: dict[sp.Symbol, Any] = {
        size: n + i if n < 3 else max(n - i, 1) for i, size in enumerate(sizes)
    }
    bounded = [s for s in symbols if sp.Tuple(s.low, s.high).free_symbols]
    trials = {x for s in bounded if s.discrete for x in sp.Tuple(s.low, s.high).free_symbols}
    for s in (
        s
        for s in dict.fromkeys([*sorted(set(symbols) - set(bounded), key=str), *bounded])
        if s not in values
    ):
        shape = count, *(int(values.get(length, length)) for length in s.shape)
        if kind_of(s) in ("covariance", "correlation"):
            roots = rng.normal(size=(*shape[:2], 3 * shape[1] + 3))
            values[s] = roots @ roots.swapaxes(1, 2) / roots.shape[2]
            if kind_of(s) == "correlation":
                values[s] = _Rules([], (), []).Correlation(values[s])
        elif kind_of(s) == "ranking":
            values[s] = 1 + rng.random(shape).argsort()
        elif s.levels is not None:
            values[s] = rng.integers(values[s.levels], size=shape)
        elif s in trials:
            values[s] = rng.integers(3, 9, size=shape)
        elif s in bounded:
            low, high = (Numbers(values)(end, s.shape) for end in (s.low, s.high))
            low = np.where(np.isfinite(low), low, high - 5)
            inside = low + rng.random(shape) * np.minimum(high + s.discrete - low, 9)
            values[s] = np.floor(inside) if s.discrete else inside
        else:
            values[s] = rng.choice(probe_values([s])[s], shape)
            if kind_of(s) == "zero_sum":
                values[s] -= values[s].mean(axis=1, keepdims=True)
            if len(shape) == 3 and np.isinf([float(s.low), float(s.high)]).all():
                values[s] /= shape[2]  # as weights that sum to less than 1
    return Numbers(values, rng)
