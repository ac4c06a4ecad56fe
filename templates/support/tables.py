"""Integrals that depend on one moving number, interpolated in checked Chebyshev panels.

A table is a binary tree over the real line, with a row for each panel. A panel is built once
enough points have fallen in it to pay for that, and is halved if it fails its check. Until
then, and where no panel passes, each point gets its own integral.
"""

import math

import numpy as np
from numba import njit

# A panel's row begins with these. KIDS is the row of its lower half, or -1 once it is built.
_LOW, _HIGH, _KIDS, _VISITS, _FILLED, _CELLS = range(6)
# Row 0 holds the point to integrate at, the panel that asked for it (-1 for the caller's own
# point), and the numbers of rows in use and of failed panels.
_POINT, _ASKER, _USED, _FAILED = range(4)
_NODES = 21
_COSINES = np.cos(np.pi / (_NODES - 1) * np.outer(np.arange(_NODES), np.arange(_NODES)))


@njit(cache=True, nogil=True, error_model="numpy")
def clear_table(table: np.ndarray) -> None:
    """Begin a table for n results, in an array of shape (200, 6 + 22 n). In a panel's row, each
    result has a value at every node, and the error that it may have."""
    table[0, _ASKER], table[0, _USED], table[0, _FAILED] = 0.0, 1.0, 0.0
    _add_panel(table, -math.inf, math.inf)


@njit(cache=True, nogil=True, error_model="numpy")
def _add_panel(table: np.ndarray, low: float, high: float) -> None:
    panel = table[int(table[0, _USED])]
    panel[_LOW], panel[_HIGH] = low, high
    panel[_KIDS] = panel[_VISITS] = panel[_FILLED] = 0.0
    table[0, _USED] += 1.0


@njit(cache=True, nogil=True, error_model="numpy")
def _halve(table: np.ndarray, panel: np.ndarray) -> None:
    """An endless panel is cut at 0, at 1 or -1, and then at each power of two."""
    low, high = panel[_LOW], panel[_HIGH]
    middle = 0.5 * (low + high)
    if high == math.inf:
        middle = 0.0 if low < 0.0 else 1.0 if low == 0.0 else 2.0 * low
    elif low == -math.inf:
        middle = -1.0 if high == 0.0 else 2.0 * high
    panel[_KIDS] = table[0, _USED]
    _add_panel(table, low, middle)
    _add_panel(table, middle, high)


@njit(cache=True, nogil=True, error_model="numpy")
def _store(panel: np.ndarray, sums: np.ndarray) -> bool:
    """Keep one node's results, and say whether all are finite. A mean may be off by 1e-12 of
    the least mean modulus in the panel, so that small values keep their digits."""
    node, count, finite = int(panel[_FILLED]), sums.shape[1], True
    for j in range(count):
        size, modulus = abs(sums[0, j]), sums[3, j] / sums[3, 0]
        allowed, cell = 1e-12 * (modulus if modulus > size else size), _CELLS + _NODES * count + j
        panel[_CELLS + node * count + j] = sums[0, j]
        if node == 0 or allowed < panel[cell]:
            panel[cell] = allowed
        finite = finite and size < math.inf
    panel[_FILLED] += 1.0
    return finite


@njit(cache=True, nogil=True, error_model="numpy")
def _expand(panel: np.ndarray, count: int) -> bool:
    """Turn the values into Chebyshev coefficients, and say whether the last three are small."""
    values, last, passed = np.empty(_NODES), _NODES - 1, True
    for j in range(count):
        for i in range(_NODES):
            values[i] = panel[_CELLS + i * count + j] * (1.0 if 0 < i < last else 0.5)
        for k in range(_NODES):
            total = 0.0
            for i in range(_NODES):
                total += _COSINES[k, i] * values[i]
            total *= (2.0 if 0 < k < last else 1.0) / last
            panel[_CELLS + k * count + j] = total
            passed = passed and (k < last - 2 or abs(total) <= panel[_CELLS + _NODES * count + j])
    return passed


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _interpolate(panel: np.ndarray, point: float, sums: np.ndarray) -> None:
    count = sums.shape[1]
    x = (2.0 * point - panel[_LOW] - panel[_HIGH]) / (panel[_HIGH] - panel[_LOW])
    for j in range(count):
        near = far = 0.0
        for k in range(_NODES - 1, 0, -1):
            near, far = 2.0 * x * near + (panel[_CELLS + k * count + j] - far), near
        sums[0, j] = x * near + (panel[_CELLS + j] - far)


@njit(cache=True, nogil=True, error_model="numpy")
def table_lacks(table: np.ndarray, point: float, sums: np.ndarray) -> bool:
    """False once sums[0] holds the results at the point. While it is true, the caller must
    integrate at table[0, 0] into `sums`, and ask again."""
    asker, table[0, _ASKER] = int(table[0, _ASKER]), 0.0
    if asker < 0:
        return False
    if asker > 0:
        panel = table[asker]
        sound = _store(panel, sums)
        if sound and panel[_FILLED] == _NODES:
            sound, panel[_KIDS] = _expand(panel, sums.shape[1]), -1.0
        if not sound:
            _halve(table, panel)
            table[0, _FAILED] += 1.0
    row = 1
    while True:
        panel, room = table[row], table[0, _USED] + 2.0 <= len(table) and abs(point) < 1e15
        endless = panel[_HIGH] - panel[_LOW] == math.inf
        if panel[_KIDS] == 0.0 and endless and room:
            _halve(table, panel)
        if panel[_KIDS] <= 0.0:
            break
        row = int(panel[_KIDS])
        row += 0 if point < table[row, _HIGH] else 1
    if panel[_KIDS] < 0.0:
        _interpolate(panel, point, sums)
        return False
    panel[_VISITS] += 1.0
    # Each failure makes the next attempt wait longer, which bounds the work that is wasted.
    if room and panel[_VISITS] > 6.0 + table[0, _FAILED]:
        share = 0.5 + 0.5 * _COSINES[1, int(panel[_FILLED])]
        table[0, _POINT] = panel[_LOW] + share * (panel[_HIGH] - panel[_LOW])
        table[0, _ASKER] = row
    else:
        table[0, _POINT], table[0, _ASKER] = point, -1.0
    return True
