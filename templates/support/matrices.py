"""Small dense linear algebra that allocates nothing."""

import math

import numpy as np
from numba import njit

# A pivot below this share of its diagonal entry is rounding error.
_ZERO_PIVOT = 1e-13


@njit(cache=True, nogil=True, error_model="numpy")
def _pivoted_factor(work: np.ndarray, k: int, rank: int, factor: int, taken: int) -> int:
    """Write columns c with I = sum of c c' from `factor` on, and return how many there are.

    Pivots are judged relative to their diagonal entries, so the units do not matter. The place
    of row i in the pivot order goes to work[taken + i]. Returns -1 unless I is finite and PSD.
    """
    for i in range(k):
        work[taken + i] = -1.0
        if work[i * (i + 3) // 2] < 0.0:
            return -1
    for i in range(k * (k + 1) // 2):
        if not abs(work[i]) < math.inf:
            return -1
    for column in range(k):
        best, best_share, pivot = -1, _ZERO_PIVOT, 0.0
        for i in range(k):
            if work[taken + i] < 0.0:
                diagonal = left = work[i * (i + 3) // 2]
                for c in range(column):
                    left -= work[factor + c * k + i] * work[factor + c * k + i]
                if left < -1e-6 * diagonal:
                    return -1
                if left > best_share * diagonal:
                    best, best_share, pivot = i, left / diagonal, math.sqrt(left)
        if best < 0 or (column >= rank and best_share < 1e-9):
            return column
        for i in range(k):
            entry = 0.0
            if work[taken + i] < 0.0:
                entry = work[i * (i + 1) // 2 + best if i > best else best * (best + 1) // 2 + i]
                for c in range(column):
                    entry -= work[factor + c * k + i] * work[factor + c * k + best]
            work[factor + column * k + i] = entry / pivot
        work[taken + best] = column
    return k


@njit(cache=True, nogil=True, error_model="numpy")
def _orthogonalize(work: np.ndarray, k: int, columns: int, factor: int) -> None:
    """Rotate the columns until they are orthogonal (one-sided Jacobi).

    They become eigenvectors times the roots of their eigenvalues, each accurate in relative terms.
    """
    for _ in range(60):
        converged = True
        for p in range(factor, factor + columns * k, k):
            for q in range(factor, p, k):
                pp = qq = pq = size = 0.0
                for i in range(k):
                    pp += work[p + i] * work[p + i]
                    qq += work[q + i] * work[q + i]
                    pq += work[p + i] * work[q + i]
                    size += abs(work[p + i] * work[q + i])
                if abs(pq) > 1e-15 * size:
                    converged = False
                    half = 0.5 * (qq - pp)
                    tangent = pq / (half + math.copysign(math.hypot(half, pq), half))
                    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                    for i in range(k):
                        first, second = work[p + i], work[q + i]
                        work[p + i] = cosine * (first - tangent * second)
                        work[q + i] = cosine * (second + tangent * first)
        if converged:
            return


@njit(cache=True, nogil=True, error_model="numpy")
def _eigenvectors(work: np.ndarray, k: int, columns: int, basis: int, roots: int) -> None:
    """Turn a factor into k orthonormal eigenvectors and the roots of their eigenvalues."""
    _orthogonalize(work, k, columns, basis)
    for c in range(k):
        column = basis + c * k
        if c >= columns:
            # A null vector: what is left of the axis that lies least in the span so far.
            axis, least = 0, math.inf
            for i in range(k):
                spanned = 0.0
                for b in range(basis, column, k):
                    spanned += work[b + i] * work[b + i]
                if spanned < least:
                    axis, least = i, spanned
            for i in range(k):
                work[column + i] = 1.0 if i == axis else 0.0
                for b in range(basis, column, k):
                    work[column + i] -= work[b + i] * work[b + axis]
        square = 0.0
        for i in range(k):
            square += work[column + i] * work[column + i]
        norm = math.sqrt(square)
        work[roots + c] = norm if c < columns else 0.0
        for i in range(k):
            work[column + i] /= norm


@njit(cache=True, nogil=True, error_model="numpy")
def scale_by_power(work: np.ndarray, k: int, rank: int, power: float, with_jacobian: bool) -> None:
    """Multiply a vector v by I^power, for a symmetric PSD matrix I and a power of -1 or -1/2.

    `work` holds the lower triangle of I by rows, v, the k outputs, their Jacobian by rows, and
    2 k (k + 2) cells of scratch. Only the `rank` largest eigenvalues that are not zero count.
    The outputs are NaN unless I is finite and PSD.
    """
    vector = k * (k + 1) // 2
    inputs = vector + k
    jacobian = inputs + k
    # I^power is the sum over the columns u of `basis` of gain * u u'.
    basis = jacobian + k * inputs
    spare = basis + k * k
    order = spare + k * k
    roots, gains, loads = order + k, order + 2 * k, order + 3 * k
    columns = _pivoted_factor(work, k, rank, basis, order)
    if columns < 0:
        for i in range(inputs, basis):
            work[i] = math.nan
        return
    inverse = power == -1.0 and columns == k and rank >= k
    if inverse:
        for c in range(k):
            row = 0
            while work[order + row] != c:
                row += 1
            work[gains + c] = 1.0
            for i in range(k):
                entry = 1.0 if i == row else 0.0
                for b in range(c):
                    entry -= work[basis + b * k + row] * work[spare + b * k + i]
                work[spare + c * k + i] = entry / work[basis + c * k + row]
        basis, spare = spare, basis
    else:
        _eigenvectors(work, k, columns, basis, roots)
        for c in range(k):
            root, larger = work[roots + c], 0
            for b in range(k):
                larger += work[roots + b] > root or (work[roots + b] == root and b < c)
            gain = 1.0 / root if c < columns and larger < rank else 0.0
            work[gains + c] = gain * gain if power == -1.0 else gain
    for c in range(k):
        work[loads + c] = 0.0
        for i in range(k):
            work[loads + c] += work[basis + c * k + i] * work[vector + i]
    for i in range(k):
        work[inputs + i] = 0.0
        for c in range(k):
            work[inputs + i] += work[basis + c * k + i] * work[gains + c] * work[loads + c]
    if not with_jacobian:
        return
    # A change E in I moves the outputs by the sum of u (u' E w); `spare` takes each column's w.
    for c in range(k):
        for i in range(k):
            work[spare + c * k + i] = -work[inputs + i] if inverse else 0.0
        for b in range(0 if inverse else k):
            first, second = work[gains + c], work[gains + b]
            span = work[roots + c] + work[roots + b]
            # The divided difference of the gain between two eigenvalues (Daleckii and Krein).
            if first > 0.0 and second > 0.0:
                slope = -first * second / (1.0 if power == -1.0 else span)
            elif first > 0.0 or second > 0.0:
                slope = (first - second) / (span * (work[roots + c] - work[roots + b]))
            else:
                slope = 0.0
            for i in range(k):
                work[spare + c * k + i] += slope * work[loads + b] * work[basis + b * k + i]
    for i in range(jacobian, jacobian + k * inputs):
        work[i] = 0.0
    for c in range(k):
        u, w = basis + c * k, spare + c * k
        for i in range(k):
            row = jacobian + i * inputs
            for a in range(k):
                work[row + vector + a] += work[u + i] * work[gains + c] * work[u + a]
                for b in range(a + 1):
                    entry = work[u + a] * work[w + b] + work[u + b] * work[w + a]
                    work[row + a * (a + 1) // 2 + b] += work[u + i] * entry / (1.0 + (a == b))


@njit(cache=True, nogil=True, error_model="numpy")
def solve_in_place(a: np.ndarray, b: np.ndarray) -> bool:
    """Replace b by the solution of a x = b, destroying a. False if a is singular or not finite."""
    k = a.shape[0]
    for i in range(k):
        # Scale each row, so that the choice of pivots does not depend on its units.
        largest = 0.0
        for j in range(k):
            if not abs(a[i, j]) < math.inf:
                return False
            largest = max(largest, abs(a[i, j]))
        if largest == 0.0:
            return False
        for j in range(k):
            a[i, j] /= largest
        for j in range(b.shape[1]):
            b[i, j] /= largest
    for c in range(k):
        best = c
        for i in range(c + 1, k):
            if abs(a[i, c]) > abs(a[best, c]):
                best = i
        for j in range(k):
            a[c, j], a[best, j] = a[best, j], a[c, j]
        for j in range(b.shape[1]):
            b[c, j], b[best, j] = b[best, j], b[c, j]
        removed = 0.0  # from this pivot by elimination, which sets its rounding error
        for j in range(c):
            removed += abs(a[c, j] * a[j, c])
        if not abs(a[c, c]) > 1e-14 * removed:
            return False
        for i in range(c + 1, k):
            a[i, c] /= a[c, c]
            for j in range(c + 1, k):
                a[i, j] -= a[i, c] * a[c, j]
            for j in range(b.shape[1]):
                b[i, j] -= a[i, c] * b[c, j]
    for c in range(k - 1, -1, -1):
        for j in range(b.shape[1]):
            for i in range(c + 1, k):
                b[c, j] -= a[c, i] * b[i, j]
            b[c, j] /= a[c, c]
    return True
