"""Checks on a fit: the probability integral transform, what is left to predict, and memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gascompile.errors import DataError
from gascompile.inference.fit import Fit
from gascompile.runtime.pointwise import Conditional

LAGS = 10
_ALARM = 1e-3
_JAGGED = (
    "The model has a kink. If its update jumps there, the likelihood is jagged and has no smooth "
    "optimum: these are the best estimates found, and only bootstrap() can judge their precision."
)
_UNSTABLE = (
    "The filter is unstable at these estimates: rounding decides whether it stays in its domain, "
    "so there is no filtered path. Try scaling='unit', or a link with bounds."
)


class Check(NamedTuple):
    name: str
    statistic: float
    pvalue: float


def transform(law: Conditional, y: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The cdf at y; for a count, a point within its jump, placed by `uniforms`."""
    upper = law.cdf(y)
    counts = np.array([support.discrete for support in law.kernels.facts.supports])
    if counts.any():
        lower = law.cdf(y - counts)
        upper = np.where(counts, lower + uniforms * (upper - lower), upper)
    return np.where(np.isnan(y), np.nan, upper)


def jitter(shape: tuple[int, ...]) -> np.ndarray:
    """The same uniform numbers for the same rows, however many follow."""
    return np.random.default_rng(0).random(shape)


def pit_of(fit: Fit) -> np.ndarray:
    y = np.where(fit.sample.counted[:, None], fit.sample.y, np.nan)
    return transform(fit.conditional, y, jitter(y.shape))


def chi_square_tail(statistic: float, degrees: int) -> float:
    """P(X > statistic). Written out, since importing scipy would slow every fit from the shell."""
    if not 0 < statistic < math.inf:
        return 1.0 if statistic <= 0 else 0.0 if statistic > 0 else math.nan
    half = statistic / 2
    powers = np.arange(degrees % 2 / 2, degrees / 2 - 0.75)
    terms = [math.exp(p * math.log(half) - half - math.lgamma(p + 1)) for p in powers]
    return min(1.0, sum(terms) + degrees % 2 * math.erfc(math.sqrt(half)))


def ljung_box(values: np.ndarray, lags: int = LAGS) -> tuple[float, float]:
    """The statistic of Ljung and Box (1978) and its p-value. Missing values are left out."""
    values = values[np.isfinite(values)]
    n = len(values)
    if n <= lags + 1 or np.ptp(values) == 0:
        return math.nan, math.nan
    centred = (values - values.mean()) / np.ptp(values)
    sums = np.array([centred[k:] @ centred[: n - k] for k in range(lags + 1)])
    statistic = float(
        n * (n + 2) * np.sum((sums[1:] / sums[0]) ** 2 / (n - np.arange(1, lags + 1)))
    )
    return statistic, chi_square_tail(statistic, lags)


def serial_checks(fit: Fit, pit: np.ndarray, lags: int = LAGS) -> list[Check]:
    """Ljung-Box on each PIT and on each linked state's score."""
    facts = fit.kernels.facts
    scores = fit.conditional.score(fit.sample.y)[fit.sample.counted]
    columns = [(f"PIT of {y}", pit[:, i]) for i, y in enumerate(facts.observations)]
    columns += [
        (f"score of {f}", scores[:, i]) for i, f in enumerate(facts.states) if facts.leading[i]
    ]
    return [Check(f"Ljung-Box, {name}", *ljung_box(values, lags)) for name, values in columns]


def lyapunov_exponent(fit: Fit) -> float:
    """Negative if the filter forgets its start."""
    return fit.kernels.module("growth").lyapunov(fit.sample.y, fit.sample.x, fit.params, fit.first)


def findings(fit: Fit, find_pit: Callable[[], np.ndarray]) -> list[str]:
    """What a careful user must know about this fit, the gravest first."""
    notes = [] if fit.converged else [
        "The search did not converge: these are not maximum-likelihood estimates. "
        "Try a simpler model, another link, or guess=."
    ]  # fmt: skip
    if not (fit.converged or fit.kernels.facts.smooth):
        notes.append(_JAGGED)
    try:
        pit = find_pit()
    except DataError:
        return [*notes, _UNSTABLE]
    notes += [*_about_the_data(fit), *fit.precision.notes, *fit.sample.notes]
    exponent = lyapunov_exponent(fit)
    # A start that still has a tenth of its weight at the last row has not been forgotten.
    if not exponent * len(fit.sample) < math.log(0.1):
        notes.append(
            f"The filter does not forget its start: its Lyapunov exponent is {exponent:.3g}, so "
            "the path and the estimates depend on the first state."
        )
    for check in serial_checks(fit, pit):
        if check.pvalue < _ALARM:
            notes.append(
                f"The {check.name.removeprefix('Ljung-Box, ')} is autocorrelated "
                f"(Ljung-Box, {LAGS} "
                f"lags, p = {check.pvalue:.1g}): the model leaves some dynamics unexplained."
            )
    if fit.fitted_rows < len(fit.sample):
        notes.append(f"The estimates use the first {fit.fitted_rows} rows; the rest were appended.")
    return notes


def _about_the_data(fit: Fit) -> list[str]:
    facts, notes = fit.kernels.facts, []
    if disorder := fit.sample.disorder:
        notes.append(disorder)
    for i, (name, support) in enumerate(zip(facts.observations, facts.supports, strict=True)):
        y = fit.sample.y[fit.sample.counted, i]
        if support.discrete or len(y) < 10:
            continue
        values, counts = np.unique(y, return_counts=True)
        if counts.max() > max(0.1 * len(y), 10):
            notes.append(
                f"{counts.max() / len(y):.0%} of the values of {name} are exactly "
                f"{values[counts.argmax()]:g}. The density is continuous, so the likelihood may "
                "be unbounded and this optimum only a local one."
            )
        if support.low < 0 < y.min() and np.var(np.diff(y)) < 0.1 * np.var(y):
            mean = fit.conditional.moments()[0][fit.sample.counted, i]
            if not np.std(mean) > 0.3 * np.std(y):
                notes.append(
                    f"{name} looks like levels, such as prices, and the model's mean does not "
                    "follow it. If returns were meant, use --prices, or read(..., prices=True)."
                )
    return notes
