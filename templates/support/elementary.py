"""Stable forms of elementary functions, and the normal distribution's tails."""

import math

import numpy as np
from numba import njit

# Wichura (1988), algorithm AS 241: numerator and denominator for the centre, the tail and
# the far tail, highest power first.
_WICHURA = np.array(
    [
        [2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
         13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665],
        [5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
         5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0],
        [0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
         3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835],
        [1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
         0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0],
        [2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784,
         0.026532189526576124, 0.29656057182850487, 1.7848265399172913, 5.463784911164114,
         6.657904643501103],
        [2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05,
         0.0007868691311456133, 0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0],
    ]
)  # fmt: skip


@njit(cache=True, nogil=True, error_model="numpy")
def log_one_plus(x: float) -> float:
    return math.log1p(x)


@njit(cache=True, nogil=True, error_model="numpy")
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    if x > 0.0:
        return x + math.log1p(math.exp(-x))
    return math.log1p(math.exp(x))


@njit(cache=True, nogil=True, error_model="numpy")
def expit(x: float) -> float:
    """1 / (1 + exp(-x))."""
    small = math.exp(-abs(x))
    return (1.0 if x > 0.0 else small) / (1.0 + small)


@njit(cache=True, nogil=True, error_model="numpy")
def _log1p_minus(x: float) -> float:
    """log(1 + x) - x, without cancellation near zero."""
    if not abs(x) < 0.25:
        return math.log1p(x) - x
    ratio = x / (2.0 + x)
    series = 0.0
    for k in range(10):
        series = (series + 2.0 / (21.0 - 2.0 * k)) * (ratio * ratio)
    return ratio * (series - x)


@njit(cache=True, nogil=True, error_model="numpy")
def log_erfc(x: float) -> float:
    """log(erfc(x)), finite where erfc underflows."""
    if x < 0.5:
        return math.log1p(-math.erf(x))
    if x < 25.0:
        return math.log(math.erfc(x))
    series = 1.0
    for k in range(7):
        series = 1.0 - series * (6.5 - k) / (x * x)
    return math.log(series / math.sqrt(math.pi)) - math.log(x) - x * x


@njit(cache=True, nogil=True, error_model="numpy")
def log_erf_between(a: float, b: float) -> float:
    """log(erf(b) - erf(a)), finite in both tails."""
    near, far = (log_erfc(a), log_erfc(b)) if a + b > 0.0 else (log_erfc(-b), log_erfc(-a))
    return near + math.log(-math.expm1(far - near))


@njit(cache=True, nogil=True, error_model="numpy")
def normal_quantile(p: float) -> float:
    """The inverse of the standard normal cdf."""
    if not 0.0 < p < 1.0:
        return -math.inf if p == 0.0 else math.inf if p == 1.0 else math.nan
    factor = p - 0.5
    if abs(factor) <= 0.425:
        row, r = 0, 0.180625 - factor * factor
    else:
        r = math.sqrt(-math.log(p if p < 0.5 else 1.0 - p))
        row, r = (2, r - 1.6) if r <= 5.0 else (4, r - 5.0)
        factor = math.copysign(1.0, factor)
    above = below = 0.0
    for k in range(8):
        above = above * r + _WICHURA[row, k]
        below = below * r + _WICHURA[row + 1, k]
    return factor * above / below


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def sign(x: float) -> float:
    """1, -1 or 0; NaN stays NaN."""
    return 1.0 if x > 0.0 else (-1.0 if x < 0.0 else x)
