"""Integrals, sums and quantiles of a law that is known only through `integrand`.

`which` names the law, and `given` holds the numbers that it depends on.

`edges` holds the ends of the support, the ends of the range wanted, and then the kinks.

`sums` has a column for the mass and one for each mean. Row 0 takes the results: the log of the
mass, then the means, with NaN for any that does not converge. The rest is scratch: 1 the running
sums, 2 those of the level before, 3 their moduli, 4 the values at a node, 5 the sums of counts.
"""

import math

import numpy as np
from numba import njit

_GAUSS = np.array(np.polynomial.legendre.leggauss(8))
# The log-probability of a count z has terms near z log(z), which cancel and leave this times z.
_NOISE = 4e-15
# Of a finite sum whose terms are all taken. A longer one is NaN, and not a wait without end.
_MOST_TERMS = 1e7


@njit(cache=True, nogil=True, error_model="numpy", forceinline=True)
def integrand(which, z, distance, given, values):
    """The log-weight at z, which lies `distance` below the support's end. Fills values[1:]."""
    return which(z, distance, given, values)


@njit(cache=True, nogil=True, error_model="numpy")
def _place(s, a, b, high):
    """The point of (a, b) at the coordinate s, its distance from `high`, and the log-slope."""
    if a > -math.inf and b < math.inf:
        small = math.exp(-abs(s))
        far = (b - a) / (1.0 + small)
        slope = math.log(far / (1.0 + small)) - abs(s)
        if s < 0.0:
            return a + far * small, high - b + far, slope
        return b - far * small, high - b + far * small, slope
    if a > -math.inf:
        return a + math.exp(s), high - a - math.exp(s), s
    if b < math.inf:
        return b - math.exp(-s), high - b + math.exp(-s), -s
    return s, high - s, 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def _height(which, given, values, s, a, b, high):
    z, distance, slope = _place(s, a, b, high)
    height = integrand(which, z, distance, given, values) + slope
    return height if height < math.inf else -math.inf


@njit(cache=True, nogil=True, error_model="numpy")
def _peak(which, given, values, a, b, high):
    """The mode in the coordinate s, the height there, and the width over which it falls."""
    reach = 1e150 if a == -math.inf and b == math.inf else 150.0
    mode, step = 0.0, 1.0
    top = _height(which, given, values, mode, a, b, high)
    growing = True
    for _ in range(600):
        left = _height(which, given, values, mode - step, a, b, high)
        right = _height(which, given, values, mode + step, a, b, high)
        if max(left, right) > top and abs(mode) < reach:
            mode, top = (mode - step, left) if left > right else (mode + step, right)
            step = min(2.0 * step, reach) if growing else step
        elif growing and step < reach and not min(left, right) < top - 0.1:
            step *= 2.0
        elif min(left, right) < top - 1.5 and step > 1e-15 * abs(mode):
            growing, step = False, 0.5 * step
        else:
            break
    return mode, top, step


@njit(cache=True, nogil=True, error_model="numpy")
def _spread(t, mode, width, a, b):
    """The coordinate s at t, and its slope: tails in t fall doubly exponentially."""
    rise = math.exp(t)
    s, slope = 0.5 * (rise - 1.0 / rise), 0.5 * (rise + 1.0 / rise)
    if a == -math.inf and b == math.inf:
        rise = math.exp(s)
        s, slope = 0.5 * (rise - 1.0 / rise), 0.5 * slope * (rise + 1.0 / rise)
    return mode + width * s, width * slope


@njit(cache=True, nogil=True, error_model="numpy")
def _add(sums, target, weight):
    """Add the values at one node. Returns the largest share of a modulus that they make up."""
    share = 0.0
    for j in range(sums.shape[1] if weight != 0.0 else 0):
        term = weight * sums[4, j]
        if abs(term) < math.inf:
            target[j] += term
            sums[3, j] += abs(term)
            if abs(term) > share * sums[3, j]:
                share = abs(term) / sums[3, j]
        elif abs(weight) > 1e-13 * sums[3, 0]:
            target[j] = math.nan
    return share


