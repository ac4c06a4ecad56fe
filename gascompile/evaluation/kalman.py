"""Kalman's smoother, run on a score-driven filter (Buccheri, Bormetti, Corsi and Lillo 2021).

A Kalman filter that has settled is x' = c + B x + B P score, where P is the variance of the
predicted state. So a score-driven recursion implies a P. Arrays have a first axis over the rows.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from gascompile.errors import DataError
from gascompile.runtime.machine_code import compiled


class Smoothed(NamedTuple):
    states: np.ndarray  # (rows, states)
    covariances: np.ndarray  # (rows, states, states)


class System(NamedTuple):
    """x' = c + B x + M score in each row. x is the states, and then any lags of them and of the
    scores. The score in x is U times the `scores`, which have the covariance `information`."""

    states: np.ndarray
    scores: np.ndarray
    information: np.ndarray
    transition: np.ndarray  # B
    response: np.ndarray  # M
    loadings: np.ndarray  # U
    sources: np.ndarray  # 1 where an entry of x is a state, or a lag of it
    seen: np.ndarray  # whether the row's score counts
    sums: tuple[int, ...] = ()  # the entries of x that add up what they are given over many rows
    weights: np.ndarray = np.zeros(0)  # for those, of what they were given 1, 2, ... rows before

    @property
    def has_lags(self) -> bool:
        return len(self.loadings) > self.states.shape[1]


def smoothed(system: System, standardised: bool = False) -> Smoothed:
    """With r and N from the rows after t, and D the covariance of the errors of x[t+1] and x[t],
    the state moves by P score + D' r, and its variance is P - P I P - D' N D.

    If `standardised`, an error passes from row to row in units of its own standard deviation.
    """
    system = _with_gaps_filled(system)
    k, seen = system.states.shape[1], system.seen
    if not all(np.isfinite(array).all() for array in system):
        raise DataError(
            "The smoother needs a finite score and information in every row, and these estimates "
            "give none. Use `filtered`."
        )
    summed = system.transition @ system.sources  # as if each lag of a state had the state's value
    K = _solved(summed[:, :k], system.response[:, :k])
    B, U = summed[:, :k], system.loadings[:k]
    if k > K.shape[2]:
        system, P = _refiltered(system, B, K, *_nearest(B, K, U, system.information))
    else:
        P = K @ U.T
        if not seen.all() and not system.has_lags:
            following = np.concatenate([P[1:], P[-1:]])
            shocks = following - B @ (P - K @ system.information @ U.T @ P) @ _transposed(B)
            system, P = _refiltered(system, B, K, P[0], shocks)
    summed = system.transition @ system.sources
    B, M, U = system.transition, system.response, system.loadings
    information = np.where(seen[:, None, None], system.information, 0.0)
    spent = M @ information @ U.T
    # With lags B P is not known from P, but its product with U is M.
    further = M @ U[:k].T - summed @ P if system.has_lags else 0.0
    growth = _growth(P, len(U)) if standardised else 1.0
    left, right = (growth * ((summed - spent[..., :k]) @ X + further) for X in (_transposed(P), P))
    gradient, curvature = system.scores @ U.T, U @ information @ U.T
    r, N = np.zeros((len(B) + 1, len(U))), np.zeros((len(B) + 1, len(U), len(U)))
    run_back = partial(_run_back_with_sums, system) if system.sums else _run_back
    run_back(growth * (B - spent), gradient, curvature, r, N)
    shift = P @ gradient[:, :k, None] + _transposed(left) @ r[1:, :, None]
    explained = P @ curvature[:, :k, :k] @ P + _transposed(left) @ N[1:] @ right
    return Smoothed(system.states + shift[..., 0], P - explained)


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def _with_gaps_filled(system: System) -> System:
    """Where a state has no information its scaling is 0, which says nothing of its variance. There
    it keeps the response of the row before, and a row that informs no state counts as missing."""
    is_informed = system.response.any(axis=1)
    places = np.where(is_informed, np.arange(len(system.seen))[:, None], is_informed.argmax(axis=0))
    places = np.maximum.accumulate(places, axis=0)
    is_empty = ~system.information.any(axis=(1, 2))
    seen = system.seen & ~is_empty
    return system._replace(
        scores=np.where(seen[:, None], system.scores, 0.0),
        information=system.information[np.where(is_empty, places[:, 0], np.arange(len(seen)))],
        response=np.take_along_axis(system.response, places[:, None], axis=0),
        seen=seen,
    )


def _solved(B: np.ndarray, M: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(B, M)
    except np.linalg.LinAlgError:
        raise DataError(
            "The smoother divides by beta, and a state here keeps nothing of its last value. "
            "Let beta differ from 0, or use `filtered`."
        ) from None


def _growth(P: np.ndarray, width: int) -> np.ndarray:
    """Of each state's standard deviation, from a row to the next. Lags take the states' mean."""
    variances = np.abs(P.diagonal(0, 1, 2))
    logs = np.log(np.where(variances > 0, variances, np.nan))
    steps = np.nan_to_num(np.diff(logs, axis=0, append=logs[-1:])) / 2
    lags = steps.mean(axis=1, keepdims=True).repeat(width - P.shape[1], axis=1)
    return np.exp(np.hstack([steps, lags]))[..., None]


def _refiltered(
    system: System, B: np.ndarray, K: np.ndarray, variance: np.ndarray, shocks: np.ndarray
) -> tuple[System, np.ndarray]:
    """The system and the P of a Kalman filter on the same scores, from the variances of its first
    state and of its shocks. Unlike a score-driven one, it grows less sure over a gap."""
    k, d = K.shape[1:]
    U, M, seen = system.loadings[:k], system.response[:, :k], system.seen
    # The filter's own share of the variance of its errors; the rest is the observation's.
    own = U.T @ K
    gains = np.abs(np.linalg.eigvals(system.information @ own)).max(axis=1)
    own /= np.maximum(gains / 0.999, 1)[:, None, None]
    P, shifts, shift = np.empty_like(B), np.empty_like(system.states), np.zeros(k)
    scores, information = np.zeros_like(system.scores), np.zeros_like(system.information)
    for t, old in enumerate(system.information):
        P[t], shifts[t], spread = variance, shift, variance @ U
        if seen[t]:
            change = np.linalg.inv(np.eye(d) + old @ (U.T @ spread - own[t]))
            scores[t], information[t] = (
                change @ (system.scores[t] - old @ (shift @ U)),
                change @ old,
            )
        shift = B[t] @ (shift + spread @ scores[t]) - M[t] @ system.scores[t]
        variance = (
            B[t] @ (variance - spread @ information[t] @ (U.T @ variance)) @ B[t].T + shocks[t]
        )
        variance = (variance + variance.T) / 2 if k > d else variance
    states = system.states + shifts
    return System(states, scores, information, B, B @ P @ U, U, np.eye(k), seen), P


def _nearest(
    B: np.ndarray, K: np.ndarray, U: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A state with no score of its own, as a slope or a season, leaves part of P open, and the
    gains may be those of no Kalman filter. So of the P with P U = K, this finds that whose shocks
    are nearest to independent. It gives the first row's, and the variances of the shocks."""
    k, d = U.shape
    waves, free = _to_waves(mean := B.mean(axis=0)), np.linalg.svd(U)[0][:, d:]
    pairs, cells = np.triu_indices(k, 1), np.triu_indices(k - d)

    def shocks_of(P: np.ndarray) -> np.ndarray:
        return waves @ (P - B @ (P - K @ information @ _transposed(K)) @ _transposed(B)) @ waves.T

    def effect(vectors: np.ndarray) -> np.ndarray:
        """Of each cell of a triangle W, on the entries of V (W + W') V' above the diagonal."""
        a, b = vectors[pairs[0]], vectors[pairs[1]]
        return a[:, cells[0]] * b[:, cells[1]] + a[:, cells[1]] * b[:, cells[0]]

    P, W = K @ np.linalg.pinv(_transposed(K) @ U) @ _transposed(K), np.zeros((len(K), k - d, k - d))
    design = effect(waves @ free) - effect(waves @ mean @ free)
    W[:, *cells] = -shocks_of(P)[:, *pairs] @ np.linalg.pinv(design, 1e-9).T
    P += free @ (W + _transposed(W)) @ free.T
    # The sine and the cosine of a wave share one variance.
    back = np.linalg.inv(waves)
    are_paired = _cycles(np.abs(waves @ mean @ back) > 1e-9)
    variances = shocks_of(P).diagonal(0, 1, 2) @ are_paired / are_paired.sum(axis=0)
    sizes, axes = np.linalg.eigh(P[0])
    return axes * np.maximum(sizes, 0) @ axes.T, back * np.maximum(variances, 0)[:, None] @ back.T


