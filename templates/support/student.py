"""The standard Student t cdf, its inverse and its derivatives in the degrees of freedom."""

import math

import numpy as np
from numba import njit

from templates.support.elementary import _log1p_minus, normal_quantile
from templates.support.incomplete import _beta_fraction, _halley_step

# The log density at zero, plus log(2 pi) / 2, in odd powers of 1 / nu.
_T_PEAK_SERIES = np.array([-1 / 4, 1 / 24, -1 / 20, 17 / 112, -31 / 36, 691 / 88, -5461 / 52])

# A double exponential rule for the integral of exp(-w) g(w) over w > 0.
_DECAY_GRID = 0.2 * np.arange(-18, 21)
_DECAY_NODES = np.exp(_DECAY_GRID - np.exp(-_DECAY_GRID))
_DECAY_WEIGHTS = 0.2 * _DECAY_NODES * (1.0 + np.exp(-_DECAY_GRID)) * np.exp(-_DECAY_NODES)


@njit(cache=True, nogil=True, error_model="numpy")
def _t_log_peak(nu: float) -> float:
    """The log density at zero."""
    above = below = 1.0
    while nu < 20.0:
        above *= nu * (nu + 2.0)
        below *= (nu + 1.0) * (nu + 1.0)
        nu += 2.0
    inverse = 1.0 / nu
    series = 0.0
    for k in range(6, -1, -1):
        series = series * (inverse * inverse) + _T_PEAK_SERIES[k]
    return series * inverse + 0.5 * math.log(above / (2.0 * math.pi * below))


@njit(cache=True, nogil=True, error_model="numpy")
def _t_shares(t: float, nu: float) -> tuple[float, float, float]:
    """nu / (nu + t^2), its complement, and log(1 + t^2 / nu), for t >= 0."""
    ratio = t * t / nu
    if ratio > 1e300:
        return 0.0, 1.0, 2.0 * math.log(t) - math.log(nu)
    return 1.0 / (1.0 + ratio), ratio / (1.0 + ratio), math.log1p(ratio)


@njit(cache=True, nogil=True, error_model="numpy")
def _t_mass(t: float, nu: float, log_peak: float) -> tuple[bool, float, float]:
    """Whether the mass is that beyond t, not that from 0 to t; and it is exp(second) * third."""
    x, y, spread = _t_shares(t, nu)
    log_density = log_peak - 0.5 * (nu + 1.0) * spread
    if 3.0 * x < (nu + 2.0) * y:
        return True, log_density + math.log(t), 0.5 * _beta_fraction(0.5 * nu, 0.5, x, y)
    return False, log_density, 0.5 * t * _beta_fraction(0.5, 0.5 * nu, y, x)


@njit(cache=True, nogil=True, error_model="numpy")
def t_cdf(x: float, nu: float) -> float:
    """P(T <= x) with nu degrees of freedom."""
    if not nu > 0.0:
        return math.nan
    if abs(x) == math.inf:
        return 1.0 if x > 0.0 else 0.0
    nu = min(nu, 1e30)
    beyond, log_factor, mass = _t_mass(abs(x), nu, _t_log_peak(nu))
    mass *= math.exp(log_factor)
    if beyond:
        return 1.0 - mass if x > 0.0 else mass
    return 0.5 + math.copysign(mass, x)


@njit(cache=True, nogil=True, error_model="numpy")
def log_t_cdf(x: float, nu: float) -> float:
    """log P(T <= x), finite where the probability underflows."""
    if not nu > 0.0:
        return math.nan
    if abs(x) == math.inf:
        return 0.0 if x > 0.0 else x
    nu = min(nu, 1e30)
    beyond, log_factor, mass = _t_mass(abs(x), nu, _t_log_peak(nu))
    if beyond and x < 0.0:
        return log_factor + math.log(mass)
    mass *= math.exp(log_factor)
    return math.log1p(-mass) if beyond else math.log(0.5 + math.copysign(mass, x))


@njit(cache=True, nogil=True, error_model="numpy")
def log_t_between(a: float, b: float, nu: float) -> float:
    """log P(a < T <= b), finite in both tails."""
    if a + b > 0.0:
        a, b = -b, -a
    near = log_t_cdf(b, nu)
    return near + math.log(-math.expm1(log_t_cdf(a, nu) - near))