@njit(cache=True, nogil=True, error_model="numpy")
def _stretch(which, given, sums, a, b, high, noise):
    """Fill row 1 with the integrals over (a, b), by a trapezoid rule that is halved until it
    converges. Returns the log of their unit, and the mode, width and range of t.

    The integrand's rounding error at z is taken to be `noise` times z.
    """
    values, count = sums[4], sums.shape[1]
    mode, top, width = _peak(which, given, values, a, b, high)
    for j in range(count):
        sums[1, j] = sums[3, j] = 0.0
    first = last = 0.0
    if top == -math.inf:
        return top, mode, width, first, last
    limit = 5.5 if a == -math.inf and b == math.inf else math.asinh(250.0 / width)
    for side in (1.0, -1.0):
        t, share = (0.0 if side > 0.0 else -0.5), 1.0
        while abs(t) <= limit and (share > 1e-16 or abs(t) <= 3.0):
            s, slope = _spread(t, mode, width, a, b)
            weight = slope * math.exp(_height(which, given, values, s, a, b, high) - top)
            share = _add(sums, sums[1], weight)
            if share > 1e-16:
                first, last = min(first, t - 0.5), max(last, t + 0.5)
            t += 0.5 * side
        for j in range(count if share > 1e-16 else 0):
            if abs(weight * values[j]) > 1e-5 * sums[3, j] + 1e-13 * sums[3, 0]:
                sums[1, j] = math.nan  # the tail has not died out
    step, tolerance = 0.5, min(1e-8 + noise * abs(_place(mode, a, b, high)[0]), 1e-4)
    for level in range(8):
        for j in range(count):
            sums[2, j] = 2.0 * sums[1, j]
        for i in range(round((last - first) / step)):
            s, slope = _spread(first + (i + 0.5) * step, mode, width, a, b)
            height = _height(which, given, values, s, a, b, high)
            _add(sums, sums[1], slope * math.exp(height - top))
        step, converged = 0.5 * step, level > 0
        for j in range(count):
            change = abs(sums[1, j] - sums[2, j]) - 1e-13 * sums[3, 0]
            converged = converged and not change > tolerance * sums[3, j]
            if level == 7 and change > 1e-4 * sums[3, j]:
                sums[1, j] = math.nan
        if converged:
            break
    return top + math.log(step), mode, width, first, last


@njit(cache=True, nogil=True, error_model="numpy")
def _merge(sums, unit, row, other):
    """Add a row whose unit has the log `other` to row 0, whose unit has the log `unit`."""
    if other == -math.inf:
        return unit
    top = max(unit, other)
    old, new = math.exp(unit - top), math.exp(other - top)
    for j in range(sums.shape[1]):
        sums[0, j] = old * sums[0, j] + (new * row[j] if new > 1e-30 else 0.0)
    return top


@njit(cache=True, nogil=True, error_model="numpy")
def _clear(sums):
    for j in range(sums.shape[1]):
        sums[0, j] = sums[3, j] = sums[5, j] = 0.0
    sums[4, 0] = 1.0


@njit(cache=True, nogil=True, error_model="numpy")
def _finish(sums, unit):
    for j in range(1, sums.shape[1]):
        sums[0, j] /= sums[0, 0]
    sums[0, 0] = unit + math.log(sums[0, 0])


@njit(cache=True, nogil=True, error_model="numpy")
def _next_edge(edges, a):
    b = min(edges[1], edges[3])
    for i in range(4, edges.size):
        if a < edges[i] < b:
            b = edges[i]
    return b


@njit(cache=True, nogil=True, error_model="numpy")
def integrate(which: object, given: np.ndarray, edges: np.ndarray, sums: np.ndarray) -> None:
    """Integrate over the range wanted, piece by piece between the kinks."""
    _clear(sums)
    a, unit = max(edges[0], edges[2]), -math.inf
    while a < edges[1] and a < edges[3]:
        b = _next_edge(edges, a)
        scale = _stretch(which, given, sums, a, b, edges[1], 0.0)[0]
        unit = _merge(sums, unit, sums[1], scale)
        a = b
    _finish(sums, unit if edges[2] == edges[2] and edges[3] == edges[3] else math.nan)


@njit(cache=True, nogil=True, error_model="numpy")
def _density(which, given, values, panel, t):
    s, slope = _spread(t, panel[2], panel[3], panel[0], panel[1])
    height = _height(which, given, values, s, panel[0], panel[1], panel[4])
    return slope * math.exp(height - panel[5])


@njit(cache=True, nogil=True, error_model="numpy")
def _partial(which, given, values, panel, t):
    """The probability from the start of a panel up to t."""
    half, total = 0.5 * (t - panel[6]), 0.0
    for i in range(8):
        node = panel[6] + half * (1.0 + _GAUSS[0, i])
        total += _GAUSS[1, i] * _density(which, given, values, panel, node)
    return half * total