def _cycles(feeds: np.ndarray) -> np.ndarray:
    """Whether each of two states feeds the other, however indirectly."""
    reaches = np.linalg.matrix_power(np.eye(len(feeds)) + feeds, len(feeds)) > 0
    return reaches & reaches.T


def _to_waves(B: np.ndarray) -> np.ndarray:
    """The change of basis that parts the states which turn into one another, as seasons do, into
    sines and cosines."""
    found = np.eye(len(B))
    for group in np.unique(_cycles(B != 0), axis=0):
        block = np.ix_(group, group)
        values, vectors = np.linalg.eig(B[block].T)
        if values.imag.any() and np.linalg.cond(vectors) < 1e8:
            found[block] = np.where(values.imag < 0, vectors.imag, vectors.real).T
    return found


def _run_back_with_sums(
    system: System,
    L: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
    r: np.ndarray,
    N: np.ndarray,
) -> None:
    """As `_run_back`, but a sum's entry of r is the weighted total of its values in the rows ahead.
    Those stand in a ring after r, and a matrix holds the covariances of all of them."""
    sums, (width, length) = np.array(system.sums), system.weights.shape
    rings = width + np.arange(len(sums) * length).reshape(len(sums), length)
    values, covariances = np.zeros(width + rings.size), np.zeros((width + rings.size,) * 2)
    totals = np.zeros((len(sums), len(values)))
    for t in reversed(range(len(L))):
        totals[np.arange(len(sums))[:, None], rings] = np.roll(system.weights[sums], t + 1, axis=1)
        r[t + 1], across = values[:width], covariances[:width].copy()
        r[t + 1, sums], across[sums] = totals @ values, totals @ covariances
        N[t + 1] = across[:, :width]
        N[t + 1][:, sums] = across @ totals.T
        values[:width], across = score[t] + r[t + 1] @ L[t], L[t].T @ across
        across[:, :width] = information[t] + L[t].T @ N[t + 1] @ L[t]
        covariances[:width], covariances[:, :width] = across, across.T
        slots = rings[:, t % length]
        values[slots], covariances[slots] = values[sums], covariances[sums]
        covariances[:, slots] = covariances[:, sums]


@compiled("real[:, :, :]", "real[:, :]", "real[:, :, :]", "out real[:, :]", "out real[:, :, :]")
def _run_back(
    L: np.ndarray, score: np.ndarray, information: np.ndarray, r: np.ndarray, N: np.ndarray
) -> None:
    """r = score + L' r and N = I + L' N L, from the last row to the first."""
    width = r.shape[1]
    column = np.empty(width)
    for back in range(len(L)):
        t = len(L) - 1 - back
        for j in range(width):
            r[t, j] = score[t, j]
            for a in range(width):
                r[t, j] += L[t, a, j] * r[t + 1, a]
                column[a] = 0.0
                for b in range(width):
                    column[a] += N[t + 1, a, b] * L[t, b, j]
            for i in range(width):
                N[t, i, j] = information[t, i, j]
                for a in range(width):
                    N[t, i, j] += L[t, a, i] * column[a]