@njit(cache=True, nogil=True, error_model="numpy")
def t_quantile(p: float, nu: float) -> float:
    """The inverse of t_cdf in x."""
    if not (nu > 0.0 and 0.0 <= p <= 1.0):
        return math.nan
    tail = min(p, 1.0 - p)
    if tail == 0.0 or tail == 0.5:
        return math.copysign(math.inf if tail == 0.0 else 0.0, p - 0.5)
    nu = min(nu, 1e30)
    log_peak = _t_log_peak(nu)
    z = -normal_quantile(tail)
    square = z * z
    if square < 2.0 * nu and nu > 0.5:
        # The Cornish-Fisher expansion.
        t = (((79.0 * square + 776.0) * square + 1482.0) * square - 1920.0) * square - 945.0
        t = (((3.0 * square + 19.0) * square + 17.0) * square - 15.0) / 384.0 + t / (92160.0 * nu)
        t = ((5.0 * square + 16.0) * square + 3.0) / 96.0 + t / nu
        t = z * (1.0 + (0.25 * (square + 1.0) + t / nu) / nu)
    else:
        # The power law of the far tail.
        t = math.sqrt(nu) * math.exp((log_peak - 0.5 * math.log(nu) - math.log(tail)) / nu)
    # Solve in log t for the log of the smaller of the masses beyond t and between 0 and t.
    outer = tail < 0.25
    target = math.log(tail if outer else 0.5 - tail)
    for _ in range(100):
        if t == math.inf:
            return math.copysign(t, p - 0.5)
        beyond, log_factor, mass = _t_mass(t, nu, log_peak)
        kernel = 1.0 if beyond else t
        if beyond != outer:
            factor = math.exp(log_factor)
            log_factor, kernel, mass = 0.0, kernel * factor, 0.5 - mass * factor
        slope = -kernel / mass if outer else kernel / mass
        bend = 1.0 - (nu + 1.0) / (1.0 + nu / (t * t))
        step = _halley_step(log_factor + math.log(mass) - target, slope, bend)
        t *= math.exp(max(step, -10.0))
        if abs(step) < 1e-5:
            return math.copysign(t, p - 0.5)
    return math.nan


@njit(cache=True, nogil=True, error_model="numpy")
def _t_score(y: float, spread: float, nu: float) -> tuple[float, float]:
    """Two derivatives in nu of the log density less its value at zero; see _t_shares."""
    excess = -_log1p_minus(-y) if y < 0.25 else spread - y
    return 0.5 * (y / nu - excess), 0.5 * y / nu * (y - (2.0 - y) / nu)


@njit(cache=True, nogil=True, error_model="numpy")
def _t_cdf_slopes(point: float, nu: float) -> tuple[float, float]:
    """The first two derivatives of t_cdf in nu, in forms that do not cancel as nu grows."""
    if not nu > 0.0 or math.isnan(point):
        return math.nan, math.nan
    t = abs(point)
    if t == math.inf or nu == math.inf:
        return 0.0, 0.0
    peak1 = peak2 = 0.0  # the derivatives of the log density at zero
    n = nu
    while n < 40.0:
        term = 1.0 / (n * (n + 1.0) * (n + 2.0))
        peak1 += term
        peak2 -= term * term * (3.0 * n * (n + 2.0) + 2.0)
        n += 2.0
    term = 1.0 / (n * n)
    for k in range(7):
        peak1 -= (2.0 * k + 1.0) * _T_PEAK_SERIES[k] * term
        peak2 += (2.0 * k + 1.0) * (2.0 * k + 2.0) * _T_PEAK_SERIES[k] * term / n
        term /= n * n
    x, y, spread = _t_shares(t, nu)
    log_factor = _t_log_peak(nu) - 0.5 * nu * spread
    first = second = 0.0
    if y < 0.5 and t * t > 6.0:
        # Integrate the derivatives of the density beyond t, in w = nu / 2 * spread.
        for k in range(_DECAY_NODES.size):
            further = spread + 2.0 * _DECAY_NODES[k] / nu
            y = -math.expm1(-further)
            slope, bend = _t_score(y, further, nu)
            term = _DECAY_WEIGHTS[k] / math.sqrt(nu * y)
            first -= term * (slope + peak1)
            second -= term * ((slope + peak1) * (slope + peak1) + bend + peak2)
    else:
        # A hypergeometric series for the mass up to t, or beyond it. Each term is a product,
        # so the derivatives of its log accumulate.
        slope, bend = _t_score(y, spread, nu)
        slope, bend = slope + peak1, bend + peak2
        term = t * math.sqrt(x)
        if y >= 0.5:
            term, slope, bend = -math.sqrt(y / nu), slope - 1.0 / nu, bend + 1.0 / (nu * nu)
        smallest = 1e-19 * abs(term)
        for k in range(200):
            first += term * slope
            second += term * (slope * slope + bend)
            rising = 1.0 / (nu + 1.0 + 2.0 * k)
            if y < 0.5:
                term *= y / (rising * (3.0 + 2.0 * k))
                change = (t * t - 1.0 - 2.0 * k) * rising * x / nu
                slope += change
                bend -= change * (rising + x / nu)
            else:
                falling = 1.0 / (nu + 2.0 + 2.0 * k)
                term *= x * falling / rising
                slope += rising * falling + y / nu
                bend -= rising * falling * (rising + falling) + y * (1.0 + x) / (nu * nu)
            if abs(term) <= smallest:
                break
    factor = math.copysign(math.exp(log_factor), point)
    return factor * first, factor * second


@njit(cache=True, nogil=True, error_model="numpy")
def t_cdf_dnu(x: float, nu: float) -> float:
    """The derivative of t_cdf in nu."""
    return _t_cdf_slopes(x, nu)[0]


@njit(cache=True, nogil=True, error_model="numpy")
def t_cdf_dnu2(x: float, nu: float) -> float:
    """The second derivative of t_cdf in nu."""
    return _t_cdf_slopes(x, nu)[1]
