"""The numpy rule that checks the compiler's work. It shares nothing with the generated kernel.

Every array may carry leading batch axes; the nodes lie along the last one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit, log_expit

Array = np.ndarray
# Takes the nodes, and their distances to the lower and upper end, which rounding would lose.
LogWeight = Callable[[Array, Array, Array], Array]

_REACH = 150.0  # in the logarithm of the distance from an end or from the mode
_COUNT_REACH = 1e9  # beyond it, differences of loggamma have no digits left
_WINDOWS = (32, 64, 128, 384)
_MOST_TERMS = 4_000_000  # of all the finite sums in one batch
_LEGENDRE = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True)
class Estimate:
    """An integral, a bound on its error (inf where it diverges), and that of its modulus."""

    value: Array
    error: Array
    modulus: Array


@dataclass(frozen=True)
class _Piece:
    x: Array
    above_low: Array
    below_high: Array
    log_step: Array
    # A logarithmic coordinate, in which a power tail is a straight line; None for a plain sum.
    coordinate: Array | None
    trapezoid: bool = True


class Rule:
    """Nodes `x` and weights that sum to 1, with the logarithm of the mass divided out."""

    def __init__(self, pieces: list[_Piece], log_weight: LogWeight, shape: tuple[int, ...]) -> None:
        def joined(name: str) -> Array:
            parts = [getattr(piece, name) for piece in pieces]
            parts = [np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts]
            return parts[0] if len(parts) == 1 else np.concatenate(parts, -1)

        self._pieces = pieces
        self.x, self.above_low, self.below_high = map(joined, ("x", "above_low", "below_high"))
        steps = joined("log_step")
        logs = log_weight(self.x, self.above_low, self.below_high) + steps
        self.overflows = (~(logs < np.inf) & (steps > -np.inf)).any(-1)
        self._valid = (logs < np.inf) & (steps > -np.inf)
        logs = np.where(self._valid, logs, -np.inf)
        top = logs.max(-1, keepdims=True)
        weights = np.exp(logs - top)
        total = weights.sum(-1, keepdims=True)
        self.weights = weights / total
        self.log_mass = (top + np.log(total))[..., 0]

    def mean(self, values: Array | float) -> Array:
        terms = self.weights * values
        value = np.where(np.isfinite(terms), terms, 0.0).sum(-1)
        lost = np.where(np.isfinite(terms), 0.0, self.weights).sum(-1)
        return np.where(lost < 1e-3, value, np.nan)

    def estimate(self, values: Array | float) -> Estimate:
        terms = self.weights * values
        valid = self._valid & np.isfinite(terms)
        terms = np.where(valid, terms, 0.0)
        modulus = np.abs(terms).sum(-1)
        error, start = 1e-13 * modulus, 0
        for piece in self._pieces:
            part = slice(start, start := start + piece.x.shape[-1])
            if piece.coordinate is None:
                continue
            if piece.trapezoid:
                error = error + np.abs(
                    terms[..., part].sum(-1) - 2 * terms[..., part][..., ::2].sum(-1)
                )
            coordinate = np.broadcast_to(piece.coordinate, terms[..., part].shape)
            density = np.abs(terms[..., part] / np.gradient(coordinate, axis=-1))
            for order in (1, -1) if piece.trapezoid else (1,):
                heights, places, usable = (
                    a[..., ::order] for a in (density, coordinate, valid[..., part])
                )
                error = error + _remainder(heights, places, usable, modulus)
        return Estimate(self.mean(values), error, modulus)


class FiniteSum(Rule):
    """Every count from `low` to `high`. A sum that is too long for memory is NaN."""

    def __init__(self, log_weight: LogWeight, low: Array, high: Array, shape: tuple[int, ...]):
        low, high = np.ceil(low)[..., None], np.floor(high)[..., None]
        counts = high - low + 1
        fits = counts <= max(_MOST_TERMS // max(int(np.prod(shape)), 1), 64)
        x = low + np.arange(max(np.where(fits, counts, 1).max(), 1))
        self.x = self.above_low = self.below_high = np.broadcast_to(x, (*shape, x.shape[-1]))
        logs = np.where(x <= high, log_weight(self.x, self.x, self.x), -np.inf)
        top = np.where(fits, logs.max(-1, keepdims=True), np.nan)
        weights = np.exp(logs - np.where(top == -np.inf, 0.0, top))
        total = weights.sum(-1, keepdims=True)
        self.weights = weights / np.maximum(total, 1.0)
        self.log_mass = (top + np.log(total))[..., 0]
        self.overflows = np.isnan(self.log_mass)

    def mean(self, values: Array | float) -> Array:
        return np.where(self.weights == 0, 0.0, self.weights * values).sum(-1)


def compact(x: Array) -> Array:
    """Without the axes along which broadcasting repeats it."""
    return x[tuple(slice(None) if stride else slice(1) for stride in x.strides)]


def _remainder(density: Array, coordinate: Array, valid: Array, modulus: Array) -> Array:
    """What lies past the last usable node, were the tail to go on as it does there."""
    last = valid.shape[-1] - 1 - np.argmax(valid[..., ::-1], -1)
    inner = np.maximum(last - 8, 0)
    end = _pick(density, last)
    decay = np.log(_pick(density, inner) / end) / np.abs(
        _pick(coordinate, last) - _pick(coordinate, inner)
    )
    remainder = np.where(decay > 1e-3, end / decay, np.inf)
    return np.where(valid.any(-1) & (end > 1e-11 * modulus), remainder, 0.0)


def _pick(array: Array, index: Array) -> Array:
    return np.take_along_axis(array, index[..., None], -1)[..., 0]


def _mode(height: Callable[[Array], Array], reach: float, shape: tuple[int, ...]) -> Array:
    grid = np.broadcast_to(np.sinh(np.linspace(-1, 1, 61) * np.arcsinh(reach)), (*shape, 61))
    for _ in range(12):
        heights = height(grid)
        best = np.argmax(heights, -1)
        left, right = np.maximum(best - 1, 0), np.minimum(best + 1, grid.shape[-1] - 1)
        mode = _pick(grid, best)
        drop = _pick(heights, best) - np.minimum(_pick(heights, left), _pick(heights, right))
        if not np.any((drop > 0.3) & np.isfinite(drop)):
            break
        low, high = _pick(grid, left)[..., None], _pick(grid, right)[..., None]
        grid = low + (high - low) * np.linspace(0, 1, 17)
    return mode[..., None]


def _width(height: Callable[[Array], Array], mode: Array) -> Array:
    """About the least distance at which the logarithm has fallen by a half."""
    distances = 3.0 ** np.arange(-14, 20)
    heights = height(mode + np.concatenate([[0.0], distances, -distances]))
    fallen = heights[..., 1:] < heights[..., :1] - 0.5
    either = fallen[..., : len(distances)] | fallen[..., len(distances) :]
    return np.where(either.any(-1), distances[np.argmax(either, -1)], 1.0)[..., None]


def _usable(heights: Array) -> Array:
    return np.where(heights < np.inf, heights, -np.inf)


def continuous_rule(
    log_weight: LogWeight,
    low: Array,
    high: Array,
    kinks: list[Array],
    shape: tuple[int, ...],
    nodes: int = 401,
) -> Rule:
    """A double-exponential rule on each stretch between kinks, centred on its mode."""
    low, high = (np.broadcast_to(end, shape)[..., None] for end in (low, high))
    cuts = [np.clip(np.nan_to_num(np.asarray(k))[..., None], low, high) for k in kinks]
    edges = [low, *(np.sort(cuts, axis=0) if cuts else ()), high]
    pieces = [_stretch(log_weight, a, b, low, high, nodes) for a, b in pairwise(edges)]
    return Rule(pieces, log_weight, shape)


def _stretch(
    log_weight: LogWeight, start: Array, stop: Array, low: Array, high: Array, nodes: int
) -> _Piece:
    has_start, has_stop = not np.isinf(start).all(), not np.isinf(stop).all()

    def place(s: Array) -> tuple[Array, Array, Array, Array]:
        if has_start and has_stop:
            length = stop - start
            after, before = length * expit(s), length * expit(-s)
            x = np.where(s < 0, start + after, stop - before)
            log_jacobian = np.log(length) + log_expit(s) + log_expit(-s)
            return x, start - low + after, high - stop + before, log_jacobian
        if has_start:
            x = start + np.exp(s)
            return x, start - low + np.exp(s), high - x, s
        if has_stop:
            x = stop - np.exp(-s)
            return x, x - low, high - stop + np.exp(-s), -s
        return s, s - low, high - s, np.zeros_like(s)

    def height(s: Array) -> Array:
        *where, log_jacobian = place(s)
        return _usable(log_weight(*where) + log_jacobian)

    mode = _mode(height, 30.0 if has_start or has_stop else 1e9, start.shape[:-1])
    width = _width(height, mode)
    if has_start or has_stop:
        first, last = np.arcsinh((-_REACH - mode) / width), np.arcsinh((_REACH - mode) / width)
        t = first + (last - first) * np.linspace(0, 1, nodes)
        s = coordinate = mode + width * np.sinh(t)
        step = width * np.cosh(t) * (last - first) / (nodes - 1)
    else:
        t, spacing = np.linspace(-1, 1, nodes, retstep=True)
        limit = np.arcsinh(_REACH / 2)
        coordinate = 2 * np.sinh(limit * t)
        s = mode + width * np.sinh(coordinate)
        step = width * np.cosh(coordinate) * 2 * np.cosh(limit * t) * limit * spacing
    x, above_low, below_high, log_jacobian = place(s)
    return _Piece(x, above_low, below_high, log_jacobian + np.log(step), coordinate)


def sparing_rule(log_weight: LogWeight, low: Array, high: Array, shape: tuple[int, ...]) -> Rule:
    """For a weight that is itself a sum: the first counts alone, if they hold all the mass."""
    first, last = np.asarray(low)[..., None], np.asarray(high)[..., None]
    for window in _WINDOWS if np.isfinite(first).all() else ():
        x = first + np.arange(window)
        steps = np.where(x <= last, 0.0, -np.inf)
        rule = Rule([_Piece(x, x - first, last - x, steps, None, False)], log_weight, shape)
        if not np.any((rule.weights[..., -4:] > 1e-16) & (x[..., -1:] < last)):
            return rule
    return discrete_rule(log_weight, low, high, shape)


def discrete_rule(
    log_weight: LogWeight, low: Array, high: Array, shape: tuple[int, ...], window: int = 400
) -> Rule:
    """A sum over the counts around the mode, and Euler-Maclaurin's integral for the tails."""
    low, high = (np.broadcast_to(end, shape)[..., None] for end in (low, high))

    def piece(x: Array, log_step: Array, coordinate: Array | None = None) -> _Piece:
        inside = np.clip(x, low, high)
        log_step = np.where(np.abs(x - inside) <= 0.5, log_step, -np.inf)
        return _Piece(inside, inside - low, high - inside, log_step, coordinate, trapezoid=False)

    if np.all(high - low < window):
        counts = np.arange(max(np.max(high - low), 0) + 1)
        return Rule([piece(low + counts, np.zeros(1))], log_weight, shape)

    def height(s: Array) -> Array:
        x = np.clip(np.round(s), low, high)
        return _usable(log_weight(x, x - low, high - x)) - np.abs(s - x)

    mode = np.clip(np.round(_mode(height, 1e7, shape)), low, high)
    first = np.maximum(mode - window // 2, low)
    # The tail's integral starts half a count out; the outer two weights correct for that.
    weights = np.ones((*shape, window + 1))
    weights[..., -2:] = np.where(first + window < high, [23 / 24, 1 / 24], 1.0)
    weights[..., :2] = np.where(first > low, [1 / 24, 23 / 24], 1.0)
    pieces = [piece(first + np.arange(window + 1), np.log(weights))]
    for side, edge, end in ((-1, first, low), (1, first + window, high)):
        room = np.minimum(side * (end - edge), _COUNT_REACH)
        if np.any(room > 0):
            span = np.log1p((np.maximum(room, 0) + 1) / window)
            coordinate = span * (_LEGENDRE[0] + 1) / 2
            x = edge + side * (window * np.expm1(coordinate) - 0.5)
            log_step = np.log(window * span * _LEGENDRE[1] / 2 * (room > 0)) + coordinate
            pieces.append(piece(x, log_step, coordinate))
    return Rule(pieces, log_weight, shape)
