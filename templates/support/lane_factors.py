"""Two routines of `factors` on tiles of 4 rows by 16 columns, which stay in the vector registers.

The native back end calls these in their place. A matrix is held as strips of 16 columns, and padded
with the identity to whole tiles.
"""

# ruff: noqa: F821 (the functions on lanes are built into the back end)

import math

import numpy as np
from numba import njit

from templates.support.factors import factor_symmetric, invert_symmetric

_FEWEST_ROWS = 14  # for which whole lanes pay


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _fill_strips(a: np.ndarray, strips: np.ndarray) -> None:
    """With the upper triangle of a, and whatever shares its tiles."""
    n = len(a)
    for s in range(len(strips)):
        for i in range(min(16 * s + 16, strips.shape[1])):
            strips[s, i] = broadcast(0.0, 16)
            if i >= n:
                strips[s, i, i % 16] = 1.0
            elif 16 * s + 16 <= n:
                strips[s, i] = lane_load(a[i], 16 * s, 16)
            else:
                for j in range(n - 16 * s):
                    strips[s, i, j] = a[i, 16 * s + j]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def lane_factor_symmetric(a: np.ndarray, log_determinant: np.ndarray) -> None:
    n, logs, product = len(a), 0.0, 1.0
    if n < _FEWEST_ROWS:
        factor_symmetric(a, log_determinant)
        return
    rows, count = (n + 3) // 4 * 4, (n + 15) // 16
    # The rows of D U, those of U in the strip of the diagonal, and the reciprocals of D.
    strips, units, shares = np.empty((count, rows, 16)), np.empty((rows, 4)), np.empty(rows)
    _fill_strips(a, strips)
    for i in range(0, rows, 4):
        own, c = strips[i // 16], i % 16
        for k in range(i):
            units[k] = lane_load(own[k], c, 4) * shares[k]
        u01 = u02 = u03 = u12 = u13 = u23 = 0.0
        for s in range(i // 16, count):
            strip = strips[s]
            r0, r1 = lane_load(strip[i], 0, 16), lane_load(strip[i + 1], 0, 16)
            r2, r3 = lane_load(strip[i + 2], 0, 16), lane_load(strip[i + 3], 0, 16)
            for k in range(i):
                above = lane_load(strip[k], 0, 16)
                r0, r1 = r0 - units[k, 0] * above, r1 - units[k, 1] * above
                r2, r3 = r2 - units[k, 2] * above, r3 - units[k, 3] * above
            if s == i // 16:
                own[i], own[i + 1], own[i + 2], own[i + 3] = r0, r1, r2, r3
                shares[i] = 1.0 / own[i, c]
                e01, e02, e03 = own[i, c + 1], own[i, c + 2], own[i, c + 3]
                u01, u02, u03 = e01 * shares[i], e02 * shares[i], e03 * shares[i]
                shares[i + 1] = 1.0 / (own[i + 1, c + 1] - u01 * e01)
                e12, e13 = own[i + 1, c + 2] - u01 * e02, own[i + 1, c + 3] - u01 * e03
                u12, u13 = e12 * shares[i + 1], e13 * shares[i + 1]
                shares[i + 2] = 1.0 / (own[i + 2, c + 2] - u02 * e02 - u12 * e12)
                e23 = own[i + 2, c + 3] - u02 * e03 - u12 * e13
                u23 = e23 * shares[i + 2]
                shares[i + 3] = 1.0 / (own[i + 3, c + 3] - u03 * e03 - u13 * e13 - u23 * e23)
            r1 = r1 - u01 * r0
            r2 = r2 - u02 * r0 - u12 * r1
            r3 = r3 - u03 * r0 - u13 * r1 - u23 * r2
            strip[i], strip[i + 1], strip[i + 2], strip[i + 3] = r0, r1, r2, r3
    for i in range(n):
        pivot = strips[i // 16, i, i % 16] if 0.0 < shares[i] < math.inf else math.nan
        for s in range(i // 16, count):
            for j in range(min(16, n - 16 * s)):
                a[i, 16 * s + j] = strips[s, i, j] * shares[i]
        a[i, i], product = pivot, product * pivot
        if not 1e-100 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
    log_determinant[0] = logs + math.log(product)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def lane_invert_symmetric(factor: np.ndarray, inverse: np.ndarray) -> None:
    """Solves for a strip of the identity at a time, from the row of its first 1 down."""
    n = len(factor)
    if n < _FEWEST_ROWS:
        invert_symmetric(factor, inverse)
        return
    rows = (n + 3) // 4 * 4
    u, strip = np.empty((rows, rows)), np.empty((rows, 16))
    for i in range(rows):
        for j in range(i, rows):
            u[i, j] = 0.0
        for j in range(i, n):
            u[i, j] = factor[i, j]
        u[i, i] = 1.0 / factor[i, i] if i < n else 1.0
    for start in range(0, n, 16):
        columns = lane_numbers(16) + start
        for i in range(start, rows, 4):
            r0, r1 = 1.0 * (columns == i), 1.0 * (columns == i + 1)
            r2, r3 = 1.0 * (columns == i + 2), 1.0 * (columns == i + 3)
            for k in range(start, i):
                known = lane_load(strip[k], 0, 16)
                r0, r1 = r0 - u[k, i] * known, r1 - u[k, i + 1] * known
                r2, r3 = r2 - u[k, i + 2] * known, r3 - u[k, i + 3] * known
            r1 = r1 - u[i, i + 1] * r0
            r2 = r2 - u[i, i + 2] * r0 - u[i + 1, i + 2] * r1
            r3 = r3 - u[i, i + 3] * r0 - u[i + 1, i + 3] * r1 - u[i + 2, i + 3] * r2
            strip[i], strip[i + 1], strip[i + 2], strip[i + 3] = r0, r1, r2, r3
        for i in range(rows - 4, start - 1, -4):
            r0 = lane_load(strip[i], 0, 16) * u[i, i]
            r1 = lane_load(strip[i + 1], 0, 16) * u[i + 1, i + 1]
            r2 = lane_load(strip[i + 2], 0, 16) * u[i + 2, i + 2]
            r3 = lane_load(strip[i + 3], 0, 16) * u[i + 3, i + 3]
            for k in range(rows - 1, i + 3, -1):
                known = lane_load(strip[k], 0, 16)
                r0, r1 = r0 - u[i, k] * known, r1 - u[i + 1, k] * known
                r2, r3 = r2 - u[i + 2, k] * known, r3 - u[i + 3, k] * known
            r2 = r2 - u[i + 2, i + 3] * r3
            r1 = r1 - u[i + 1, i + 3] * r3 - u[i + 1, i + 2] * r2
            r0 = r0 - u[i, i + 3] * r3 - u[i, i + 2] * r2 - u[i, i + 1] * r1
            strip[i], strip[i + 1], strip[i + 2], strip[i + 3] = r0, r1, r2, r3
        for i in range(start, n):
            for j in range(min(16, n - start)):
                inverse[i, start + j] = strip[i, j]
        for j in range(16 if start + 16 < n else 0):
            for i in range(start + 16, n):
                inverse[start + j, i] = strip[i, j]
