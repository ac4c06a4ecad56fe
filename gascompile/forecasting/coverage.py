"""Tests and losses for a series of forecasts."""

from __future__ import annotations

import math

import numpy as np

from gascompile.errors import DataError
from gascompile.inference.hypotheses import TestResult, chi_square_test

_DYNAMIC_LAGS = 4


def _bernoulli(hits: np.ndarray, p: float | None = None) -> float:
    """The log-likelihood of the hits, at p or at their own share."""
    ones, zeros = int(hits.sum()), int((~hits).sum())
    p = ones / max(len(hits), 1) if p is None else p
    return (ones and ones * math.log(p)) + (zeros and zeros * math.log1p(-p))


def kupiec(hits: np.ndarray, p: float) -> TestResult:
    """Whether the share of hits is p (Kupiec 1995)."""
    return chi_square_test("Kupiec", 2 * (_bernoulli(hits) - _bernoulli(hits, p)), 1)


def independence(hits: np.ndarray) -> TestResult:
    """Whether a hit makes the next one likelier (Christoffersen 1998)."""
    before, after = hits[:-1], hits[1:]
    gain = _bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after)
    return chi_square_test("Independence", 2 * gain, 1)


def christoffersen(hits: np.ndarray, p: float) -> TestResult:
    """Both at once: conditional coverage."""
    return chi_square_test(
        "Christoffersen", kupiec(hits, p).statistic + independence(hits).statistic, 2
    )


def dynamic_quantile(hits: np.ndarray, quantile: np.ndarray, p: float) -> TestResult:
    """Whether past hits or the quantile itself predict a hit (Engle and Manganelli 2004)."""
    lags, surprise = _DYNAMIC_LAGS, hits - p
    if len(hits) <= 2 * (lags + 2):
        return TestResult("Dynamic quantile", math.nan, math.nan)
    past = [surprise[lags - k : -k] for k in range(1, lags + 1)]
    level = quantile[lags:] / (np.abs(quantile).max() or 1.0)
    design = np.column_stack([np.ones(len(level)), *past, level])
    weights, _, rank, _ = np.linalg.lstsq(design, surprise[lags:], rcond=1e-10)
    return chi_square_test(
        "Dynamic quantile", np.sum((design @ weights) ** 2) / (p * (1 - p)), int(rank)
    )


def quantile_loss(y: np.ndarray, quantile: np.ndarray, p: float) -> np.ndarray:
    return (y - quantile) * (p - (y < quantile))


def diebold_mariano(differences: np.ndarray, lags: int | None = None) -> TestResult:
    """Whether two losses have one mean (Diebold and Mariano 1995), with a Newey-West variance."""
    n = len(differences)
    if n < 10 or np.ptp(differences) == 0:
        raise DataError("The two backtests share too few forecasts, or their losses never differ.")
    lags = int(4 * (n / 100) ** (2 / 9)) if lags is None else min(lags, n - 1)
    centred = differences - differences.mean()
    covariances = np.array([centred[k:] @ centred[: n - k] / n for k in range(lags + 1)])
    variance = 2 * covariances @ (1 - np.arange(lags + 1) / (lags + 1)) - covariances[0]
    statistic = float(differences.mean() / math.sqrt(variance / n))
    return TestResult("Diebold-Mariano", statistic, math.erfc(abs(statistic) / math.sqrt(2)))