@njit(cache=True, nogil=True, error_model="numpy")
def tabulate(
    which: object, given: np.ndarray, edges: np.ndarray, sums: np.ndarray, panels: np.ndarray
) -> int:
    """Panels in t, a row each: a, b, mode, width, high, log-mass, t from and to, cdf at both.

    `panels` has 1024 * (edges.size - 3) rows. Returns how many are used, or 0 if it failed.
    """
    integrate(which, given, edges, sums)
    log_mass, count = sums[0, 0], 32
    while True:
        a, used, total = edges[0], 0, 0.0
        while a < edges[1]:
            b = _next_edge(edges, a)
            _, mode, width, first, last = _stretch(which, given, sums, a, b, edges[1], 0.0)
            for i in range(count):
                panel = panels[used + i]
                panel[0], panel[1], panel[2], panel[3] = a, b, mode, width
                panel[4], panel[5], panel[8] = edges[1], log_mass, total
                panel[6] = first + (last - first) * i / count
                panel[7] = first + (last - first) * (i + 1) / count
                total += _partial(which, given, sums[4], panel, panel[7])
                panel[9] = total
            a, used = b, used + count
        if abs(total - 1.0) < (1e-10 if count < 1024 else 1e-5):
            return used
        if count == 1024:
            return 0
        count *= 2


@njit(cache=True, nogil=True, error_model="numpy")
def table_quantile(
    which: object,
    given: np.ndarray,
    edges: np.ndarray,
    sums: np.ndarray,
    p: float,
    panels: np.ndarray,
    used: int,
) -> float:
    """The quantile, from the rows that `tabulate` filled."""
    if used == 0 or not 0.0 <= p <= 1.0:
        return math.nan
    p *= panels[used - 1, 9]
    below, above = -1, used - 1
    while above - below > 1:
        middle = (above + below) // 2
        below, above = (middle, above) if panels[middle, 9] < p else (below, middle)
    panel = panels[above]
    left, right, mass = panel[6], panel[7], panel[9] - panel[8]
    t = left + (right - left) * ((p - panel[8]) / mass if mass > 0.0 else 0.5)
    for _ in range(60):
        excess = panel[8] + _partial(which, given, sums[4], panel, t) - p
        left, right = (left, t) if excess > 0.0 else (t, right)
        step = excess / _density(which, given, sums[4], panel, t)
        t = t - step if left <= t - step <= right else 0.5 * (left + right)
        if abs(step) < 1e-8:
            break
    s = _spread(t, panel[2], panel[3], panel[0], panel[1])[0]
    return _place(s, panel[0], panel[1], edges[1])[0]


@njit(cache=True, nogil=True, error_model="numpy")
def _count_height(which, given, values, z):
    height = integrand(which, z, 0.0, given, values)
    return height if height < math.inf else -math.inf


@njit(cache=True, nogil=True, error_model="numpy")
def _count_peak(which, given, values, start, stop):
    """A mode of the counts, and the height there. A spike at 0 does not pass for it."""
    mode, step, growing = min(max(2.0, start), stop), 1.0, True
    top = _count_height(which, given, values, mode)
    for _ in range(300):  # at huge counts, rounding could keep it climbing for ever
        if not 1.0 <= step < 1e15:
            break
        before = mode
        for z in (min(before + step, stop), max(before - step, start)):
            if z != before and z != 0.0 and mode == before:
                height = _count_height(which, given, values, z)
                if height > top:
                    mode, top = z, height
        growing = growing and (mode != before or top == -math.inf)
        step = 2.0 * step if growing else (step if mode != before else 0.5 * step)
    return mode, top


@njit(cache=True, nogil=True, error_model="numpy")
def _is_flat(which, given, values, z, side):
    """Whether the next counts differ so little that their sum is an integral, to 1e-12."""
    height = _count_height(which, given, values, z)
    for step in (1.0, 2.0, 3.0, 5.0, 16.0):
        other = _count_height(which, given, values, z + side * step)
        if not abs(other - height) < 2e-3 * step:
            return False
    return True


@njit(cache=True, nogil=True, error_model="numpy")
def _add_count(which, given, sums, z, top, weight):
    height = _count_height(which, given, sums[4], z)
    return _add(sums, sums[5], weight * math.exp(min(height - top, 600.0)))


