"""A numpy or scipy routine for each function that may occur in a density or its derivatives."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce

import mpmath
import numpy as np
from scipy import special

Array = np.ndarray


def _log_besseli(v: Array, x: Array) -> Array:
    scaled = np.log(special.ive(v, x)) + x
    large_order = _debye(v, x, 1) - np.log(2 * np.pi) / 2
    return np.where(np.isfinite(scaled) | (x <= 0), scaled, large_order)


def _log_besselk(v: Array, x: Array) -> Array:
    scaled = np.log(special.kve(v, x)) - x
    large_order = _debye(np.abs(v), x, -1) + np.log(np.pi / 2) / 2
    return np.where(np.isfinite(scaled) | (x <= 0), scaled, large_order)


def _debye(v: Array, x: Array, sign: int) -> Array:
    """Debye's expansion, for where scipy overflows or gives up."""
    root = np.hypot(v, x)
    exponent = root + v * np.log(x / (v + root)) + (3 - 5 * (v / root) ** 2) / (24 * root)
    return sign * exponent - np.log(root) / 2


def _slope(f: Callable[[Array], Array], at: Array, step: Array | float) -> Array:
    weights = {1: 45, 2: -9, 3: 1}
    terms = [w * (f(at + i * step) - f(at - i * step)) for i, w in weights.items()]
    return np.sum(terms, axis=0) / (60 * step)


def _in_order(log_bessel: Callable[..., Array], v: Array, x: Array, n: Array) -> Array:
    return _slope(lambda u: _in_order(log_bessel, u, x, n - 1), v, 0.02) if n else log_bessel(v, x)


def _log_between(log_cdf: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """For a symmetric law, on the side where the cdf keeps its digits."""
    lower, upper = log_cdf(np.minimum(a, -b)), log_cdf(np.minimum(b, -a))
    return np.where(upper > -np.inf, upper + np.log(-np.expm1(lower - upper)), upper)


def _log_erfc(x: Array) -> Array:
    return np.log(2) + special.log_ndtr(-np.sqrt(2) * x)


def _log_t_cdf(x: Array, nu: Array) -> Array:
    return np.log(special.stdtr(nu, x))


def _t_cdf_dnu(x: Array, nu: Array) -> Array:
    tail = special.stdtr(nu, -np.abs(x))
    slope = _slope(lambda n: np.log(special.stdtr(n, -np.abs(x))), nu, nu / 200)
    return np.where(tail > 1e-250, -np.sign(x) * tail * slope, 0.0)


def _polygamma(order: Array, x: Array) -> Array:
    n = int(order)
    return special.psi(x) if n == 0 else (-1) ** (n + 1) * special.gamma(n + 1) * _zeta(n + 1, x)


def _zeta(s: Array | int, x: Array | float = 1.0) -> Array:
    return special.zeta(s, np.where(x > -1e5, x, np.nan))  # scipy would sum up from x, term by term


@np.vectorize
def _zeta_derivative(s: float, order: float) -> float:
    return float(mpmath.zeta(s, 1, int(order))) if 1 < s < 1000 else 0.0 if s > 1 else np.nan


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
    return _slope(lambda x: _matrix_scaled(*before, x, *after), at, 1e-6 * np.abs(at) + 1e-12)


def _loggamma(x: Array) -> Array:
    return np.where(special.gammasgn(x) < 0, np.nan, special.gammaln(x))


FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sign", "floor", "log1p", "expm1")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{name: getattr(special, name) for name in ("erf", "erfc", "erfinv", "erfcinv", "expit")},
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
    "zeta_derivative": _zeta_derivative,
    "beta": lambda a, b=None: special.beta(a, a if b is None else b),
    "factorial": lambda n: special.gamma(n + 1),
    "binomial": special.binom,
    "RisingFactorial": special.poch,
    "FallingFactorial": lambda x, n: special.poch(x - n + 1, n),
    "lowergamma": lambda a, x: special.gammainc(a, x) * special.gamma(a),
    "uppergamma": lambda a, x: special.gammaincc(a, x) * special.gamma(a),
    "besseli": special.iv,
    "besselk": special.kv,
    "normal_quantile": special.ndtri,
    "t_cdf": lambda x, nu: special.stdtr(nu, x),
    "log_t_cdf": _log_t_cdf,
    "log_t_between": lambda a, b, nu: _log_between(lambda x: _log_t_cdf(x, nu), a, b),
    "t_quantile": lambda p, nu: special.stdtrit(nu, p),
    "t_cdf_dnu": _t_cdf_dnu,
    "t_cdf_dnu2": lambda x, nu: _slope(lambda n: _t_cdf_dnu(x, n), nu, nu / 100),
    "softplus": lambda x: np.logaddexp(0.0, x),
    "log_erfc": _log_erfc,
    "log_erf_between": lambda a, b: _log_between(lambda x: _log_erfc(-x), a, b),
    "log_besseli": _log_besseli,
    "log_besselk": _log_besselk,
    "log_besseli_dv": lambda v, x: _slope(lambda n: _log_besseli(n, x), v, 0.004),
    "log_besselk_dv": lambda v, x: _slope(lambda n: _log_besselk(n, x), v, 0.004),
    "log_besseli_dvn": partial(_in_order, _log_besseli),
    "log_besselk_dvn": partial(_in_order, _log_besselk),
    "gamma_cdf": special.gammainc,
    "gamma_sf": special.gammaincc,
    "gamma_quantile": special.gammaincinv,
    "gamma_isf": special.gammainccinv,
    "beta_cdf": special.betainc,
    "beta_quantile": special.betaincinv,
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
