"""The regularised incomplete gamma and beta functions, and their inverses.

Each inverse solves for the log of the smaller tail, in log x or logit x. There that log is
concave, so the iteration converges from any start.
"""

import math

import numpy as np
from numba import njit

from templates.support.elementary import _log1p_minus, log_erfc, normal_quantile
from templates.support.polygamma import _BERNOULLI

# The Taylor coefficients of log gamma(1 + a) / a: Euler's constant, then zeta(k) / k.
_LOG_GAMMA_TAYLOR = np.array(
    [-0.5772156649015329, 0.8224670334241132, -0.40068563438653143, 0.27058080842778454,
     -0.20738555102867398, 0.1695571769974082, -0.1440498967688461, 0.12550966952474304]
)  # fmt: skip


@njit(cache=True, nogil=True, error_model="numpy")
def _log_gamma_peak(a: float) -> float:
    """log(a^a exp(-a) / gamma(a))."""
    if a < 10.0:
        return a * math.log(a) - a - math.lgamma(a)
    series = 0.0
    for k in range(7, -1, -1):
        series = series / (a * a) + _BERNOULLI[k] / ((2.0 * k + 1.0) * (2.0 * k + 2.0))
    return 0.5 * math.log(a / (2.0 * math.pi)) - series / a


@njit(cache=True, nogil=True, error_model="numpy")
def _log_fall(a: float, excess: float, log_ratio: float) -> float:
    """a log(x / a) - (x - a), given x - a and log(x / a)."""
    if abs(excess) < 0.7 * a:
        return a * _log1p_minus(excess / a)
    return a * log_ratio - excess


@njit(cache=True, nogil=True, error_model="numpy")
def _log_complement(log_p: float) -> float:
    """log(1 - p), given log p."""
    if log_p < -0.7:
        return math.log1p(-math.exp(log_p))
    return -math.inf if log_p >= 0.0 else math.log(-math.expm1(log_p))


@njit(cache=True, nogil=True, error_model="numpy")
def _halley_step(miss: float, slope: float, bend: float) -> float:
    """The step that removes `miss` from a log tail; `bend` is the slope of the log density."""
    correction = 0.5 * miss * (bend / slope - 1.0)
    return -miss / slope / (1.0 - correction if abs(correction) < 0.5 else 1.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _log_gamma_tails(a: float, x: float) -> tuple[float, float, float]:
    """The logs of the lower tail, the upper tail and x times the density."""
    if not (0.0 < a < math.inf and x >= 0.0):
        return math.nan, math.nan, math.nan
    if x == math.inf:
        return 0.0, -math.inf, -math.inf
    ratio = x / a
    log_ratio = math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(x) - math.log(a)
    fall = _log_fall(a, x - a, log_ratio)
    kernel = fall + _log_gamma_peak(a)
    below = x < a + 1.0
    if a > 1e6 and abs(x - a) < 0.05 * a:
        # Temme (1979): near the mean the series below would need sqrt(a) terms.
        eta = math.copysign(math.sqrt(-2.0 * fall / a), x - a)
        series = 1 / 864 + eta * (1 / 2835 - eta * 139 / 777600)
        series = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta * series))
        series -= (1 / 540 + eta * (1 / 288 - eta / 378)) / a
        below = x < a
        tail = log_erfc(math.sqrt(-fall)) - math.log(2.0)
        series *= math.exp(fall - tail) / math.sqrt(2.0 * math.pi * a)
        tail += math.log1p(-series if below else series)
    elif below and a < 0.01:
        # The lower tail is close to one, so its log must be right in relative terms.
        log_gamma, series, term = 0.0, 0.0, 1.0
        for k in range(7, -1, -1):
            log_gamma = (log_gamma + _LOG_GAMMA_TAYLOR[k]) * a
        for k in range(1, 21):
            term *= -x / k
            series += term / (a + k)
        tail = a * math.log(x) - log_gamma + math.log1p(a * series)
    elif below:
        series, term, n = 1.0, 1.0, a
        while term > 1e-17 * series:
            n += 1.0
            term *= x / n
            series += term
        tail = kernel + math.log(series / a)
    else:
        # Legendre's continued fraction, summed by Steed's method.
        base = x - a + 1.0
        ratio = term = series = 1.0 / base
        for k in range(1, 20000):
            part = k * (a - k) * ratio
            ratio = 1.0 / (base + 2.0 * k + part)
            term *= -part * ratio
            series += term
            if abs(term) <= 1e-17 * series:
                break
        tail = kernel + math.log(series)
    other = _log_complement(tail)
    return (tail, other, kernel) if below else (other, tail, kernel)


@njit(cache=True, nogil=True, error_model="numpy")
def gamma_cdf(a: float, x: float) -> float:
    """P(G <= x) for a gamma variable with shape a and scale one."""
    return math.exp(_log_gamma_tails(a, x)[0])


@njit(cache=True, nogil=True, error_model="numpy")
def gamma_sf(a: float, x: float) -> float:
    """P(G > x) for a gamma variable with shape a and scale one."""
    return math.exp(_log_gamma_tails(a, x)[1])