@njit(cache=True, nogil=True, error_model="numpy")
def _walk(which, given, sums, start, stop, patience):
    """Sum from the mode outward, until `patience` terms in a row add nothing. A long tail is
    an integral, by the formula of Euler and Maclaurin. Returns the log of the unit of row 0."""
    _clear(sums)
    if not start <= stop:
        return -math.inf
    mode, top = _count_peak(which, given, sums[4], start, stop)
    if not abs(mode) < 1e15:  # further out, adding 1 may not reach the next count
        return math.nan
    if start <= 0.0 <= stop:
        top = max(top, _count_height(which, given, sums[4], 0.0))
    if top == -math.inf:
        return top
    unit, has_zero = -math.inf, False
    for side in (1.0, -1.0):
        z, end, idle = (mode, stop, 0.0) if side > 0.0 else (mode - 1.0, start, 0.0)
        near = 400.0 + 20.0 * patience  # counts to take one by one: a mean may have a kink there
        if abs(mode) > 2000.0 and sums.shape[1] == 1 and patience == 2.0:
            near = 16.0 if _is_flat(which, given, sums[4], z + 16.0 * side, side) else near
        while side * (end - z) >= 0.0 and idle < patience:
            if abs(z - mode) > near and side * (end - z) > 50.0:
                far = z + side * min(side * (end - z) - 2.0, 1e11)
                for at, weight in ((z, 1.0), (z - side, -1.0), (far, 23.0), (far - side, 1.0)):
                    _add_count(which, given, sums, at, top, weight / 24.0)
                a, b = min(z, far) - 0.5 * side, max(z, far) - 0.5 * side
                tail = _stretch(which, given, sums, a, b, math.inf, _NOISE)[0]
                if abs(end) == math.inf:
                    weight = 1e11 * math.exp(_count_height(which, given, sums[4], far) - top)
                    for j in range(sums.shape[1]):
                        size = abs(sums[5, j]) + sums[3, j] * math.exp(tail - top)
                        if abs(weight * sums[4, j]) > 1e-5 * size:
                            sums[5, j] = math.nan  # the tail has not died out
                unit, has_zero = _merge(sums, unit, sums[1], tail), has_zero or a < 0.0 < b
                z, idle = far + side, patience if abs(end) == math.inf else 0.0
                continue
            idle = idle + 1 if _add_count(which, given, sums, z, top, 1.0) < 1e-15 else 0.0
            has_zero = has_zero or z == 0.0
            z += side
    if start <= 0.0 <= stop and not has_zero:
        _add_count(which, given, sums, 0.0, top, 1.0)
    return _merge(sums, unit, sums[5], top)


@njit(cache=True, nogil=True, error_model="numpy")
def _patience(which, given, edges, sums, unit_mass):
    """Sum over the whole support; where mass is missing, look further for a second mode."""
    for patience in (2.0, 5000.0):
        _finish(sums, _walk(which, given, sums, edges[0], edges[1], patience))
        if not unit_mass or abs(sums[0, 0]) < 1e-5:
            return patience
        mode = _count_peak(which, given, sums[4], edges[0], edges[1])[0]
        if sums[0, 0] > 0.0 or abs(mode) > 1e6:  # rounding is the cause
            break
    for j in range(sums.shape[1]):
        sums[0, j] = math.nan
    return 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def sum_counts(
    which: object, given: np.ndarray, edges: np.ndarray, sums: np.ndarray, unit_mass: float
) -> None:
    """Sum over the counts in the range wanted. `unit_mass` is 1 if all should sum to 1, else 0."""
    patience = _patience(which, given, edges, sums, unit_mass)
    if patience and (edges[2] != edges[0] or edges[3] != edges[1]):
        start, stop = max(edges[2], edges[0]), min(edges[3], edges[1])
        unit = _walk(which, given, sums, start, stop, patience)
        _finish(sums, unit if edges[2] == edges[2] and edges[3] == edges[3] else math.nan)


@njit(cache=True, nogil=True, error_model="numpy")
def _largest_term(which, given, values, first, last):
    """An index near the peak of terms whose log is concave; NaN if none above 0 is seen."""
    best = math.nan
    while last - first > 16.0:
        top, stride = -math.inf, np.floor((last - first) / 8.0)
        for i in range(9):
            k = first + i * stride if i < 8 else last
            height = integrand(which, k, 0.0, given, values)
            if height > top:
                best, top = k, height
        if top == -math.inf:
            break
        first, last = max(first, best - 2.0 * stride), min(last, best + 2.0 * stride)
    return best


