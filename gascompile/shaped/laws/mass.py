"""The mass of a density of no known form: by a product rule, or else by importance sampling."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np
import sympy as sp
from scipy import special

from gascompile.language.symbols import Declared, kind_of
from gascompile.shaped.formulas.numeric import Numbers

_MOST_SAMPLED = 30  # elements
_TAILS = 3  # the degrees of freedom of the t from which the sample comes
Sample = tuple[dict[Declared, np.ndarray], np.ndarray]  # the draws, and their weights' logs


def log_masses(
    logpdf: sp.Expr, ys: Sequence[Declared], points: Numbers
) -> tuple[np.ndarray, np.ndarray]:
    """At a few of the points, with a bound on the error of each. NaN where it is not found."""
    found, grid = [], _grid(ys, points)
    for i in range(min(3, points.count)):
        if grid:
            with np.errstate(all="ignore"):
                mass = np.nansum(grid[1] * np.exp(points.at(i).where({ys[0]: grid[0]})(logpdf)))
            found.append((np.log(mass or np.nan), 2e-3))
        elif sample := weighted_sample(logpdf, ys, points.at(i)):
            logs = sample[1]
            weights = np.exp(logs - logs.max())
            error = weights.std() / weights.mean() / np.sqrt(len(logs))
            found.append((logs.max() + np.log(weights.mean()), 0.01 + 6 * error))
    logs, slack = np.reshape(found, (-1, 2)).T
    return logs, slack


def _grid(ys: Sequence[Declared], points: Numbers) -> tuple[np.ndarray, np.ndarray] | None:
    y, shape = ys[0], points.lengths(ys[0].shape)
    count = int(np.prod(shape))
    if len(ys) > 1 or sp.Tuple(y.low, y.high).free_symbols:
        return None
    if kind_of(y) == "ranking" and count <= 6:
        grid = 1.0 + np.array(list(permutations(range(count))))
        return grid, np.ones(len(grid))
    if count > (1 if kind_of(y) else 2):
        return None
    nodes, widths = _rule(y, (401, 201)[count - 1])
    grid = np.array(list(product(nodes, repeat=count))).reshape(-1, *shape)
    return grid, np.prod(list(product(widths, repeat=count)), axis=1)


def _rule(y: Declared, count: int) -> tuple[np.ndarray, np.ndarray]:
    low, high = 0.0 if kind_of(y) == "covariance" else float(y.low), float(y.high)
    if y.discrete:
        start = low if np.isfinite(low) else min(high - count + 1, -(count // 2))
        nodes = start + np.arange(min(count, high - start + 1))
        return nodes, np.ones(len(nodes))
    steps, step = np.linspace(-3, 3, count, retstep=True)
    x, widths = np.sinh(steps), step * np.cosh(steps)
    if np.isfinite(low) and np.isfinite(high):
        share = 1 / (1 + np.exp(-3 * x))
        return low + (high - low) * share, 3 * widths * (high - low) * share * (1 - share)
    if np.isfinite(low) or np.isfinite(high):
        distance = np.exp(2 * x)
        return low + distance if np.isfinite(low) else high - distance, 2 * widths * distance
    return np.sinh(x), widths * np.cosh(x)


def weighted_sample(logpdf: sp.Expr, ys: Sequence[Declared], point: Numbers) -> Sample | None:
    """From a t in unbounded coordinates, which is moved onto the density in a few rounds. None if
    a few weights still outweigh the rest."""
    shapes, rng = [point.lengths(y.shape) for y in ys], np.random.default_rng(0)
    counts = [
        shape[0] * (shape[0] + 1) // 2 if kind_of(y) else int(np.prod(shape))
        for y, shape in zip(ys, shapes, strict=True)
    ]
    if (d := sum(counts)) > _MOST_SAMPLED or {*map(kind_of, ys)} - {None, "covariance"}:
        return None
    centre: np.ndarray = np.zeros(d)
    root: np.ndarray = np.eye(d)
    for count in (1500,) * (4 + d // 3) + (16_000,):
        z = rng.normal(size=(count, d)) / np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        u, draws = centre + z @ root.T, {}
        logs = (_TAILS + d) / 2 * np.log1p((z**2).sum(axis=1) / _TAILS) + np.log(
            root.diagonal()
        ).sum()
        logs += special.gammaln(_TAILS / 2) - special.gammaln((_TAILS + d) / 2)
        logs += d / 2 * np.log(_TAILS * np.pi)
        with np.errstate(all="ignore"):
            for y, part in zip(
                ys, np.split(u, np.cumsum(counts[:-1], dtype=int), axis=1), strict=True
            ):
                draws[y], stretch = _onto(y, np.clip(part, -100, 100), point)
                logs += stretch
            logs += point.where(draws)(logpdf)
        logs[~np.isfinite(logs) | (np.abs(u) > 100).any(axis=1)] = -np.inf
        if np.isfinite(logs).sum() < 2 * d + 2:
            return None
        weights = np.exp(logs - logs.max())
        worth = weights.sum() ** 2 / (weights**2).sum()
        for power in 0.5 ** np.arange(12):  # flatter weights, while too few would count
            weights = np.exp(power * (logs - logs.max()))
            if weights.sum() ** 2 > (50 + 3 * d) * (weights**2).sum():
                break
        centre = np.average(u, axis=0, weights=weights)
        root = np.linalg.cholesky(np.cov(u.T, aweights=weights, ddof=0) + 1e-6 * np.eye(d))
    return (draws, logs) if worth > 400 else None


def _onto(y: Declared, u: np.ndarray, point: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """Values in the support, and the log of the map's Jacobian. A whole number takes up the
    interval from itself to the next."""
    shape = point.lengths(y.shape)
    if kind_of(y) == "covariance":
        (i, j), n, root = np.tril_indices(shape[0]), shape[0], np.zeros((len(u), *shape))
        root[:, i, j] = np.where(i == j, np.exp(u), u)
        return root @ root.swapaxes(1, 2), n * np.log(2) + u[:, i == j] @ (n + 1 - np.arange(n))
    low, high = (point(end, y.shape).reshape(1, -1) for end in (y.low, y.high + int(y.discrete)))
    if np.isfinite(low).all() and np.isfinite(high).all():
        values = low + (high - low) * special.expit(u)
        logs = np.log(high - low) + special.log_expit(u) + special.log_expit(-u)
    elif np.isfinite(low).all() or np.isfinite(high).all():
        values, logs = np.where(np.isfinite(low), low + np.exp(u), high - np.exp(u)), u.copy()
    else:
        values, logs = np.sinh(u), np.log(np.cosh(u))
    if y.discrete:  # far out, the terms of a log-probability cancel to nothing but rounding
        values, logs = np.floor(values), np.where(np.abs(values) < 1e9, logs, -np.inf)
    return values.reshape(-1, *shape), logs.sum(axis=1)