@njit(cache=True, nogil=True, error_model="numpy")
def _gamma_inverse(a: float, p: float, side: float) -> float:
    """The point with probability p below it (side 1) or above it (side -1)."""
    if not (0.0 < a < math.inf and 0.0 <= p <= 1.0):
        return math.nan
    if p > 0.5:
        p, side = 1.0 - p, -side
    if p == 0.0:
        return 0.0 if side > 0.0 else math.inf
    target = math.log(p)
    # The first term of the series bounds the root from below; Wilson-Hilferty is often closer.
    x = math.exp(((target if side > 0.0 else math.log1p(-p)) + math.lgamma(a + 1.0)) / a)
    root = 1.0 - 1.0 / (9.0 * a) + side * normal_quantile(p) / (3.0 * math.sqrt(a))
    if a * root * root * root > x or a > 1e15:
        x = a * root * root * root
    if x < 1e-307 or a > 1e15:
        return x
    for _ in range(200):
        lower, upper, kernel = _log_gamma_tails(a, x)
        tail = lower if side > 0.0 else upper
        step = _halley_step(tail - target, side * math.exp(kernel - tail), a - x)
        x *= math.exp(5.0 if step > 5.0 else step)
        if abs(step) * math.sqrt(1.0 + a) < 1e-6:
            return x
    return math.nan


@njit(cache=True, nogil=True, error_model="numpy")
def gamma_quantile(a: float, p: float) -> float:
    """The inverse of gamma_cdf in x."""
    return _gamma_inverse(a, p, 1.0)


@njit(cache=True, nogil=True, error_model="numpy")
def gamma_isf(a: float, p: float) -> float:
    """The inverse of gamma_sf in x."""
    return _gamma_inverse(a, p, -1.0)


@njit(cache=True, nogil=True, error_model="numpy")
def _beta_fraction(a: float, b: float, x: float, y: float) -> float:
    """The lower tail over x^a y^b / B(a, b), where y = 1 - x and (b + 1) x <= (a + 1) y.

    This continued fraction (DiDonato and Morris 1992) does not cancel when x is near one.
    """
    base = a * y - b * x + 1.0
    ratio = term = series = (a + 1.0) / (a * base)
    left = 1.0 / (a + 1.0)
    for k in range(1, 1000000):
        right = 1.0 / (a + (2.0 * k + 1.0))
        shared = k * (b - k) * x * left
        part = (a + (k - 1.0)) * left * (a + b + (k - 1.0)) * x * shared * ratio
        ratio = 1.0 / (k + shared + (a + k) * right * (base + k * (1.0 + y)) + part)
        term *= -part * ratio
        series += term
        if not abs(term) > 3e-17 * series:
            return series
        left = right
    return math.nan


@njit(cache=True, nogil=True, error_model="numpy")
def _log_beta_tails(a: float, b: float, x: float, y: float) -> tuple[float, float, float]:
    """The logs of the lower tail, the upper tail and x y times the density; y = 1 - x."""
    excess = b * x - a * y
    kernel = _log_gamma_peak(a) + _log_gamma_peak(b) - _log_gamma_peak(a + b)
    kernel += _log_fall(a, excess, math.log(x * (1.0 + b / a)))
    kernel += _log_fall(b, -excess, math.log(y * (1.0 + a / b)))
    if (b + 1.0) * x <= (a + 1.0) * y:
        tail = kernel + math.log(_beta_fraction(a, b, x, y))
        return tail, _log_complement(tail), kernel
    tail = kernel + math.log(_beta_fraction(b, a, y, x))
    return _log_complement(tail), tail, kernel


@njit(cache=True, nogil=True, error_model="numpy")
def beta_cdf(a: float, b: float, x: float) -> float:
    """P(B <= x) for a beta variable with shapes a and b."""
    if not (0.0 < a < math.inf and 0.0 < b < math.inf and 0.0 <= x <= 1.0):
        return math.nan
    return math.exp(_log_beta_tails(a, b, x, 1.0 - x)[0])


@njit(cache=True, nogil=True, error_model="numpy")
def beta_quantile(a: float, b: float, p: float) -> float:
    """The inverse of beta_cdf in x."""
    if not (0.0 < a < math.inf and 0.0 < b < math.inf and 0.0 <= p <= 1.0):
        return math.nan
    if p == 0.0 or p == 1.0:
        return p
    mirrored = p > 0.5
    if mirrored:
        a, b, p = b, a, 1.0 - p
    target = math.log(p)
    width = math.sqrt(1.0 / a + 1.0 / b)
    odds = a / b * math.exp(max(normal_quantile(p) * width, -3.0))
    for _ in range(200):
        y = 1.0 / (1.0 + odds)
        x = odds * y
        tail, _, kernel = _log_beta_tails(a, b, x, y)
        step = _halley_step(tail - target, math.exp(kernel - tail), a * y - b * x)
        if odds == 1e-307 and step < 0.0:
            return 1.0 if mirrored else 0.0
        if odds == 1e307 and step > 0.0:
            return 0.0 if mirrored else 1.0
        odds *= math.exp(step)
        odds = 1e-307 if odds < 1e-307 else 1e307 if odds > 1e307 else odds
        if abs(step) < 1e-6 * min(width, 1.0):
            return (1.0 if mirrored else odds) / (1.0 + odds)
    return math.nan