@njit(cache=True, nogil=True, error_model="numpy")
def _add_term(which, given, sums, k, top):
    """Add one term to row 0, whose unit has the log `top`. Returns the new top, and the term's."""
    height = integrand(which, k, 0.0, given, sums[4])
    if height > top:
        shrink, top = math.exp(top - height), height
        for j in range(sums.shape[1]):
            sums[0, j] *= shrink
    if height != -math.inf:
        weight = math.exp(height - top)
        for j in range(sums.shape[1]):
            sums[0, j] += weight * sums[4, j]
    return top, height


@njit(cache=True, nogil=True, error_model="numpy")
def sum_terms(
    which: object, given: np.ndarray, edges: np.ndarray, sums: np.ndarray, one_peak: float
) -> None:
    """A finite sum. If `one_peak` is 1, the terms that are too small to count are left out."""
    _clear(sums)
    first, last = np.ceil(edges[0]), np.floor(edges[1])
    start, top = math.nan, -math.inf
    if one_peak and 48.0 < last - first < 1e15:
        start = _largest_term(which, given, sums[4], first, last)
    drop = 45.0 if start == start else math.inf
    if start != start:
        start = first
        if not last - first < _MOST_TERMS:
            first, last, top = math.inf, -math.inf, math.nan
    for side in (1.0, -1.0):
        k = start if side > 0.0 else start - 1.0
        while first <= k <= last:
            top, height = _add_term(which, given, sums, k, top)
            if not height >= top - drop:
                break
            k += side
    if top == -math.inf and sums[0, 0] == 0.0:
        sums[0, 0] = top
    else:
        _finish(sums, top)


@njit(cache=True, nogil=True, error_model="numpy")
def count_quantile(
    which: object,
    given: np.ndarray,
    edges: np.ndarray,
    sums: np.ndarray,
    unit_mass: float,
    p: float,
) -> float:
    """The least count whose cdf reaches p, by Newton's method on the log of the nearer tail."""
    patience = _patience(which, given, edges, sums, unit_mass)
    log_mass, low, high = sums[0, 0], edges[0], edges[1]
    if log_mass != log_mass or not 0.0 < p <= 1.0:
        return low if p == 0.0 and log_mass == log_mass else math.nan
    p *= 1.0 - 1e-13  # so that the quantile of a count's own cdf is that count
    sign, target = (1.0, p) if p <= 0.5 else (-1.0, 1.0 - p)
    z, reach = _count_peak(which, given, sums[4], low, high)[0], 1000.0
    below, above, trials = low - 1.0, high, 0
    while above - below > 1.0 and abs(z) < 1e15:
        z = min(max(z, below + 1.0), above - 1.0)
        start, stop = (low, z) if sign > 0.0 else (z + 1.0, high)
        unit = _walk(which, given, sums, start, stop, patience)
        tail = summed = sums[0, 0] * math.exp(unit - log_mass)
        if tail != tail:
            if sign > 0.0:
                return math.nan
            sign, target = 1.0, p  # the upper tail is too long to sum
            continue
        mass = math.exp(_count_height(which, given, sums[4], z) - log_mass)
        slack = min(4.0 * _NOISE * abs(z) * target, 1e-3 * mass)
        jump = sign * math.log(target / tail) * tail / mass
        # A running sum, while that is cheaper than another walk and has not cancelled.
        for _ in range(1 if abs(jump) > 200.0 and abs(z) > 2000.0 else 200):
            if sign * (tail - target) >= -slack:
                above, z = z, z - 1.0
                tail -= sign * math.exp(_count_height(which, given, sums[4], above) - log_mass)
            else:
                below, z = z, z + 1.0
                tail += sign * math.exp(_count_height(which, given, sums[4], z) - log_mass)
            if above - below <= 1.0:
                return above
            if tail < 1e-2 * summed:
                break
        mass = math.exp(_count_height(which, given, sums[4], z) - log_mass)
        jump = sign * math.log(target / tail) * tail / mass
        trials += 1  # where rounding hides a single count, Newton's steps would crawl
        if below < z + jump < above and abs(jump) < 100.0 * reach and trials < 20:
            z = np.floor(z + jump)
        else:
            z = min(max(np.floor(0.5 * (below + above)), z - 4.0 * reach), z + 4.0 * reach)
        reach = max(reach, abs(z - (start if sign < 0.0 else stop)))
    return above if above - below <= 1.0 else math.nan
