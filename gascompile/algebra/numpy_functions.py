"""A numpy or scipy routine for each function that may occur in a density or its derivatives."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import special

from gascompile.language.functions import SPECIAL, central_difference

Array = np.ndarray


def _polygamma(order: Array, x: Array) -> Array:
    n = int(order)
    return special.psi(x) if n == 0 else (-1) ** (n + 1) * special.gamma(n + 1) * _zeta(n + 1, x)


def _zeta(s: Array | int, x: Array | float = 1.0) -> Array:
    return special.zeta(s, np.where(x > -1e5, x, np.nan))  # scipy would sum up from x, term by term


def _matrix_scaled(i: Array, k: Array, rank: Array, power: Array, *entries: Array) -> Array:
    size, stacked = int(k), np.stack(np.broadcast_arrays(*entries), -1)
    matrix = np.zeros((*stacked.shape[:-1], size, size))
    matrix[(..., *np.tril_indices(size))] = np.nan_to_num(stacked[..., :-size])
    values, vectors = (part[..., -int(rank) :] for part in np.linalg.eigh(matrix))
    along = np.einsum("...j,...jr->...r", stacked[..., -size:], vectors)
    gains = np.where(values > 1e-14 * values[..., -1:], values**power, 0.0)
    return (vectors[..., int(i), :] * gains * along).sum(-1)


def _matrix_scaled_partial(n: Array, *args: Array) -> Array:
    before, at, after = args[: int(n)], args[int(n)], args[int(n) + 1 :]
    return central_difference(
        lambda x: _matrix_scaled(*before, x, *after), at, 1e-6 * np.abs(at) + 1e-12
    )


def _loggamma(x: Array) -> Array:
    return np.where(special.gammasgn(x) < 0, np.nan, special.gammaln(x))


FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sign", "floor", "log1p", "expm1")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{name: getattr(special, name) for name in ("erf", "erfc", "erfinv", "erfcinv")},
    "atan2": np.atan2,
    "cot": lambda x: 1 / np.tan(x),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "coth": lambda x: 1 / np.tanh(x),
    "sech": lambda x: 1 / np.cosh(x),
    "csch": lambda x: 1 / np.sinh(x),
    "Abs": np.abs,
    "ceiling": np.ceil,
    "Mod": np.mod,
    "Max": lambda *args: reduce(np.maximum, args),
    "Min": lambda *args: reduce(np.minimum, args),
    "Heaviside": lambda x, middle=0.5: np.heaviside(x, middle),
    "KroneckerDelta": lambda a, b: 1.0 * (a == b),
    "gamma": special.gamma,
    "loggamma": _loggamma,
    "polygamma": _polygamma,
    "zeta": _zeta,
    "beta": lambda a, b=None: special.beta(a, a if b is None else b),
    "factorial": lambda n: special.gamma(n + 1),
    "binomial": special.binom,
    "RisingFactorial": special.poch,
    "FallingFactorial": lambda x, n: special.poch(x - n + 1, n),
    "lowergamma": lambda a, x: special.gammainc(a, x) * special.gamma(a),
    "uppergamma": lambda a, x: special.gammaincc(a, x) * special.gamma(a),
    "besseli": special.iv,
    "besselk": special.kv,
    **{name: function.value for name, function in SPECIAL.items()},
    "StrictLessThan": np.less,
    "LessThan": np.less_equal,
    "StrictGreaterThan": np.greater,
    "GreaterThan": np.greater_equal,
    "Equality": np.equal,
    "Unequality": np.not_equal,
    "And": lambda *args: reduce(np.logical_and, args),
    "Or": lambda *args: reduce(np.logical_or, args),
    "Xor": lambda *args: reduce(np.logical_xor, args),
    "Not": np.logical_not,
    "ITE": np.where,
    # Typical values, enough to tell the sign of an expression in draws.
    "GammaDraw": lambda i, shape: shape * (1 + np.sin(7 * i + 50 * shape) / 2),
    "UniformDraw": lambda i: (1.2 + np.sin(7 * i)) / 2.4,
    "NormalDraw": lambda i: i * np.nan,
    "Positive": lambda x: np.where(x > 0, x, np.nan),
    "MatrixScaled": _matrix_scaled,
    "MatrixScaledPartial": _matrix_scaled_partial,
}
